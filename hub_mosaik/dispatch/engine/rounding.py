"""Schedules with all their choices made, from warm-started LPs alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hub_mosaik.dispatch.engine.discrete import DiscreteDecisions, Undecided
from hub_mosaik.dispatch.engine.relaxation import Point, Relaxation
from hub_mosaik.dispatch.engine.ring import Indices
from hub_mosaik.values import Array

_MAX_DIVE = 40


def better(first: Point | None, second: Point | None) -> Point | None:
    return second if first is None or (second is not None and second.objective < first.objective) else first


class Rounding:
    """For the choices in some slots of the window that is loaded."""

    def __init__(self, lp: Relaxation, choices: DiscreteDecisions, slots: Indices) -> None:
        self._lp, self._choices, self._slots = lp, choices, slots

    def round(self, root: Point) -> Point | None:
        return self._finish(root, self._lp.lower.copy(), self._lp.upper.copy())

    def follow(self, end: int, values: Array) -> Point | None:
        """Keep the binaries of an earlier window's solution up to a step of the run, and round the rest."""
        lp = self._lp
        integers = self._choices.integers(self._slots[: max(end - lp.numbers.start, 0)])
        if not len(integers):
            return None
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[integers] = upper[integers] = np.round(values[integers]).clip(lower[integers], upper[integers])
        return self._finish(lp.solve(lower, upper, roughly=True), lower, upper)

    def dive(self, root: Point, tolerance: float) -> Point | None:
        """Settle the binaries one by one in order of time, and try the other value where one costs."""
        lp, point = self._lp, root
        lower, upper, slots = lp.lower.copy(), lp.upper.copy(), self._slots
        while len(left := self._choices.left_open(point.values, slots).integers):
            if len(left) > _MAX_DIVE:
                return None
            column = left[np.argmin((left - slots[0]) % lp.ring.size)]
            leaning = self._choices.leaning(point.values, column[None]).item()
            tried: Point | None = None
            for value in (leaning, 1 - leaning):
                lower[column] = upper[column] = value
                tried = better(tried, lp.solve(lower, upper))
                if tried is not None and tried.objective - point.objective <= 0.1 * tolerance:
                    break
            if tried is None or tried.values[column] == point.values[column]:
                return None
            point = tried
            lower[column] = upper[column] = round(point.values[column])
        return None if point is root else self._finish(point, lower, upper)

    def adopt(self, values: Array, pairs: Indices) -> Point | None:
        """The LP's solution for the binaries of another, and for the sides that it runs of some pairs."""
        lp, choices = self._lp, self._choices
        lower, upper = lp.lower.copy(), lp.upper.copy()
        integers = choices.integers(self._slots)
        lower[integers] = upper[integers] = np.round(values[integers])
        choices.close(upper, pairs, choices.first_is_larger(values, pairs))
        return self._finish(lp.solve(lower, upper), lower, upper)

    def _finish(self, point: Point | None, lower: Array, upper: Array) -> Point | None:
        """Make the open choices the way that the solution leans, and solve again until none is open."""
        while point is not None and (left := self._choices.left_open(point.values, self._slots)):
            for share, against in self._attempts(left):
                low, high = lower.copy(), upper.copy()
                self._choose(share, point.values, low, high, against=against)
                if np.array_equal(low, lower) and np.array_equal(high, upper):
                    return point  # what is left is within the solver's tolerance
                if (found := self._lp.solve(low, high, roughly=True)) is not None:
                    break
            point, lower, upper = found, low, high
        return point

    def _attempts(self, left: Undecided) -> Iterator[tuple[Undecided, bool]]:
        """All at once; where they conflict, the earlier half; and in the end the first, the other way."""
        steps = (np.append(left.integers, left.pairs) - self._slots[0]) % self._lp.ring.size
        ranks, count = np.argsort(np.argsort(steps, kind="stable")), len(steps)
        while count:
            integers, pairs = np.split(ranks < count, [len(left.integers)])
            yield (share := Undecided(left.integers[integers], left.pairs[pairs])), False
            count //= 2
        yield share, True

    def _choose(self, left: Undecided, values: Array, lower: Array, upper: Array, *, against: bool) -> None:
        choices = self._choices
        choices.close(upper, left.pairs, choices.first_is_larger(values, left.pairs) != against)
        lower[left.integers] = upper[left.integers] = choices.leaning(values, left.integers) != against
