"""What the engine needs to know of a scenario."""

from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.scenario.model import Scenario


def engine_settings(scenario: Scenario) -> Settings:
    given = scenario.dispatch
    decomposed_gap = given.gap if "gap" in given.model_fields_set else 0.005
    return Settings(scenario.seed, given.gap, decomposed_gap, given.max_nodes, given.time_limit)
