"""A case's borehole fields, ready to be stepped."""

from __future__ import annotations

from hub_mosaik.ground.models import response_of
from hub_mosaik.ground.response import Response
from hub_mosaik.ground.stepping import Ground
from hub_mosaik.scenario.case import Case


def field_response(case: Case, name: str) -> Response:
    """The model that the plant runs, and whose lags are in its state."""
    timeline = case.of_plant.timeline
    return response_of(case.scenario.boreholes[name], timeline.step_h, timeline.steps * timeline.step_h)


def open_ground(case: Case, name: str) -> Ground:
    scenario, state = case.scenario, case.initial_state().boreholes[name]
    return Ground(name, scenario.boreholes[name], field_response(case, name), case.timeline.step_h, state)
