"""When a plan may be followed for longer than a step, since planning again would find nothing new."""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Signal, Window, evaluate
from hub_mosaik.dispatch.constraints.gas_trajectory import GasTrajectory
from hub_mosaik.dispatch.constraints.network_models import GasModel
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.borehole_field import FieldModel
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.ground.response import WALL
from hub_mosaik.ground.stepping import TOLERANCE_K
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.scenario.solvers import EXACT

_SHARE_OF_HORIZON = 6
_DRIFT = 0.005
"""As a share of a state's highest planned value. A plant with curves never follows its plan exactly."""


def quiet_steps(case: Case, forecasts: Forecasts) -> int:
    """For how many steps a plan may serve while the plant follows it and nothing is published.

    An `interval` is always kept.
    """
    scenario, timeline = case.scenario, case.timeline
    settings = scenario.dispatch
    # What these do is not all in the program's states, so a departure could go unseen.
    opaque = any(not type(device).__module__.startswith("hub_mosaik.") for *_, device in devices_of(scenario))
    if (
        settings.interval
        or opaque
        or case.networks.has_controllers
        or not forecasts.are_exact_today
        or (settings.solver, settings.outlook) != (EXACT, "auto")
    ):
        return 1
    horizon, firm = map(timeline.steps_in, (settings.horizon, settings.integer_horizon))
    if scenario.boreholes and horizon >= timeline.steps:
        return 1  # or one linearisation of the ground would have to last the whole run
    return max(min(horizon // _SHARE_OF_HORIZON, firm), 1)


class Departures:
    """Holds the measured state against what a plan expects."""

    def __init__(self, formulation: Formulation) -> None:
        variables = formulation.program.variables
        self._variables = [at for at in formulation.watched if isinstance(variables[at].past, Signal)]
        self._pasts = [variables[at].past for at in self._variables]
        self._hears_of_arrival = formulation.hears_of_arrival
        self._fields, self._heat = list(formulation.fields.values()), formulation.heat
        scenario = formulation.case.scenario
        watched = scenario.gas.has_line_pack and scenario.dispatch.network == "respect"
        self._line_pack = _ExpectedLinePack(formulation) if watched else None

    def any(self, solved: Solved, step: int, end: int, state: Measurements) -> bool:
        """At the start of a later step of a plan that is to serve until `end`."""
        if state.grid_readings:  # another simulator's grid may have news of its own
            return True
        if self._hears_of_arrival(solved.window.start, step):
            return True
        window = Window(step, 1, 0, solved.window.forecast, state)
        if any(_ground_departs(field, solved, window) for field in self._fields):
            return True
        if self._heat is not None and self._heat.expected.departs(step, state):
            return True
        if self._line_pack is not None and self._line_pack.departs(solved, step, end, state):
            return True
        found = (evaluate(past, window) for past in self._pasts)
        measured = np.array([past.flat[0] if isinstance(past, np.ndarray) else past for past in found], float)
        numbers, start = solved.numbers, solved.window.start
        columns = solved.ring.columns(self._variables, numbers.slots)
        planned = solved.solution.point.values[columns]
        drift, highest = measured - planned[:, step - start - 1], np.abs(planned).max(axis=1)
        # A store that will be needed to the last has no room for a drift.
        ahead = slice(step - start, end - start)
        bounds = np.where(
            drift[:, None] < 0, *(side[columns[:, ahead]] for side in (numbers.lower, numbers.upper))
        )
        room = np.abs(planned[:, ahead] - bounds).min(axis=1)
        # Towards the run's end, no later window could make up for one.
        allowed = np.minimum(_DRIFT * highest, room) if solved.window.steps_after else 0.0
        return bool((np.abs(drift) > allowed + 1e-6 * (1 + highest)).any())


class _ExpectedLinePack:
    """The pipes' pressures are no variables of the program, so they are found from its draws and ratios."""

    def __init__(self, formulation: Formulation) -> None:
        network = GasModel(formulation, followed_steps=0)
        self._variables = [control.variable for control in network.controls.values()]
        self._trajectory = GasTrajectory(formulation.case, network)
        self._window: Window | None = None

    def departs(self, solved: Solved, step: int, end: int, state: Measurements) -> bool:
        window = solved.window
        if window is not self._window:
            self._window, slots = window, solved.numbers.slots[: end - window.start - 1]
            self._trajectory.start_from(window.state.line_pack, len(slots))
            self._trajectory.follow(
                solved.solution.point.values[solved.ring.columns(self._variables, slots)].T
            )
        return self._trajectory.miss_bar(step - window.start, state.line_pack) > TOLERANCES["pressure"][1]


def _ground_departs(field: FieldModel, solved: Solved, now: Window) -> bool:
    """With no foresight, a plan expects the wall to stay as it was measured."""
    planned, trajectory = solved.window, field.trajectory
    if field.spec.foresight == "none":
        expected_c = evaluate(trajectory.measured_wall_c, planned)
    elif field.extraction_kw is None:
        return False
    else:
        ends_c = trajectory.ends_after(solved.read(field.extraction_kw), planned)
        expected_c = ends_c[WALL, now.start - planned.start - 1]
    return bool(abs(evaluate(trajectory.measured_wall_c, now) - expected_c) > TOLERANCE_K / 2)
