"""From the relaxation to a schedule that can be run, with a proof of how good it is.

Each stage runs only if the one before leaves a gap: the LP alone, rounding with warm-started LPs, and
branch and bound, first part by part and then whole, with binaries only in the steps where a pair overlapped.
"""

from __future__ import annotations

import heapq
import math
import time
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.by_parts import ByParts
from hub_mosaik.dispatch.engine.decomposition import CrossDecomposition
from hub_mosaik.dispatch.engine.discrete import DiscreteDecisions
from hub_mosaik.dispatch.engine.milp import Milp, solve_milp
from hub_mosaik.dispatch.engine.relaxation import Point, Relaxation
from hub_mosaik.dispatch.engine.ring import Indices
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.errors import RunError
from hub_mosaik.values import Array

_MAX_MILP_ROUNDS = 30
_MAX_DIVE = 40
_FEWEST_PARTS = 4
"""With choices open in fewer, one MILP is as quick."""


@dataclass(frozen=True)
class Solution:
    point: Point
    gap: float
    """Its proven distance from the least objective, as a share."""
    binaries: int
    """How many integer variables branch and bound needed; 0 if it was not needed."""
    stopped: str = ""
    """Why the gap is wider than was asked for, and what would help. Empty if it is not."""


def _better(first: Point | None, second: Point | None) -> Point | None:
    return second if first is None or (second is not None and second.objective < first.objective) else first


class BranchAndBound:
    def __init__(self, relaxation: Relaxation, settings: Settings) -> None:
        self._lp, self._settings = relaxation, settings
        self._grouped = isinstance(relaxation.engine, CrossDecomposition)
        self.gap = settings.decomposed_gap if self._grouped else settings.gap
        self._last: tuple[int, Array] | None = None
        """The step at which the last window's firm choices ended, and its solution."""
        self._searched = -1, 0.0
        """The last window whose parts were searched, and what their choices added to its root."""
        self._choices = DiscreteDecisions(relaxation.ring)

    def solve(self, firm_steps: int | None) -> Solution:
        """Choices are made for the window's first `firm_steps`, or for all."""
        self._choices.load(self._lp.numbers)
        limit = self._settings.time_limit
        self._deadline = math.inf if limit is None else time.monotonic() + limit.total_seconds()
        self._slots = self._lp.numbers.slots[:firm_steps]
        solution = self._solve()
        if solution is None:
            self._lp.allow_last_resorts()
            solution = self._solve()
        if solution is None:
            raise RunError("no schedule meets the devices' constraints, even with demand unserved")
        self._refuse_unbounded(solution.point)
        self._last = self._lp.numbers.start + len(self._slots), solution.point.values
        return solution

    def _solve(self) -> Solution | None:
        lp = self._lp
        root = lp.solve()
        if root is None:
            return None
        bound, binaries = root.bound, 0
        best = self._round(root, lp.lower.copy(), lp.upper.copy())
        if not self._is_close(best, root, bound):
            best = _better(best, self._follow_last_plan(root))
        by_parts = (
            self._by_parts
            if not self._is_close(best, root, bound) and not self._repeats(best, root)
            else None
        )
        if by_parts and (self._grouped or len(by_parts.undecided(root, self._slots)) >= _FEWEST_PARTS):
            chosen = by_parts.choose(root, best, self._slots, self._tolerance(best or root), self._deadline)
            if not len(self._choices.leaks(chosen.values, self._slots)):
                best, bound, binaries = (
                    _better(best, self._adopt(chosen.values, chosen.pairs)),
                    chosen.bound,
                    chosen.binaries,
                )
                self._searched = lp.numbers.start, best.objective - root.objective if best else 0.0
        if not self._is_done(best, root, bound):
            best = _better(best, self._dive(root))
        relaxed, slots = root.values, np.zeros(0, dtype=np.int32)
        for _ in range(_MAX_MILP_ROUNDS):
            if self._is_done(best, root, bound) or len(self._choices.leaks(relaxed, self._slots)):
                break
            # Overlap that is forbidden to one store moves to its neighbour, so take whole steps.
            overlapping = self._choices.left_open(relaxed, self._slots).pairs % lp.ring.size
            if relaxed is not root.values and not len(overlapping) and not lp.add_tangents(lp.point(relaxed)):
                break
            slots = np.union1d(slots, overlapping).astype(np.int32)
            pairs = self._choices.pairs(slots)
            found = self._branch(pairs, best, self._tolerance(best or root))
            if found is None:
                break
            relaxed, proven, binaries = found
            bound = max(bound, proven)
            best = _better(best, self._adopt(relaxed, pairs))
        leaks = slots[:0] if self._is_done(best, root, bound) else self._choices.leaks(relaxed, self._slots)
        if len(leaks):
            best, proven = self._branch_exactly(root, best)
            bound, binaries = max(bound, proven), len(self._choices.integers(self._slots))
        if best is None:
            return None
        gap = lp.gap(best, best.objective, bound)
        return Solution(
            best,
            gap,
            binaries,
            self._why_stopped(leaks)
            if gap > max(self.gap * (self._settings.leeway if self._grouped else 2), 1e-6)
            else "",
        )

    def _why_stopped(self, leaks: Indices) -> str:
        if time.monotonic() > self._deadline:
            return "the search ran out of time; raise dispatch.time_limit, or accept this with dispatch.gap"
        if len(leaks):
            size, owner = self._choices.big_m[leaks[0] // self._lp.ring.size], self._lp.ring.owner(leaks[0])
            return f"the maximum of {owner} ({size:.3g}) is beyond the solver; give a real one"
        if self._grouped:
            cause = "so many hubs make their yes-or-no choices one by one, at the prices of what they share"
            return f"{cause}; raise dispatch.max_nodes, or accept this with dispatch.gap"
        return "the search ran out of nodes; raise dispatch.max_nodes, or accept this with dispatch.gap"

    @cached_property
    def _by_parts(self) -> ByParts | None:
        return self._lp.parts and ByParts(self._lp, self._lp.parts, self._choices, self._settings)

    def _repeats(self, best: Point | None, root: Point) -> bool:
        """Whether a large window is back with more cuts, and its choices cost little more for them."""
        start, lift = self._searched
        if not self._grouped or best is None or start != self._lp.numbers.start:
            return False
        return best.objective - root.objective <= 1.5 * lift + self._tolerance(best)

    def _is_close(self, best: Point | None, root: Point, bound: float) -> bool:
        if best is None:
            return False
        late = time.monotonic() > self._deadline
        return best is root or late or best.objective - bound <= self._tolerance(best)

    def _is_done(self, best: Point | None, root: Point, bound: float) -> bool:
        """Branching on the whole of a program that is too large for one simplex would not end."""
        return (self._grouped and best is not None) or self._is_close(best, root, bound)

    def _tolerance(self, point: Point) -> float:
        """In money. Penalties do not count towards it, or a shortage would excuse any waste."""
        return self.gap * point.money + self._lp.noise(point)

    def _round(self, point: Point | None, lower: Array, upper: Array) -> Point | None:
        """Make the open choices the way that the solution leans, and solve again until none is open."""
        choices, slots = self._choices, self._slots
        while point is not None and (left := choices.left_open(point.values, slots)):
            before = lower.copy(), upper.copy()
            choices.close(upper, left.pairs, choices.first_is_larger(point.values, left.pairs))
            lower[left.integers] = upper[left.integers] = choices.leaning(point.values, left.integers)
            if np.array_equal(lower, before[0]) and np.array_equal(upper, before[1]):
                break  # what is left is within the solver's tolerance
            point = self._lp.solve(lower, upper, roughly=True)
        return point

    def _follow_last_plan(self, root: Point) -> Point | None:
        """Keep the last window's binaries where the two overlap, and round the rest."""
        lp = self._lp
        if self._last is None:
            return None
        end, values = self._last
        integers = self._choices.integers(self._slots[: max(end - lp.numbers.start, 0)])
        if not len(integers):
            return None
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[integers] = upper[integers] = np.round(values[integers]).clip(lower[integers], upper[integers])
        return self._round(lp.solve(lower, upper, roughly=True), lower, upper)

    def _dive(self, root: Point) -> Point | None:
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
                tried = _better(tried, lp.solve(lower, upper))
                if tried is not None and tried.objective - point.objective <= 0.1 * self._tolerance(point):
                    break
            if tried is None or tried.values[column] == point.values[column]:
                return None
            point = tried
            lower[column] = upper[column] = round(point.values[column])
        return None if point is root else self._round(point, lower, upper)

    def _adopt(self, values: Array, pairs: Indices) -> Point | None:
        """The LP's solution for the choices that branch and bound made, free of its tolerances."""
        lp, choices = self._lp, self._choices
        lower, upper = lp.lower.copy(), lp.upper.copy()
        integers = choices.integers(self._slots)
        lower[integers] = upper[integers] = np.round(values[integers])
        choices.close(upper, pairs, choices.first_is_larger(values, pairs))
        return self._round(lp.solve(lower, upper), lower, upper)

    def _branch(
        self, pairs: Indices, start: Point | None, tolerance: float
    ) -> tuple[Array, float, int] | None:
        """Solve a copy with a binary for each pair: the best values, the bound, and the integers' count."""
        lp, width = self._lp, len(self._lp.lower)
        parts = (side[pairs] for side in self._choices.sides)
        first, second = (sparse.csr_array((s.data, s.indices, s.indptr), (len(pairs), width)) for s in parts)
        data = lp.problem(*lp.boxed(lp.lower, lp.upper))
        milp = Milp(lp.whole(), data, self._choices.integers(self._slots), (first, second))
        found = solve_milp(
            milp,
            None if start is None else start.values,
            tolerance / lp.money_unit,
            self._settings,
            self._deadline,
        )
        return found and (found.values, lp.to_money(found.bound), found.binaries)

    def _branch_exactly(self, root: Point, best: Point | None) -> tuple[Point | None, float]:
        """Best bound first, on the LP itself: a bound of zero lets nothing through, whatever the big-M."""
        lp, choices, serial = self._lp, self._choices, count()
        waiting, nodes = [(root.bound, next(serial), root, lp.lower, lp.upper)], 0
        while waiting and not self._is_done(best, root, waiting[0][0]):
            if best is not None and (nodes := nodes + 1) > self._settings.max_nodes:
                break
            *_, point, lower, upper = heapq.heappop(waiting)
            if not (left := choices.left_open(point.values, self._slots)):
                best = _better(best, point)
                continue
            for first in (True, False):
                low, high = lower.copy(), upper.copy()
                if len(left.integers):
                    low[left.integers[0]] = high[left.integers[0]] = first
                else:
                    choices.close(high, left.pairs[:1], np.array([first]))
                if (child := lp.solve(low, high)) is not None:
                    heapq.heappush(waiting, (child.bound, next(serial), child, low, high))
        return best, min(waiting[0][0] if waiting else math.inf, best.bound if best else math.inf)

    def _refuse_unbounded(self, point: Point) -> None:
        lp = self._lp
        values = np.abs(point.values[: lp.ring.shape[1]])
        if lp.was_boxed and values.max(initial=0.0) >= 0.99 * lp.ceiling:
            columns = np.flatnonzero(values >= 0.05 * lp.ceiling)
            owners = ", ".join(dict.fromkeys(lp.ring.owner(column) for column in columns.tolist()))
            raise RunError(
                f"profit has no bound: energy runs through {owners} without end; give one a maximum"
            )
