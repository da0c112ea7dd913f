"""When a plan may be followed for longer than a step, since planning again would find nothing new."""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Signal, Window, evaluate
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.power.controllers import controllers_of
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.scenario.solvers import EXACT

_SHARE_OF_HORIZON = 6
_DRIFT = 0.005
"""As a share of a state's highest planned value. A plant with curves never follows its plan exactly."""


def quiet_steps(case: Case, forecasts: Forecasts) -> int:
    """For how many steps a plan may serve while the plant follows it. An `interval` is always kept."""
    scenario, timeline = case.scenario, case.timeline
    settings = scenario.dispatch
    # What these do is not all in the program's states, so a departure could go unseen.
    opaque = any(not type(device).__module__.startswith("hub_mosaik.") for *_, device in devices_of(scenario))
    if (
        settings.interval
        or opaque
        or (scenario.grid is not None and controllers_of(case.networks.net))
        or not forecasts.are_exact
        or (settings.solver, settings.outlook) != (EXACT, "auto")
    ):
        return 1
    horizon, firm = map(timeline.steps_in, (settings.horizon, settings.integer_horizon))
    return max(min(horizon // _SHARE_OF_HORIZON, firm), 1)


class Departures:
    """Holds the measured state against what a plan expects."""

    def __init__(self, formulation: Formulation) -> None:
        variables = formulation.program.variables
        self._variables = [at for at in formulation.states.values() if isinstance(variables[at].past, Signal)]
        self._pasts = [variables[at].past for at in self._variables]

    def any(self, solved: Solved, step: int, state: Measurements) -> bool:
        """At the start of a later step of the plan's window."""
        if state.grid_readings:  # another simulator's grid may have news of its own
            return True
        window = Window(step, 1, 0, solved.window.forecast, state)
        found = (evaluate(past, window) for past in self._pasts)
        measured = np.array([past.flat[0] if isinstance(past, np.ndarray) else past for past in found], float)
        planned = solved.solution.point.values[solved.ring.columns(self._variables, solved.numbers.slots)]
        # Towards the run's end, no later window could make up for a drift.
        allowed = 1e-6 + np.abs(planned).max(axis=1) * (_DRIFT if solved.window.steps_after else 1e-6)
        return bool((np.abs(measured - planned[:, step - solved.window.start - 1]) > allowed).any())
