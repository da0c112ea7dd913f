"""One group of parts of a `CrossDecomposition`, and the two questions that it is asked."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.condensed import Structure, new_simplex
from hub_mosaik.dispatch.engine.simplex import Answer, LpData
from hub_mosaik.values import Array

_TOLERANCE = 1e-7
_KEPT_SCHEDULES = 12


class Proposal(NamedTuple):
    """A schedule of one group, or a change of it, as the master sees it."""

    group: int
    costs: Array
    """By part."""
    usages: Array
    """By the shared rows that the group holds, and by part."""

    @property
    def usage(self) -> Array:
        return np.asarray(self.usages.sum(axis=1))


class Submatrix(NamedTuple):
    """Some of a program, in rising order."""

    rows: np.ndarray
    columns: np.ndarray


class Subproblem:
    """Its LP has its own rows and columns, and then its share of the shared rows that it acts on."""

    def __init__(
        self,
        index: int,
        block: sparse.csr_array,
        structure: Structure | None,
        own: Submatrix,
        parts: np.ndarray,
        share: float,
        seed: int,
    ) -> None:
        """`block` is that LP's matrix, and `parts` labels its own columns."""
        self._parts = np.unique(parts, return_inverse=True)[1]
        self.part_count = int(self._parts.max()) + 1
        self.index, self.own, self.share = index, own, share
        rows, columns = len(own.rows), len(own.columns)
        self.held = np.arange(block.shape[0] - rows)
        """Positions among the shared rows."""
        self.columns = np.arange(block.shape[1] - columns)
        """Positions among the shared columns."""
        self.links: Any = block[rows:, :columns]
        """Its own columns of the rows that it holds."""
        self.weights = np.full(len(self.held), share)
        self.offsets = np.zeros(len(self.held))
        """How far its use of each row may be from its weight's share of the total."""
        self.values = np.zeros(columns)
        self.schedules: deque[Array] = deque(maxlen=_KEPT_SCHEDULES)
        """Its latest answers to one problem, for the master to mix."""
        self._solver = new_simplex(block.tocsc(), structure, seed)
        self._changes: list[Callable[[], None]] = []
        """They wait for the next question, which has a core of its own."""
        self._last: tuple[LpData, Answer] | None = None
        self._solver.park()

    def hold(
        self, rows: np.ndarray, links: sparse.csr_array, shared: sparse.csr_array, weights: Array
    ) -> None:
        """Take a share of new rows, given their entries in its own and in the shared columns."""
        new = np.setdiff1d(shared.indices, self.columns)
        self.columns = np.append(self.columns, new)
        matrix = sparse.csr_array(sparse.hstack([links, shared[:, self.columns]]))
        self._changes += [partial(self._solver.add_columns, len(new)), partial(self._solver.add_rows, matrix)]
        self.held, self.weights = np.append(self.held, rows), np.append(self.weights, weights)
        self.offsets = np.append(self.offsets, np.zeros(len(rows)))
        self.links, self._last = sparse.vstack([self.links, links], format="csr"), None

    def drop(self, rows: np.ndarray) -> None:
        """Of all the shared rows, in rising order. The others move up."""
        kept = ~np.isin(self.held, rows)
        if not kept.all():
            self._changes.append(partial(self._solver.drop_rows, len(self.own.rows) + np.flatnonzero(~kept)))
            self.links, self._last = self.links[kept], None
            self.held, self.weights, self.offsets = self.held[kept], self.weights[kept], self.offsets[kept]
        self.held = self.held - rows.searchsorted(self.held)

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        """By its LP's rows and columns."""
        self._changes.append(partial(self._solver.change_entries, rows, columns, values))
        linking, self._last = (rows >= len(self.own.rows)) & (columns < len(self.own.columns)), None
        if linking.any():
            self.links[rows[linking] - len(self.own.rows), columns[linking]] = values[linking]

    def solve_share(self, problem: LpData, shared: LpData, negligible: float = 0.0) -> Answer:
        """Its best schedule within its share of the shared rows and columns, to a `negligible` cost."""
        by_column = (
            shared.cost[self.columns],
            *(self.share * bound[self.columns] for bound in (shared.lower, shared.upper)),
        )
        by_row = (self.weights * bound[self.held] + self.offsets for bound in shared[3:])
        mine = LpData(*map(np.append, problem.part(*self.own), (*by_column, *by_row)))
        if self._last is None or not self._still_best(mine, *self._last, negligible):
            with self._awake():
                answer = self._solver.solve(mine)
            if not answer.solved:
                return answer
            self._last, self.values = (mine, answer), answer.values[: len(self.own.columns)]
            self.schedules.append(self.values)
        return self._last[1]

    def _still_best(self, new: LpData, old: LpData, answer: Answer, negligible: float) -> bool:
        """So it is if only shares have moved, it keeps the new ones, and its prices promise no gain."""
        own = len(self.own.rows)
        if not all(map(np.array_equal, new[:3], old[:3])):
            return False
        usage, prices, gain = self.links @ self.values, answer.duals[own:], 0.0
        for side, now, before in ((-1, new.row_lower, old.row_lower), (1, new.row_upper, old.row_upper)):
            if not np.array_equal(now[:own], before[:own]):
                return False
            moved = ~np.isclose(now[own:], before[own:], rtol=0.0, atol=_TOLERANCE)
            if moved.any() and answer.values[len(self.own.columns) :].any():
                return False
            if (side * (usage - now[own:])[moved] > _TOLERANCE).any():
                return False
            priced = moved & (prices != 0)
            gain += float(np.abs(prices[priced] * (now[own:][priced] - before[own:][priced])).sum())
        return gain <= negligible

    def moves(self, problem: LpData) -> list[Proposal]:
        """From its present schedule to each other one that it knows."""
        return [
            self.proposal(problem, other - self.values)
            for other in self.schedules
            if other is not self.values
        ]

    def prices(self, answer: Answer) -> Array:
        """Of the rows that it holds."""
        return answer.duals[len(self.own.rows) :]

    def respond(self, problem: LpData, prices: Array, far: float) -> Proposal | None:
        """Its best schedule if the shared rows are only priced. None if that has no bound.

        It then proves nothing, but cut off at `far`, it still shows the master the way.
        """
        own, nothing, free = problem.part(*self.own), np.zeros(len(self.columns)), np.inf + self.weights
        own = own._replace(cost=own.cost - self.links.T @ prices[self.held])
        priced = LpData(*map(np.append, own, (nothing, nothing, nothing, -free, free)))
        with self._awake(), self._solver.aside():
            answer = self._solver.solve(priced)
            if not (bounded := answer.solved):
                lower, upper = np.maximum(priced.lower, -far), np.minimum(priced.upper, far)
                answer = self._solver.solve(priced._replace(lower=lower, upper=upper))
        if answer.solved:
            self.schedules.append(answer.values[: len(self.own.columns)])
        return self.proposal(problem, self.schedules[-1]) if bounded else None

    def proposal(self, problem: LpData, values: Array) -> Proposal:
        links, count = self.links, self.part_count
        costs = np.bincount(self._parts, problem.cost[self.own.columns] * values, count)
        at = np.repeat(np.arange(len(self.held)) * count, np.diff(links.indptr)) + self._parts[links.indices]
        usages = np.bincount(at, links.data * values[links.indices], len(self.held) * count)
        return Proposal(self.index, costs.astype(float), usages.reshape(-1, count).astype(float))

    @contextmanager
    def _awake(self) -> Iterator[None]:
        """Between two questions it holds no solver, which would take about 2 kB a column."""
        for change in self._changes:
            change()
        self._changes = []
        yield
        self._solver.park()
