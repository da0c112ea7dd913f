"""What the engine needs to know of a scenario."""

from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.scenario.model import Scenario


def engine_settings(scenario: Scenario, *, in_pieces: bool = False) -> Settings:
    """`in_pieces` suits a program whose steps are joined only by their states."""
    given = scenario.dispatch
    asked = "gap" in given.model_fields_set
    decomposed_gap, leeway, long_gap = (given.gap, 2.0, given.gap) if asked else (5e-4, 20.0, 4e-3)
    settings = Settings(scenario.seed, given.gap, decomposed_gap, given.max_nodes, given.time_limit, leeway)
    return settings._replace(long_gap=long_gap) if in_pieces else settings
