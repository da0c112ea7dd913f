"""From the relaxation to a schedule that can be run, with a proof of how good it is.

Each stage runs only if the one before leaves a gap: the LP alone, rounding with warm-started LPs, and
branch and bound, part by part, in pieces of time and then whole.
"""

from __future__ import annotations

import heapq
import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from hub_mosaik.dispatch.engine.by_parts import ByParts
from hub_mosaik.dispatch.engine.decomposition import CrossDecomposition
from hub_mosaik.dispatch.engine.discrete import DiscreteDecisions
from hub_mosaik.dispatch.engine.milp import Found, Milp, branch, solve_milp, window_milp
from hub_mosaik.dispatch.engine.pieces import Pieces, is_long
from hub_mosaik.dispatch.engine.relaxation import Point, Relaxation
from hub_mosaik.dispatch.engine.ring import Indices
from hub_mosaik.dispatch.engine.rounding import Rounding, better
from hub_mosaik.dispatch.engine.settings import Settings, no_progress
from hub_mosaik.errors import RunError
from hub_mosaik.values import Array

_MAX_MILP_ROUNDS = 30
_FEWEST_PARTS = 4
"""With choices open in fewer, one MILP is as quick."""
_MOST_OPEN_CHOICES = 2000
"""A long plan with more is searched whole only if a gap was asked for."""
_KEPT_GAPS = 4
"""By so many gaps, further cuts may make a large window's choices dearer before they are made anew."""


@dataclass(frozen=True)
class Solution:
    point: Point
    gap: float
    """Its proven distance from the least objective, as a share."""
    binaries: int
    """How many integer variables branch and bound needed; 0 if it was not needed."""
    stopped: str = ""
    """Why the gap is wider than was asked for, and what would help. Empty if it is not."""


@dataclass
class _Search:
    """How far the search of a window has come."""

    root: Point
    gap: float
    """The share that it aims at."""
    bound: float
    best: Point | None = None
    pairs: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    """Those that the best schedule had to settle."""
    binaries: int = 0
    is_long: bool = False
    stop: str = ""
    """Why it ended, should it have left a gap."""

    @property
    def start(self) -> Array | None:
        return None if self.best is None else self.best.values


class BranchAndBound:
    def __init__(self, relaxation: Relaxation, settings: Settings) -> None:
        self._lp, self._settings = relaxation, settings
        self._grouped = isinstance(relaxation.engine, CrossDecomposition)
        self._choices = DiscreteDecisions(relaxation.ring)
        self._last: tuple[int, Array] | None = None
        """The step at which the last window's firm choices ended, and its solution."""
        self._kept: tuple[int, _Search] | None = None
        """The relaxation's revision, and the last search of it that was too dear to repeat for each cut."""

    def solve(self, firm_steps: int | None) -> Solution:
        """Choices are made for the window's first `firm_steps`, or for all."""
        self._choices.load(self._lp.numbers)
        limit = self._settings.time_limit
        self._deadline = math.inf if limit is None else time.monotonic() + limit.total_seconds()
        self._slots = self._lp.numbers.slots[:firm_steps]
        self._rounding = Rounding(self._lp, self._choices, self._slots)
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
        lp, settings = self._lp, self._settings
        settings.progress("solving the linear program", None)
        if (root := lp.solve()) is None:
            return None
        search = _Search(root, settings.decomposed_gap if self._grouped else settings.gap, root.bound)
        left = self._choices.left_open(root.values, self._slots)
        if not left:
            search.best = root
            search.stop = "so many hubs share limits that are hard or impossible to keep" * self._grouped
        elif not self._keep_choices(search):
            search.pairs = left.pairs
            if settings.long_gap is not None and is_long(
                len(self._slots), len(left.integers) + len(left.pairs)
            ):
                search.is_long, search.gap = True, max(search.gap, settings.long_gap)
            self._search(search)
            self._kept = (lp.revision, search) if self._grouped or search.is_long else None
        if (best := search.best) is None:
            return None
        gap = lp.gap(best, best.objective, search.bound)
        fine = max(2 * search.gap, settings.leeway * settings.decomposed_gap * self._grouped, 1e-6)
        if time.monotonic() > self._deadline:
            search.stop = (
                "the search ran out of time; raise dispatch.time_limit, or accept this with dispatch.gap"
            )
        return Solution(best, gap, search.binaries, search.stop if gap > fine else "")

    def _keep_choices(self, search: _Search) -> bool:
        """For a window that is back with more cuts. True if its choices cost little more for them."""
        if self._kept is None or self._kept[0] != self._lp.revision or (was := self._kept[1]).best is None:
            return False
        if (best := self._rounding.adopt(was.best.values, was.pairs)) is None:
            return False
        search.best, search.bound, search.binaries = best, max(search.bound, was.bound), was.binaries
        search.gap, search.stop = was.gap, was.stop
        lift = was.best.objective - was.root.objective
        return best.objective - search.root.objective <= lift + _KEPT_GAPS * self._tolerance(search)

    def _search(self, search: _Search) -> None:
        lp, root, rounding = self._lp, search.root, self._rounding
        search.best = better(search.best, rounding.round(root))
        if not self._is_close(search) and self._last is not None:
            search.best = better(search.best, rounding.follow(*self._last))
        if not self._is_close(search) and self._by_parts is not None:
            self._search_parts(search, self._by_parts)
        if self._grouped and search.best is not None:  # branching on the whole would not end
            cause = "so many hubs make their yes-or-no choices one by one, at the prices of what they share"
            search.stop = f"{cause}; a meter's own choice to buy or sell is only rounded"
            if search.binaries:
                search.stop = f"{cause}; raise dispatch.max_nodes, or accept this with dispatch.gap"
            return
        if search.is_long and search.best is not None and not self._is_close(search):
            milp, gap = self._milp(), self._tolerance(search) / lp.money_unit
            if found := Pieces(milp, gap, self._settings, self._deadline).solve(search.best.values):
                self._take(search, found._replace(bound=lp.to_money(found.bound)))
            # Pieces cannot move a spell that outlasts them, so a wide gap is worth the wait.
            wide = not self._is_close(search, search.bound + self._tolerance(search))
            affordable = len(milp.open_columns(root.values)) <= _MOST_OPEN_CHOICES
            if search.gap > self._settings.gap and not (wide and affordable):
                search.stop = "so long a plan is made in pieces; set dispatch.gap to have it searched whole"
                return
        if not self._is_close(search):
            search.best = better(search.best, rounding.dive(root, self._tolerance(search)))
        self._search_whole(search)

    def _search_parts(self, search: _Search, by_parts: ByParts) -> None:
        lp, root, start = self._lp, search.root, search.start
        left = self._choices.left_open(root.values, self._slots)
        columns = np.append(left.integers, self._choices.sides[0][left.pairs].indices)
        if not self._grouped and len(by_parts.having(columns)) < _FEWEST_PARTS:
            return
        quiet = self._settings._replace(progress=no_progress)

        def solve(milp: Milp, relaxed: Array, start: Array | None, gap: float) -> Found | None:
            if (
                start is not None
                and search.is_long
                and is_long(len(self._slots), len(milp.open_columns(relaxed)))
            ):
                return Pieces(milp, gap, quiet, self._deadline).solve(start)
            return solve_milp(milp, relaxed, start, gap, quiet, self._deadline)

        duals = root.duals if root.bound_duals is None else root.bound_duals
        gap = self._tolerance(search) / lp.money_unit
        found = by_parts.solve(self._milp(), root.values, duals, start, gap, solve)
        lift = 0.0 if root.bound_duals is None else found.bound * lp.money_unit
        self._take(search, found._replace(bound=root.bound + lift))

    def _search_whole(self, search: _Search) -> None:
        """With binaries only in the steps where a pair overlapped."""
        lp, choices, root = self._lp, self._choices, search.root
        relaxed, slots, pairs = root.values, np.zeros(0, dtype=np.int32), choices.pairs(self._slots)
        for _ in range(_MAX_MILP_ROUNDS):
            if self._is_close(search) or len(choices.leaks(relaxed, self._slots)):
                break
            # Overlap that is forbidden to one store moves to its neighbour, so take whole steps.
            overlapping = choices.left_open(relaxed, self._slots).pairs % lp.ring.size
            if relaxed is not root.values and not len(overlapping) and not lp.add_tangents(lp.point(relaxed)):
                break
            slots = np.union1d(slots, overlapping).astype(np.int32)
            firm, start = np.isin(pairs % lp.ring.size, slots), search.start
            self._settings.progress("branch and bound", None)
            gap = self._tolerance(search) / lp.money_unit
            if not (found := branch(self._milp(), firm, start, gap, self._settings, self._deadline)):
                break
            relaxed = found.values
            self._take(search, found._replace(bound=lp.to_money(found.bound)))
        search.stop = (
            "the search ran out of nodes; raise dispatch.max_nodes, or accept this with dispatch.gap"
        )
        if not self._is_close(search) and len(leaks := choices.leaks(relaxed, self._slots)):
            self._branch_exactly(search)
            size, owner = choices.big_m[leaks[0] // lp.ring.size], lp.ring.owner(leaks[0])
            search.stop = f"the maximum of {owner} ({size:.3g}) is beyond the solver; give a real one"

    def _take(self, search: _Search, found: Found) -> None:
        """Its bound is in money."""
        pairs = self._choices.pairs(self._slots)[found.firm]
        search.bound, search.binaries = max(search.bound, found.bound), found.binaries
        if (best := better(search.best, self._rounding.adopt(found.values, pairs))) is not search.best:
            search.best, search.pairs = best, np.union1d(search.pairs, pairs).astype(np.int32)

    @cached_property
    def _by_parts(self) -> ByParts | None:
        return self._lp.parts and ByParts(self._lp.parts, self._lp.ring.size, self._settings.progress)

    def _is_close(self, search: _Search, bound: float | None = None) -> bool:
        if search.best is None:
            return False
        above = search.best.objective - (search.bound if bound is None else bound)
        return above <= self._tolerance(search) or time.monotonic() > self._deadline

    def _tolerance(self, search: _Search) -> float:
        """In money. Penalties do not count towards it, or a shortage would excuse any waste."""
        point = search.best or search.root
        return search.gap * point.money + self._lp.noise(point)

    def _milp(self) -> Milp:
        return window_milp(self._lp, self._choices, self._slots)

    def _branch_exactly(self, search: _Search) -> None:
        """Best bound first, on the LP itself: a bound of zero lets nothing through, whatever the big-M."""
        lp, choices, serial = self._lp, self._choices, count()
        waiting, nodes = [(search.root.bound, next(serial), search.root, lp.lower, lp.upper)], 0
        while waiting and not self._is_close(search, waiting[0][0]):
            if search.best is not None and (nodes := nodes + 1) > self._settings.max_nodes:
                break
            *_, point, lower, upper = heapq.heappop(waiting)
            if not (left := choices.left_open(point.values, self._slots)):
                search.best = better(search.best, point)
                continue
            for first in (True, False):
                low, high = lower.copy(), upper.copy()
                if len(left.integers):
                    low[left.integers[0]] = high[left.integers[0]] = first
                else:
                    choices.close(high, left.pairs[:1], np.array([first]))
                if (child := lp.solve(low, high)) is not None:
                    heapq.heappush(waiting, (child.bound, next(serial), child, low, high))
        proven = min(waiting[0][0] if waiting else math.inf, search.best.bound if search.best else math.inf)
        search.bound, search.binaries = max(search.bound, proven), len(choices.integers(self._slots))

    def _refuse_unbounded(self, point: Point) -> None:
        lp = self._lp
        values = np.abs(point.values[: lp.ring.shape[1]])
        if lp.was_boxed and values.max(initial=0.0) >= 0.99 * lp.ceiling:
            columns = np.flatnonzero(values >= 0.05 * lp.ceiling)
            owners = ", ".join(dict.fromkeys(lp.ring.owner(column) for column in columns.tolist()))
            raise RunError(
                f"profit has no bound: energy runs through {owners} without end; give one a maximum"
            )
