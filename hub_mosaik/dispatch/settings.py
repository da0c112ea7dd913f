"""What the engine needs to know of a scenario."""

from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.scenario.model import Scenario


def engine_settings(scenario: Scenario) -> Settings:
    given = scenario.dispatch
    decomposed_gap, leeway = (given.gap, 2.0) if "gap" in given.model_fields_set else (5e-4, 20.0)
    return Settings(scenario.seed, given.gap, decomposed_gap, given.max_nodes, given.time_limit, leeway)
