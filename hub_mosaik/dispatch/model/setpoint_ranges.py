"""Which devices and links take a set-point, and between which bounds."""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Window, evaluate
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.errors import Problem, ScenarioError, hint
from hub_mosaik.scenario.case import Case


class SetpointRanges:
    def __init__(self, case: Case) -> None:
        self._case, self._formulation = case, Formulation(case, foresight=True)

    def check(self, key: str) -> None:
        if key not in (known := self._formulation.controls):
            raise ScenarioError(
                [Problem((), f"no device or link '{key}' takes a set-point{hint(key, known)}")]
            )

    def range_kw(self, key: str) -> tuple[float, float]:
        """The widest over the run, as the dispatcher's model has it."""
        self.check(key)
        case, setpoint_kw = self._case, self._formulation.controls[key].setpoint_kw
        window = Window(0, case.timeline.steps, 0, case.inputs.array, case.initial_state())
        low_kw, high_kw = (
            sign * float(np.max(evaluate(self._formulation.program.highest(setpoint_kw * sign), window)))
            for sign in (-1.0, 1.0)
        )
        return low_kw + 0.0, high_kw
