"""A coarse plan of the coming year, which tells short windows what the ground's heat is worth.

It is the same formulation on weekly means, with on and off relaxed. Its duals are the cost μ of a colder
wall, for each kelvin and hour. A kW that a window leaves in a lag then costs gain · ∫ μ(t) · e^(−t/τ) dt.
"""

from __future__ import annotations

import numpy as np

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.ground_linearisation import Linearisation
from hub_mosaik.dispatch.engine.optimiser import Optimiser, Refiner, Solved
from hub_mosaik.dispatch.model.borehole_field import FieldModel
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.events import Record
from hub_mosaik.ground.response import WALL
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.inputs import block_means
from hub_mosaik.values import Array, Profile

_YEAR_H = 8766.0
_BLOCKS_A_YEAR = 52
_BLOCKS_BETWEEN_PLANS = 4
_TOLERANCE, _MAX_REVISIONS = 1e-4, 10
_MOST_PRICES = 100.0


class LagPrices:
    """From a step to the cost, from then on, of each kW that a field's lags hold at its start."""

    def __init__(self, field: FieldModel, start_h: float, block_h: float, money_per_k_h: Array) -> None:
        """`money_per_k_h` has one entry a block, from `start_h` to the run's end."""
        self._start_h, self._block_h, self._step_h = start_h, block_h, field.step_h
        model = field.reduced
        kept = model.kept(block_h)
        # A geometric sum over the block's steps, each of which feels the wall as it is at its start.
        weights = model.gains_k_per_kw[WALL] * field.step_h * (1 - kept) / (1 - model.kept(field.step_h))
        self._prices = np.zeros((len(money_per_k_h) + 2, len(kept)))
        for block in reversed(range(len(money_per_k_h))):
            self._prices[block] = kept * self._prices[block + 1] + weights * money_per_k_h[block]

    def __call__(self, step: int) -> Array:
        blocks = (step * self._step_h - self._start_h) / self._block_h
        block, share = divmod(min(max(blocks, 0.0), len(self._prices) - 2), 1)
        return np.asarray((1 - share) * self._prices[int(block)] + share * self._prices[int(block) + 1])


class YearPlan(Refiner):
    """Plans anew from the measured state every few weeks, and prices the fields that ask for it."""

    def __init__(self, case: Case, fields: list[FieldModel]) -> None:
        timeline = case.timeline
        self._fields, self._step_h, self._steps = fields, timeline.step_h, timeline.steps
        self._block = max(round(min(_YEAR_H / timeline.step_h, timeline.steps) / _BLOCKS_A_YEAR), 1)
        self._block_h = self._block * timeline.step_h
        coarse = case.coarsened(self._block)
        formulation = Formulation(coarse)
        self._coarse_fields = formulation.fields
        self._horizon = min(round(_YEAR_H / self._block_h), coarse.timeline.steps)
        refiners = [Linearisation(field, _TOLERANCE, _MAX_REVISIONS) for field in formulation.fields.values()]
        # A week's mean is no yes or no, so no step is firm.
        self._optimiser = Optimiser(
            formulation.program, self._horizon, engine_settings(coarse.scenario), refiners, firm_steps=0
        )
        self._forecasts = Forecasts(case)
        self._planned_at: int | None = None

    def begin(self, window: Window) -> None:
        since = -1 if self._planned_at is None else window.start - self._planned_at
        blocks_left = (self._steps - window.start) // self._block
        if 0 <= since < _BLOCKS_BETWEEN_PLANS * self._block or blocks_left < 2:
            return
        self._planned_at = window.start
        solved = self._plan(window, blocks_left)
        for field in self._fields:
            coarse = self._coarse_fields[field.name]
            # The years after the plan are taken to be like it.
            money = np.resize(self._kelvin_cost(coarse, solved), blocks_left)
            for model in (field, coarse):  # so the next plan, too, knows what follows its end
                model.price_at_end = LagPrices(model, window.start * self._step_h, self._block_h, money)

    def report(self, solved: Solved, step: int) -> Record:
        record = Record()
        for field in self._fields:
            lags_per_kwh = (1 - field.reduced.kept(self._step_h)) / self._step_h
            price = field.price_at_end(solved.window.start + step + 1) @ lags_per_kwh
            record.values[f"borehole.{field.name}.heat_price"] = float(price)
        return record

    def _plan(self, window: Window, blocks_left: int) -> Solved:
        blocks = min(self._horizon, blocks_left)
        fine = self._forecasts.made_at(window.start, window.start + blocks * self._block, window.state)

        def forecast(value: Profile) -> Array:
            return block_means(fine(value), self._block)

        start = window.start // self._block
        return self._optimiser.solve(Window(start, blocks, blocks_left - blocks, forecast, window.state))

    def _kelvin_cost(self, field: FieldModel, solved: Solved) -> Array:
        """Money for each kelvin and hour, by block."""
        money = -np.ravel([solved.prices([field.wall_relation], at) for at in range(solved.window.length)])
        # A limit that cannot be kept has a penalty for its dual, which must not outbid the demand.
        k_per_kw = field.response.drop_k_per_kw(self._steps * self._step_h)[WALL]
        most = _MOST_PRICES * solved.relaxation.money_unit / self._block_h / k_per_kw
        # A dual is that of a block's end, and the last one sees no pump after it.
        at_ends = np.append(money[:-1], money[-2] if solved.window.steps_after else money[-1]).clip(
            -most, most
        )
        return np.asarray((at_ends + np.append(at_ends[0], at_ends[:-1])) / 2)


def ground_refiners(formulation: Formulation, *, whole_run: bool) -> list[Refiner]:
    case = formulation.case
    fields = [field for field in formulation.fields.values() if field.extraction_kw is not None]
    # A window's first step is exact, and the next window goes on from its plan, so it can stop sooner.
    tolerance, max_revisions = (1e-6, 25) if whole_run else (1e-3, 5)
    tolerance = max(tolerance, case.scenario.dispatch.gap / 10)
    refiners: list[Refiner] = [Linearisation(field, tolerance, max_revisions) for field in fields]
    seasonal = [field for field in fields if field.spec.foresight == "year"]
    return [YearPlan(case, seasonal), *refiners] if seasonal and not whole_run else refiners
