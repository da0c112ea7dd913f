"""A large linear program, solved group by group at a cost that grows about linearly.

This is cross decomposition (Van Roy, Mathematical Programming 25, 1983). Each group is solved with
its share of the shared rows, so the sum is always feasible. The groups' mean price for those rows
gives a Lagrangian bound. While the two are apart, a small Dantzig-Wolfe master moves shares between groups.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from hub_mosaik.cores import on_all_cores
from hub_mosaik.dispatch.engine.condensed import Structure
from hub_mosaik.dispatch.engine.partitioning import SHARED
from hub_mosaik.dispatch.engine.simplex import Answer, LpData, Simplex, Status
from hub_mosaik.dispatch.engine.subproblem import Offer, Part, Subproblem
from hub_mosaik.values import Array

_EAGER_ROUNDS, _MAX_ROUNDS = 3, 20
_SAME_PRICE = 1e-6
_PENALTY_PRICE = 100.0
_T = TypeVar("_T")


class CrossDecomposition:
    """It has the methods of `Simplex`. Rows and columns that are added later are shared."""

    def __init__(
        self,
        matrix: sparse.csc_array,
        structure: Structure | None,
        of_column: np.ndarray,
        of_row: np.ndarray,
        period: int,
        allowed_gap: Callable[[Array], float],
        leeway: float,
        seed: int,
    ) -> None:
        """The first shared rows come in blocks of `period`, one for each relation."""
        self._matrix: Any = matrix.tocsr()
        self._of_column, self._of_row, self._leeway = of_column, of_row, leeway
        self._period, self._allowed_gap, self._seed = period, allowed_gap, seed
        self._columns, self._rows = np.flatnonzero(of_column == SHARED), np.flatnonzero(of_row == SHARED)
        self._fixed_rows = len(self._rows)
        self._cuts: Any = sparse.csr_array((0, matrix.shape[1]))
        if structure is not None:  # a share of an equation moves with the other groups, so is not substituted
            structure = structure._replace(equations=structure.equations & (of_row != SHARED))
        shared = Part(self._rows, self._columns)
        parts = [
            Part(*(np.flatnonzero(of == i) for of in (of_row, of_column))) for i in range(of_column.max() + 1)
        ]
        self._groups = [
            Subproblem(i, self._matrix, structure, own, shared, seed) for i, own in enumerate(parts)
        ]
        self._shares = np.array([len(own.columns) for own in parts]) / np.count_nonzero(of_column != SHARED)
        self._weights = np.tile(self._shares, (len(self._rows), 1))
        """By shared row and group, the group's share of the row."""
        self._offsets = np.zeros_like(self._weights)
        """By shared row and group, how far the group's use is from its share of the total."""
        self._active = np.zeros(self._fixed_rows, dtype=bool)
        self._values = np.zeros(matrix.shape[1])
        self._links: Any = None
        self._proven: tuple[LpData, float] | None = None

    def add_columns(self, count: int) -> None:
        self._columns = np.append(self._columns, len(self._values) + np.arange(count))
        self._values, self._links = np.pad(self._values, (0, count)), None
        for matrix in (self._matrix, self._cuts):
            matrix.resize((matrix.shape[0], len(self._values)))
        for group in self._groups:
            group.sharing.add_columns(count)

    def add_rows(self, matrix: sparse.csr_array) -> None:
        by_column, usage, reach = matrix.tocsc(), [], []
        for group in self._groups:
            links = by_column[:, group.own.columns]
            usage.append(links @ self._values[group.own.columns])
            reach.append(abs(links) @ np.ones(len(group.own.columns)))
        # A limit is shared by those who act on it. A row that holds a meter's column scales with that.
        weights, declared = np.array(reach).T, self._columns[self._columns < len(self._of_column)]
        weights[(np.diff(by_column[:, declared].tocsr().indptr) > 0) | ~weights.any(axis=1)] = self._shares
        weights /= weights.sum(axis=1, keepdims=True)
        for group in self._groups:
            own = by_column[:, np.append(group.own.columns, self._columns)].tocsr()
            group.sharing.add_rows(own[weights[:, group.index] > 0])
        self._weights = np.vstack([self._weights, weights])
        self._cuts, self._links = sparse.vstack([self._cuts, matrix]).tocsr(), None
        self._offsets = np.vstack([self._offsets, _deviations(np.array(usage).T, weights)])

    def drop_rows(self, rows: np.ndarray) -> None:
        cuts, self._proven = rows - self._matrix.shape[0], None
        for group in self._groups:
            held = self._held(group)
            group.sharing.drop_rows(
                len(group.own.rows) + np.flatnonzero(np.isin(held, self._fixed_rows + cuts))
            )
        self._cuts, self._links = self._cuts[np.delete(np.arange(self._cuts.shape[0]), cuts)], None
        self._weights, self._offsets = (
            np.delete(part, self._fixed_rows + cuts, axis=0) for part in (self._weights, self._offsets)
        )

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        self._matrix[rows, columns], self._proven = values, None
        self._links = None if (self._of_row[rows] == SHARED).any() else self._links
        for group in self._groups:
            group.change_entries(rows, columns, values)

    def solve(self, problem: LpData) -> Answer:
        shared = self._shared_part(problem)
        offers: list[Offer] = []
        best, bound, master_prices = Answer(Status.kNotset), self._known_bound(problem), None
        best_prices, priced_at = np.zeros(len(shared.row_lower)), None
        for done in range(_MAX_ROUNDS):
            answers = self._solve_shares(problem, shared, first=not offers)
            if failed := [answer for answer in answers if not answer.solved]:
                if not offers:
                    return failed[0]
                break
            current = [
                group.offer(problem, answer) for group, answer in zip(self._groups, answers, strict=True)
            ]
            group_prices = np.zeros(self._weights.T.shape)
            for group, answer in zip(self._groups, answers, strict=True):
                group_prices[group.index, self._held(group)] = answer.duals[len(group.own.rows) :]
            prices = (self._weights.T * group_prices).sum(axis=0)
            best = self._assemble(problem, shared, answers, current, prices)
            self._values = best.values
            offers += current
            objective, allowed = float(problem.cost @ best.values), self._allowed_gap(best.values)
            # The master's own prices jump about, so they are tried halfway from the best so far.
            for trial in [prices] if master_prices is None else [prices, (master_prices + best_prices) / 2]:
                if objective - bound > allowed:
                    # A group that has these prices already gives its best answer to them.
                    apart = ((np.abs(group_prices - trial) > _SAME_PRICE) & (self._weights.T > 0)).any(axis=1)
                    if (found := self._lagrangian(problem, shared, trial, current, apart, offers)) > bound:
                        bound, best_prices, priced_at = found, trial, self._as_duals(problem, trial)
            best = best._replace(gap=max(objective - bound, 0.0), priced_at=priced_at)
            self._offsets = _deviations(np.array([offer.usage for offer in current]).T, self._weights)
            # The last rounds gain least, so a wider gap will do after a few.
            wanted = allowed * (1 if done < _EAGER_ROUNDS else self._leeway)
            if best.gap <= wanted + 1e-9 or not (mix := self._master(shared, offers)).solved:
                break
            usage = np.zeros_like(self._offsets)
            for offer, weight in zip(offers, mix.values[len(self._columns) :], strict=True):
                usage[:, offer.group] += weight * offer.usage
            self._offsets, master_prices = _deviations(usage, self._weights), mix.duals[: len(usage)]
        self._proven = LpData._make(part.copy() for part in problem), bound
        return best

    def _known_bound(self, problem: LpData) -> float:
        """The last bound still holds if the problem has only gained rows, or tighter bounds."""
        if self._proven is None:
            return -np.inf
        old, bound = self._proven
        own, columns, rows = len(self._of_column), len(old.cost), len(old.row_lower)
        tighter = (
            np.array_equal(problem.cost[:own], old.cost[:own])
            and (problem.cost[own:columns] >= old.cost[own:]).all()  # slacks, which are never negative
            and (problem.lower[:own] >= old.lower[:own]).all()
            and (problem.upper[:own] <= old.upper[:own]).all()
            and (problem.row_lower[:rows] >= old.row_lower).all()
            and (problem.row_upper[:rows] <= old.row_upper).all()
        )
        return bound if tighter else -np.inf

    def _held(self, group: Subproblem) -> np.ndarray:
        """The shared rows that are in a group's LP: those that it has a share of."""
        return np.flatnonzero(self._weights[:, group.index])

    def _each(self, work: Callable[[Subproblem], _T], groups: Sequence[Subproblem]) -> list[_T]:
        return on_all_cores(work, groups)

    def _shared_part(self, problem: LpData) -> LpData:
        if self._links is None:
            links: Any = sparse.vstack([self._matrix[self._rows], self._cuts]).tocsc()
            self._links = links[:, self._columns]
            for group in self._groups:
                group.links = links[:, group.own.columns]
        rows = np.append(self._rows, np.arange(self._matrix.shape[0], len(problem.row_lower)))
        shared = problem.part(rows, self._columns)
        # A row that has just come into the window starts from the mean of its relation's other rows.
        own = slice(len(self._of_column))
        in_window = (problem.lower[own] < problem.upper[own]).reshape(-1, self._period).any(axis=0)
        active = np.isfinite(shared.row_lower) | np.isfinite(shared.row_upper)
        active = active[: self._fixed_rows] & np.resize(in_window, self._fixed_rows)
        known = (active & self._active).reshape(-1, self._period, 1)
        offsets = self._offsets[: self._fixed_rows].reshape(-1, self._period, len(self._groups))
        means = (offsets * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        self._offsets[: self._fixed_rows] = np.where(known, offsets, means).reshape(
            self._fixed_rows, len(self._groups)
        )
        self._offsets[: self._fixed_rows][~active], self._active = 0.0, active
        return shared

    def _solve_shares(self, problem: LpData, shared: LpData, *, first: bool) -> list[Answer]:
        def solve(group: Subproblem) -> Answer:
            share, held = self._shares[group.index], self._held(group)
            weight, offset = self._weights[held, group.index], self._offsets[held, group.index]
            rows = (weight * part[held] + offset for part in shared[3:])
            return group.solve_with(
                problem, LpData(shared.cost, share * shared.lower, share * shared.upper, *rows)
            )

        answers = self._each(solve, self._groups)
        strained = (
            answer.status == Status.kInfeasible
            or np.abs(answer.duals[len(group.own.rows) :][: self._fixed_rows]).max(initial=0) > _PENALTY_PRICE
            for group, answer in zip(self._groups, answers, strict=True)
        )
        if first and self._offsets[: self._fixed_rows].any() and any(strained):
            self._offsets[: self._fixed_rows] = 0.0  # the last solve's shares need not fit this one
            answers = self._each(solve, self._groups)
        return answers

    def _assemble(
        self, problem: LpData, shared: LpData, answers: list[Answer], current: list[Offer], prices: Array
    ) -> Answer:
        values, duals = np.zeros(len(problem.cost)), self._as_duals(problem, prices)
        for group, answer in zip(self._groups, answers, strict=True):
            values[group.own.columns], duals[group.own.rows] = (
                answer.values[: len(group.own.columns)],
                answer.duals[: len(group.own.rows)],
            )
            values[self._columns] += answer.values[len(group.own.columns) :]
        if (netted := self._master(shared, current)).solved:  # one group may sell what another buys
            values[self._columns] = netted.values[: len(self._columns)]
        return Answer(Status.kOptimal, values, duals)

    def _as_duals(self, problem: LpData, prices: Array) -> Array:
        duals = np.zeros(len(problem.row_lower))
        duals[self._rows], duals[self._matrix.shape[0] :] = np.split(prices, [self._fixed_rows])
        return duals

    def _master(self, shared: LpData, offers: list[Offer]) -> Answer:
        """The best mix of each group's offers, and the shared columns that go with it."""
        count, ones = len(offers), np.ones(len(self._groups))
        belonging = sparse.csr_array((np.ones(count), ([offer.group for offer in offers], np.arange(count))))
        blocks: Any = [
            [self._links, sparse.csr_array(np.array([offer.usage for offer in offers]).T)],
            [None, belonging],
        ]
        own = np.array([offer.cost for offer in offers]), np.zeros(count), np.ones(count), ones, ones
        problem = LpData(*(np.append(*parts) for parts in zip(shared, own, strict=True)))
        return Simplex(sparse.block_array(blocks).tocsc(), self._seed).solve(problem)

    def _lagrangian(
        self,
        problem: LpData,
        shared: LpData,
        prices: Array,
        current: list[Offer],
        apart: Any,
        offers: list[Offer],
    ) -> float:
        """The least cost if the shared rows were only priced. Each group's answer joins the `offers`."""
        far = 100 * np.abs(self._values).max(initial=1.0)
        asked = [group for group in self._groups if apart[group.index]]
        responses = self._each(lambda group: group.respond(problem, prices, far), asked)
        answered = [offer for offer, _ in responses if offer is not None]
        offers += answered
        if not all(bounded for _, bounded in responses):
            return -np.inf
        best = [*answered, *(offer for offer in current if not apart[offer.group])]
        reduced = shared.cost - self._links.T @ prices
        of_groups = sum(offer.cost - float(prices @ offer.usage) for offer in best)
        return of_groups + _least(reduced, shared.lower, shared.upper) + _least(prices, *shared[3:])


def _deviations(usage: Array, weights: Array) -> Array:
    return np.asarray(usage - usage.sum(axis=1, keepdims=True) * weights)


def _least(slopes: Array, lower: Array, upper: Array) -> float:
    """Of slopes · x within bounds. A slope within the solver's tolerance does not run off to infinity."""
    at = np.where(slopes > 0, lower, upper)
    return float(slopes @ np.where(np.isinf(at) & (np.abs(slopes) < _SAME_PRICE), 0.0, at))
