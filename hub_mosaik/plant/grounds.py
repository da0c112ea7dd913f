"""A case's borehole fields, ready to be stepped."""

from __future__ import annotations

from hub_mosaik.ground.field import Ground
from hub_mosaik.scenario.case import Case


def open_ground(case: Case, name: str) -> Ground:
    state = case.initial_state()[f"borehole.{name}"]
    return Ground(name, case.scenario.boreholes[name], case.timeline.step_h, state)
