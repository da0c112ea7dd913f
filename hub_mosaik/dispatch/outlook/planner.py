"""Makes one long plan: a linear program, with unit commitment only where starts are dear.

Relaxed, a machine that is needed a third of the time runs at a third all along, for a third of one start.
Windows that followed that would have to start it anew in each horizon.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.ground_linearisation import Linearisation
from hub_mosaik.dispatch.constraints.network_models import GridModel
from hub_mosaik.dispatch.engine.optimiser import Optimiser, Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation, StateKey
from hub_mosaik.dispatch.outlook.coarse import Blocks, CoarseFormulation
from hub_mosaik.dispatch.outlook.long_plan import LongPlan, read_plan
from hub_mosaik.dispatch.outlook.resolution import fitting_block
from hub_mosaik.dispatch.outlook.terminal_value import TerminalValue
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.messages import Measurements
from hub_mosaik.values import Array, Profile

_GROUND_TOLERANCE, _GROUND_REVISIONS = 1e-3, 6
_SQUARE_ERROR = 1e-5
_MILP_BLOCKS, _MILP_MACHINES, _MILP_GAP, _MILP_NODES = 64, 8, 0.002, 200
_WORTH_A_MILP = 0.005
"""The starts that the relaxation hides, as a share of the money."""


class _Posed(NamedTuple):
    blocks: Blocks
    formulation: Formulation
    window: Window


class Planner:
    def __init__(self, formulation: Formulation, forecasts: Forecasts, horizon: int) -> None:
        self._formulation, self._forecasts, self._horizon = formulation, forecasts, horizon
        self._case, self._keys = formulation.case, list(formulation.states)
        self._settings = engine_settings(self._case.scenario)._replace(square_error=_SQUARE_ERROR)

    def plan(
        self, start: int, end: int, block: int, state: Measurements, beyond: LongPlan | None
    ) -> LongPlan:
        """From the forecasts as they stand at `start`. `beyond` gives its own end a terminal cost."""
        forecast = self._forecasts.made_at(start, end, state)
        fine = Window(start, end - start, self._case.timeline.steps - end, forecast, state)
        own_load_kw = None if self._grid is None else self._grid.without_hubs_kw(fine)
        pose = partial(self._pose, fine, own_load_kw, beyond)
        blocks, coarse, window = posed = pose(block)
        refiners = [
            Linearisation(field, _GROUND_TOLERANCE, _GROUND_REVISIONS) for field in coarse.fields.values()
        ]
        solved = Optimiser(coarse.program, window.length, self._settings, refiners).solve(window)
        solved, start_costs = self._commit(posed, solved, pose) or (solved, {})
        return read_plan(coarse, solved, self._keys, blocks, start_costs)

    @cached_property
    def _grid(self) -> GridModel | None:
        return GridModel(self._formulation) if "electricity" in self._formulation.network_takes else None

    def _pose(self, fine: Window, own_load_kw: Array | None, beyond: LongPlan | None, block: int) -> _Posed:
        end = fine.start + fine.length
        blocks, means = Blocks(self._case.timeline, fine.start, end, block), dict[int, Array]()

        def forecast(value: Profile) -> Array:
            if id(value) not in means:
                means[id(value)] = blocks.means(fine.forecast(value))
            return means[id(value)]

        coarse = CoarseFormulation(
            self._case, blocks, None if own_load_kw is None else blocks.means(own_load_kw)
        )
        if beyond is not None:
            TerminalValue([coarse], self._keys, lambda _: (beyond, end), block)
        after = -(-fine.steps_after // block)
        return _Posed(blocks, coarse, Window(0, blocks.steps, after, forecast, fine.state, firm_steps=0))

    def _commit(
        self, posed: _Posed, solved: Solved, pose: Callable[[int], _Posed]
    ) -> tuple[Solved, dict[StateKey, float]] | None:
        """The plan with some machines as a coarser MILP switches them, and the cost of a start of each."""
        (blocks, formulation, _), lp, relaxed = posed, solved.relaxation, solved.solution.point
        start_costs, hidden = {}, 0.0
        for key, variable in formulation.states.items():
            if (money := _start_cost(formulation, solved, key)) > 0:
                undecided = np.abs(relaxed.values[solved.columns(variable)] - 0.5) < 0.45
                if (
                    starts := undecided.sum() * blocks.block / self._horizon
                ) * money > _WORTH_A_MILP * relaxed.money:
                    start_costs[key], hidden = money, hidden + starts * money
        if not 0 < len(start_costs) <= _MILP_MACHINES:
            return None
        steps = int(blocks.borders[-1] - blocks.borders[0])
        longer, coarser, window = pose(
            max(fitting_block(-(-steps // _MILP_BLOCKS), self._case.timeline), blocks.block)
        )
        coarser.program.relax(but=[coarser.states[key] for key in start_costs])
        settings = self._settings._replace(gap=_MILP_GAP, max_nodes=_MILP_NODES, time_limit=None)
        switched = Optimiser(coarser.program, window.length, settings).solve(replace(window, firm_steps=None))
        within = longer.borders.searchsorted(blocks.borders[:-1], "right") - 1
        lower, upper = lp.lower.copy(), lp.upper.copy()
        for key in start_costs:
            running = switched.solution.point.values[switched.columns(coarser.states[key])]
            columns = solved.columns(formulation.states[key])
            lower[columns] = upper[columns] = np.minimum(running[within].round(), upper[columns])
        point = lp.solve(lower, upper)
        if point is None or point.objective > relaxed.objective + hidden:
            return None
        lp.lower, lp.upper = lower, upper
        return replace(solved, solution=replace(solved.solution, point=point)), start_costs


def _start_cost(formulation: Formulation, solved: Solved, key: StateKey) -> float:
    """Of a state that is a yes or no."""
    start = formulation.program.starts.get(formulation.states[key])
    return 0.0 if start is None else float(solved.numbers.money[solved.columns(start)].max())
