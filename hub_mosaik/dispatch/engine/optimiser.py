"""Solves windows of one formulation, each from the last one's basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hub_mosaik.algebra import Expression, Program, Window
from hub_mosaik.dispatch.engine.branch_and_bound import BranchAndBound, Solution
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.engine.ring import ExpressionReader, Indices, Numbers, Ring
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.events import Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.values import Array


@dataclass(frozen=True)
class Solved:
    """A window and its solution."""

    window: Window
    numbers: Numbers
    solution: Solution
    ring: Ring
    relaxation: Relaxation

    def read(self, expression: Expression, steps: int | None = None) -> Array:
        """An expression's value in each step, or in the first few."""
        found: Array = self.read_with(self.ring.reader(expression), steps)[0]
        return found

    def read_with(self, reader: ExpressionReader, steps: int | None = None) -> Array:
        """By expression and step."""
        return reader(self.solution.point.values, self.window, self.numbers.slots[:steps])

    def columns(self, variable: int) -> Indices:
        """By step."""
        return np.asarray(self.ring.columns([variable], self.numbers.slots)[0])

    def values(self, step: int) -> Array:
        """By variable."""
        return self.solution.point.values[self.numbers.slots[step] :: self.ring.size]

    def prices(self, step: int) -> Array:
        """By relation, what one more kWh on its right-hand side would cost in a step."""
        duals = self.solution.point.duals[self.numbers.slots[step] :: self.ring.size]
        return duals * (self.relaxation.money_unit / self.ring.program.step_h) + 0.0

    @property
    def money(self) -> Array:
        """The real cost of each step."""
        return self.solution.point.money_by_step


class Refiner:
    """Something non-linear that the program only approximates, and that is improved between solves."""

    changes_signals = True
    """False if its revisions change only cuts."""

    def begin(self, window: Window) -> None:
        """Called once a window, before its signals are evaluated."""

    def prepare(self, lp: Relaxation) -> None:
        """Called before each solve, with the window loaded: the time to change cuts."""

    def revise(self, solved: Solved) -> bool:
        """Return True after changing cuts or what a signal gives, to have the window solved again."""
        return False

    def report(self, solved: Solved, step: int) -> Record:
        """Result columns and events for a step of the window, counted from its start."""
        return Record()

    def steer(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        """Change the set-points of the window's first steps."""


class Optimiser:
    def __init__(
        self,
        program: Program,
        horizon: int,
        settings: Settings,
        refiners: Sequence[Refiner] = (),
        *,
        recedes: bool = False,
    ) -> None:
        """One that `recedes` will solve many windows."""
        self._recedes = recedes
        self.ring, self.refiners = Ring(program, horizon), refiners
        self._settings = settings
        self._solvers: tuple[Relaxation, BranchAndBound] | None = None

    def solve(self, window: Window) -> Solved:
        for refiner in self.refiners:
            refiner.begin(window)
        numbers = self.ring.numbers(window)
        while True:
            solved = self._solve_once(window, numbers)
            if not (revised := [refiner for refiner in self.refiners if refiner.revise(solved)]):
                return solved
            if any(refiner.changes_signals for refiner in revised):
                window.known.clear()
                numbers = self.ring.numbers(window)

    def _solve_once(self, window: Window, numbers: Numbers) -> Solved:
        if self._solvers is None:
            relaxation = Relaxation(self.ring, numbers, self._settings, recedes=self._recedes)
            self._solvers = relaxation, BranchAndBound(relaxation, self._settings)
        relaxation, search = self._solvers
        while True:
            relaxation.load(numbers)
            for refiner in self.refiners:
                refiner.prepare(relaxation)
            solution = search.solve(window.firm_steps)
            if not relaxation.adapt_units(solution.point):
                return Solved(window, numbers, solution, self.ring, relaxation)
