"""Successive linearisation of electricity = heat / COP, where the COP depends on earlier heat."""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Window, evaluate
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.model.borehole_field import FieldModel
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.events import Event, Record
from hub_mosaik.ground.stepping import TOLERANCE_K
from hub_mosaik.values import Array

_SHRINK = 0.6
_WORTH_A_WARNING = 0.01


class Linearisation(Refiner):
    """Makes each plan the expected trajectory, until the plant's own model agrees with the plan.

    A linear program jumps between corners where the true optimum lies between them, as when pump and
    boiler cost the same. From the second revision on, the extraction may therefore move less each time.
    """

    def __init__(self, field: FieldModel, tolerance: float, max_revisions: int) -> None:
        """`tolerance` is the error allowed in the pumps' electricity, as a share of it."""
        self._field, self._tolerance, self._max_revisions = field, tolerance, max_revisions
        self._error = 0.0

    def begin(self, window: Window) -> None:
        self._field.trust_anew()

    def revise(self, solved: Solved) -> bool:
        field, window = self._field, solved.window
        if field.extraction_kw is None:
            return False
        extraction_kw = solved.read(field.extraction_kw)
        moved_kw = float(np.abs(extraction_kw - evaluate(field.trajectory.extraction_kw, window)).max())
        ends_c = field.trajectory.ends_after(extraction_kw, window)
        wall_c = field.trajectory.starts(ends_c, window)
        error_kw = sum_kw = 0.0
        for drive in field.drives:
            work_kw = solved.read(drive.work_kw)
            true_kw = work_kw / drive.cop(wall_c, *(evaluate(other, window) for other in drive.others))
            error_kw += np.abs(solved.read(drive.planned_kw) - true_kw).sum()
            sum_kw += true_kw.sum()
            drive.expected_work_kw.set(window, work_kw)
        field.trajectory.extraction_kw.set(window, extraction_kw)
        agrees = error_kw <= self._tolerance * sum_kw + 1e-9 and not self._hides_breach(solved, ends_c)
        self._error = 0.0 if agrees else error_kw / max(sum_kw, 1e-9)
        if agrees or field.revisions >= self._max_revisions:
            return False
        if field.revisions:
            field.trusted_kw = _SHRINK * min(field.trusted_kw, moved_kw)
        field.revisions += 1
        return True

    def report(self, solved: Solved, step: int) -> Record:
        if step or self._error < _WORTH_A_WARNING:
            return Record()
        detail = "the plan's COP is this far from the ground's; try a shorter dispatch.horizon, or `run`"
        return Record(
            events=[Event("unsettled", f"borehole.{self._field.name}", 100 * self._error, "%", detail)]
        )

    def _hides_breach(self, solved: Solved, ends_c: Array) -> bool:
        """Whether the plant would pass a limit by more than the plan knows."""
        limits_c = list(self._field.spec.limits_c.values())
        for row, temperature_c in self._field.limited_c.items():
            both_c = np.array([ends_c[row], solved.read(temperature_c)])
            true_k, planned_k = np.abs(both_c - both_c.clip(*limits_c[row]))
            if (true_k - planned_k).max() > TOLERANCE_K / 2:
                return True
        return False


class HeatPrice(Refiner):
    """Reports what one more kWh from the ground costs later on."""

    def __init__(self, field: FieldModel) -> None:
        self._column, self._shares = f"borehole.{field.name}.heat_price", field.lag_relations

    def report(self, solved: Solved, step: int) -> Record:
        price = np.dot(solved.prices(step)[list(self._shares)], list(self._shares.values()))
        return Record({self._column: float(price)})


def ground_refiners(formulation: Formulation, *, whole_run: bool) -> list[Refiner]:
    case = formulation.case
    fields = [field for field in formulation.fields.values() if field.extraction_kw is not None]
    # A window's first step is exact, and the next window goes on from its plan, so it can stop sooner.
    tolerance, max_revisions = (1e-6, 25) if whole_run else (1e-3, 5)
    tolerance = max(tolerance, case.scenario.dispatch.gap / 10)
    refiners: list[Refiner] = [Linearisation(field, tolerance, max_revisions) for field in fields]
    return refiners + [
        HeatPrice(field) for field in fields if field.spec.foresight == "year" and not whole_run
    ]
