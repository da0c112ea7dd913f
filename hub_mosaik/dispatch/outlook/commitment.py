"""Unit commitment in the outlook, for machines whose starts are too dear to leave relaxed.

Relaxed, a machine that is needed a third of the time runs at a third all along, for a third of one start.
Windows that followed that would have to start it anew in each horizon. A MILP of a month is too slow, so
cheap candidates come first: roundings of the relaxed plan, and a MILP in much longer blocks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hub_mosaik.dispatch.engine.optimiser import Optimiser, Solved
from hub_mosaik.dispatch.engine.relaxation import Point
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.dispatch.model.formulation import StateKey
from hub_mosaik.dispatch.outlook.coarse import Posed
from hub_mosaik.dispatch.outlook.resolution import fitting_block
from hub_mosaik.values import Array

_WORTH_IT = 0.004
"""The share of the money from which hidden starts matter, and up to which a candidate is good enough."""
_THRESHOLDS = (0.5, 0.05, 0.3, 0.7)
_LONG_BLOCKS, _LONG_NODES = 64, 200
_MOST_BINARIES = 1600


class Committed(NamedTuple):
    start_costs: dict[StateKey, float]
    point: Point
    lower: Array
    upper: Array

    def fix(self, relaxed: Solved) -> Solved:
        """It changes the relaxation's bounds."""
        relaxed.relaxation.lower, relaxed.relaxation.upper = self.lower, self.upper
        return replace(relaxed, solution=replace(relaxed.solution, point=self.point))


class Commitment:
    def __init__(self, posed: Posed, solved: Solved, horizon: int) -> None:
        self._posed, self._solved, self._relaxed = posed, solved, solved.solution.point
        self._start_costs: dict[StateKey, float] = {}
        """Of the machines that are to be committed."""
        self._hidden = 0.0
        """What they would cost with a start in each horizon in which they are neither on nor off."""
        for key, running in posed.formulation.states.items():
            if (start := posed.formulation.program.starts.get(running)) is not None:
                money = float(solved.numbers.money[solved.columns(start)].max())
                undecided = np.abs(self._relaxed.values[solved.columns(running)] - 0.5) < 0.45
                hidden = money * max(undecided.sum() * posed.blocks.block / horizon, undecided.any())
                if hidden > _WORTH_IT * self._relaxed.money:
                    self._start_costs[key], self._hidden = money, self._hidden + hidden
        self._columns = np.array([solved.columns(posed.formulation.states[key]) for key in self._start_costs])
        self._best: Committed | None = None

    def solve(self, pose: Callable[[int], Posed], settings: Settings) -> Committed | None:
        """The plan with those machines fixed, if that beats starting them in each horizon."""
        if not self._start_costs:
            return None
        blocks, bound = self._posed.blocks, self._relaxed.objective
        enough = bound + _WORTH_IT * self._relaxed.money
        for threshold in _THRESHOLDS:
            if self._objective > enough:
                self._try(self._relaxed.values[self._columns] > threshold)
        longer = fitting_block(-(-blocks.steps * blocks.block // _LONG_BLOCKS), blocks.fine)
        settings = settings._replace(gap=_WORTH_IT / 2, max_nodes=_LONG_NODES, time_limit=None)
        if self._objective > enough and len(self._start_costs) * _LONG_BLOCKS <= _MOST_BINARIES:
            self._branch(pose(max(longer, blocks.block)), settings)
        # Long blocks do not see where a least load is more than the hub can take.
        if self._objective > bound + self._hidden / 2 and self._columns.size <= _MOST_BINARIES:
            bound = max(bound, self._branch(pose(blocks.block), settings._replace(max_nodes=1)))
        return self._best if self._objective <= bound + self._hidden else None

    @property
    def _objective(self) -> float:
        return np.inf if self._best is None else self._best.point.objective

    def _try(self, running: np.ndarray) -> None:
        lp = self._solved.relaxation
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[self._columns] = upper[self._columns] = np.minimum(running, upper[self._columns])
        if (point := lp.solve(lower, upper)) is not None and point.objective < self._objective:
            self._best = Committed(self._start_costs, point, lower, upper)

    def _branch(self, posed: Posed, settings: Settings) -> float:
        """Try what a MILP of these machines alone finds. Returns its bound."""
        blocks, formulation, window = posed
        machines = [formulation.states[key] for key in self._start_costs]
        formulation.program.relax(but=machines)
        found = Optimiser(formulation.program, window.length, settings).solve(
            replace(window, firm_steps=None)
        )
        point, within = (
            found.solution.point,
            blocks.borders.searchsorted(self._posed.blocks.borders[:-1], "right") - 1,
        )
        self._try(np.array([point.values[found.columns(machine)][within].round() for machine in machines]))
        return point.objective - found.solution.gap * point.money
