"""A simplex that holds only the part of a linear program that matters so far.

Even an idle row or column slows every pivot. What is left out is checked against each solution and
brought in once it matters, so the answers, with their duals, are those of the whole program.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hub_mosaik.dispatch.engine.simplex import UNBOUNDED, Answer, LpData, Simplex
from hub_mosaik.values import Array

Mask = NDArray[np.bool_]

_TOLERANCE = 1e-7  # the solver's own, for bounds and for reduced costs


class Structure(NamedTuple):
    """What may be left out. Only `equations` and `steady_rows` are promises; the rest are guesses."""

    idle_rows: Mask
    """Likely to have no bounds, such as a store's final energy."""
    idle_columns: Mask
    """Likely to stay at zero, such as unserved demand."""
    free_columns: Mask
    """Likely to have no bound that binds, such as a hub's exchange."""
    equations: Mask
    """Rows whose two bounds are always equal."""
    steady_rows: Mask
    """Rows whose entries never change."""
    steady_columns: Mask

    def widened(self, count: int) -> Structure:
        """For `count` columns in all, of which the further ones are kept."""
        more = (0, count - len(self.idle_columns))
        names = "idle_columns", "free_columns", "steady_columns"
        return self._replace(**{name: np.pad(getattr(self, name), more) for name in names})

    def part(self, rows: np.ndarray, columns: np.ndarray) -> Structure:
        by = rows, columns, columns, rows, rows, columns
        return Structure._make(mask[indices] for mask, indices in zip(self, by, strict=True))


class Condensed:
    """It has the methods of `Simplex`.

    An equation that defines a free column is substituted into the other rows, and both are left out.
    """

    def __init__(self, matrix: sparse.csc_array, structure: Structure, seed: int) -> None:
        self._pivot_rows, self._pivot_columns = _pivots(matrix, structure)
        self._substituted = self._pivot_rows
        self._elimination = _elimination(matrix, self._pivot_rows, self._pivot_columns)
        self._to_duals = self._elimination.T.tocsr()
        self._matrix: Any = (self._elimination @ matrix).tocsr()
        self._row_out = structure.idle_rows & structure.steady_rows
        self._may_idle = np.flatnonzero(self._row_out)
        self._column_out = structure.idle_columns & structure.steady_columns
        if (self._column_out | structure.free_columns).all():  # HiGHS ignores the rows of an empty program
            self._column_out[:] = False
        self._row_out[self._pivot_rows] = self._column_out[self._pivot_columns] = True
        self._rows, self._columns = np.flatnonzero(~self._row_out), np.flatnonzero(~self._column_out)
        """The program's row or column for each of the solver's."""
        self._shape = matrix.shape
        """With the rows and columns that were added."""
        self._simplex = Simplex(self._matrix[self._rows][:, self._columns].tocsc(), seed)
        self._take_stock()

    def park(self) -> None:
        self._simplex.park()

    def aside(self) -> AbstractContextManager[None]:
        return self._simplex.aside()

    def add_columns(self, count: int) -> None:
        self._simplex.add_columns(count)
        self._columns = np.append(self._columns, self._shape[1] + np.arange(count))
        self._shape = self._shape[0], self._shape[1] + count

    def add_rows(self, matrix: sparse.csr_array) -> None:
        touched = matrix.indices[matrix.indices < len(self._column_out)]
        self._bring_in(np.unique(touched[self._column_out[touched]]))
        self._append_rows(matrix, self._shape[0] + np.arange(matrix.shape[0]))
        self._shape = self._shape[0] + matrix.shape[0], self._shape[1]

    def drop_rows(self, rows: np.ndarray) -> None:
        """Of those that were added, in rising order."""
        dropped = np.isin(self._rows, rows)
        self._simplex.drop_rows(np.flatnonzero(dropped))
        kept = self._rows[~dropped]
        self._rows = kept - np.searchsorted(rows, kept)
        self._shape = self._shape[0] - len(rows), self._shape[1]

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        row_at, column_at = _places(self._rows, self._shape[0]), _places(self._columns, self._shape[1])
        self._simplex.change_entries(row_at[rows], column_at[columns], values)

    def solve(self, problem: LpData) -> Answer:
        problem = self._eliminated(problem)
        idle, rows = self._idle_columns, self._idle_rows
        self._bring_in(
            idle[(problem.lower[idle] != 0) | (problem.upper[idle] < 0)],
            rows[np.isfinite(problem.row_lower[rows]) | np.isfinite(problem.row_upper[rows])],
        )
        while True:
            # A defined column's cost is substituted like its entries.
            prices, cost = problem.cost[self._pivot_columns] / self._pivot_entries, problem.cost
            if prices.any():
                cost = cost.copy()
                cost[: self._matrix.shape[1]] -= self._definitions.T @ prices
            substituted = problem._replace(cost=cost)
            inner = self._simplex.solve(substituted.part(self._rows, self._columns))
            if inner.solved:
                answer, missed = self._check(substituted, inner, prices)
            else:
                answer, missed = inner, self._hopes(problem, inner.status)
            if not len(missed):
                if answer.solved:
                    self._take_out(problem)
                return answer
            self._bring_in(missed)

    def _eliminated(self, problem: LpData) -> LpData:
        """With the row bounds that go with the substituted matrix."""
        sides = np.zeros(self._matrix.shape[0])
        sides[self._substituted] = problem.row_lower[self._substituted]
        shift = np.zeros(self._shape[0])
        shift[: len(sides)] = self._elimination @ sides - sides
        return problem._replace(row_lower=problem.row_lower + shift, row_upper=problem.row_upper + shift)

    def _check(self, problem: LpData, inner: Answer, pivot_duals: Array) -> tuple[Answer, np.ndarray]:
        """The answer for the whole program, and the columns without which it is not feasible or optimal."""
        values, duals = np.zeros(self._shape[1]), np.zeros(self._shape[0])
        values[self._columns], duals[self._rows] = inner.values, inner.duals
        (row_count, column_count), idle, defined = self._matrix.shape, self._idle_columns, self._pivot_columns
        rest = problem.row_lower[self._pivot_rows] - self._definitions @ values[:column_count]
        values[defined] = found = rest / self._pivot_entries
        outside = np.maximum(problem.lower[defined] - found, found - problem.upper[defined]) > _TOLERANCE
        gainful = problem.cost[idle] - self._idle_entries @ duals[:row_count] < -_TOLERANCE
        duals[self._pivot_rows] = pivot_duals
        duals[:row_count] = self._to_duals @ duals[:row_count]
        missed = np.append(defined[outside], idle[gainful & (problem.upper[idle] > 0)])
        return inner._replace(values=values, duals=duals), missed

    def _hopes(self, problem: LpData, status: Any) -> np.ndarray:
        """The columns that might give a program without a solution one, or a program without a bound."""
        idle, defined = self._idle_columns, self._pivot_columns
        lower, upper = problem.lower[defined], problem.upper[defined]
        if status in UNBOUNDED and (bounded := np.isfinite(lower) | np.isfinite(upper)).any():
            return np.asarray(defined[bounded])
        return np.asarray(idle[problem.upper[idle] > 0])

    def _bring_in(self, columns: np.ndarray, rows: np.ndarray | None = None) -> None:
        """Each free column comes with the equation that defines it."""
        if not len(columns) and (rows is None or not len(rows)):
            return
        defined = np.isin(self._pivot_columns, columns)
        rows = self._pivot_rows[defined] if rows is None else np.append(rows, self._pivot_rows[defined])
        block = self._matrix[:, columns].tocoo()
        held = ~self._row_out[block.row]
        at = _places(self._rows, self._shape[0])[block.row[held]], block.col[held]
        self._simplex.add_entries(sparse.csc_array((block.data[held], at), (len(self._rows), len(columns))))
        self._columns, self._column_out[columns] = np.append(self._columns, columns), False
        self._append_rows(self._matrix[rows], rows)
        self._row_out[rows] = False
        self._pivot_rows, self._pivot_columns = self._pivot_rows[~defined], self._pivot_columns[~defined]
        self._take_stock()

    def _take_out(self, problem: LpData) -> None:
        """Rows that have lost their bounds again. Only basic ones go, so that the basis stays whole."""
        rows = self._may_idle[~self._row_out[self._may_idle]]
        if not len(rows := rows[np.isinf(problem.row_lower[rows]) & np.isinf(problem.row_upper[rows])]):
            return
        at = np.intersect1d(_places(self._rows, self._shape[0])[rows], self._simplex.basic_rows())
        if len(at):
            self._simplex.drop_rows(at)
            self._row_out[self._rows[at]], self._rows = True, np.delete(self._rows, at)
            self._idle_rows = np.setdiff1d(
                np.flatnonzero(self._row_out), self._pivot_rows, assume_unique=True
            )

    def _append_rows(self, matrix: sparse.csr_array, rows: np.ndarray) -> None:
        entries = matrix.tocoo()
        columns = _places(self._columns, self._shape[1])[entries.col]
        held = columns >= 0
        at = entries.row[held], columns[held]
        self._simplex.add_rows(sparse.csr_array((entries.data[held], at), (len(rows), len(self._columns))))
        self._rows = np.append(self._rows, rows)

    def _take_stock(self) -> None:
        """Cut out the parts of the matrix that each solution is checked with."""
        self._idle_rows = np.setdiff1d(np.flatnonzero(self._row_out), self._pivot_rows, assume_unique=True)
        self._idle_columns = np.setdiff1d(
            np.flatnonzero(self._column_out), self._pivot_columns, assume_unique=True
        )
        self._idle_entries = self._matrix[:, self._idle_columns].T.tocsr()
        self._definitions = self._matrix[self._pivot_rows]
        self._pivot_entries = self._definitions[:, self._pivot_columns].diagonal()


def new_simplex(matrix: sparse.csc_array, structure: Structure | None, seed: int) -> Simplex | Condensed:
    return Simplex(matrix, seed) if structure is None else Condensed(matrix, structure, seed)


def _places(members: np.ndarray, count: int) -> np.ndarray:
    """For each index below `count`, its position among the members, or −1."""
    places = np.full(count, -1)
    places[members] = np.arange(len(members))
    return places


def _pivots(matrix: sparse.csc_array, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Equations that hold exactly one free column, and those columns. Each column comes once."""
    free = np.flatnonzero(structure.free_columns)
    entries = matrix[:, free].tocoo()
    alone = np.bincount(entries.row, minlength=matrix.shape[0]) == 1
    # Substituting into a row whose entries change would make every change a sum.
    settled = ~np.isin(entries.col, entries.col[~structure.steady_rows[entries.row]])
    fit = settled & (alone & structure.equations)[entries.row] & (entries.data != 0)
    columns, first = np.unique(entries.col[fit], return_index=True)
    return entries.row[fit][first], free[columns]


def _elimination(matrix: sparse.csc_array, rows: np.ndarray, columns: np.ndarray) -> Any:
    """The row operations that leave each of the columns in its own row alone."""
    entries = matrix[:, columns].tocoo()
    own = entries.row == rows[entries.col]
    pivots = np.zeros(len(columns))
    pivots[entries.col[own]] = entries.data[own]
    at = entries.row[~own], rows[entries.col[~own]]
    count = matrix.shape[0]
    multiples = sparse.csr_array((entries.data[~own] / pivots[entries.col[~own]], at), (count, count))
    return sparse.eye_array(count, format="csr") - multiples
