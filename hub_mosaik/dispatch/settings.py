"""What the engine needs to know of a scenario."""

from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.scenario.model import Scenario


def engine_settings(scenario: Scenario) -> Settings:
    given = scenario.dispatch
    settings = Settings(scenario.seed, given.gap, given.gap, given.gap, given.max_nodes, given.time_limit)
    if "gap" in given.model_fields_set:
        return settings
    return settings._replace(decomposed_gap=5e-4, long_gap=4e-3, leeway=20.0)
