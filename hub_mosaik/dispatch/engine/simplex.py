"""One linear program in one HiGHS instance, which is sent only what changes and so starts warm."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from hub_mosaik.cores import usable_cores
from hub_mosaik.values import Array

Status: Any = highspy.HighsModelStatus
UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)
_RETRIES = (("solver", "simplex"), ("presolve", "off"), ("solver", "ipm"))
"""Each starts cold, since an old basis can be too ill-conditioned."""
_SPARE: deque[highspy.Highs] = deque(maxlen=usable_cores())
"""Solvers that parked programs have left. A new one would spend a third of a short solve getting memory."""


class LpData(NamedTuple):
    """Minimise cost · x, with lower ≤ x ≤ upper and row_lower ≤ matrix · x ≤ row_upper."""

    cost: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array

    def part(self, rows: np.ndarray | slice, columns: np.ndarray | slice) -> LpData:
        by_column = self.cost[columns], self.lower[columns], self.upper[columns]
        return LpData(*by_column, self.row_lower[rows], self.row_upper[rows])


class _Parked(NamedTuple):
    program: highspy.HighsLp
    basis: highspy.HighsBasis


class Answer(NamedTuple):
    status: Any
    values: Array = np.zeros(0)
    duals: Array = np.zeros(0)
    gap: float = 0.0
    """How far its objective may be above the least."""
    priced_at: Array | None = None
    """From a decomposition: the duals that prove its gap, even one of zero."""

    @property
    def bound_duals(self) -> Array | None:
        return self.duals if self.priced_at is None and not self.gap else self.priced_at

    @property
    def solved(self) -> bool:
        return self.status in (Status.kOptimal, Status.kModelEmpty)


def new_highs(seed: int) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("random_seed", seed)
    return highs


def _spare_highs(seed: int) -> highspy.Highs:
    """For a program that was parked."""
    try:
        highs = _SPARE.pop()
    except IndexError:
        highs = new_highs(seed)
    highs.setOptionValue("random_seed", seed)
    # Devex, since steepest-edge weights would have to be worked out anew each time.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    # A perturbation outweighs the tie-breaks, and taking it back needs a primal phase in most solves.
    highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
    return highs


def run(highs: highspy.Highs, expected: Sequence[Any]) -> Any:
    """Solve, and return the status. Where the numbers are extreme, one way may fail and another succeed."""
    highs.run()
    for option, value in _RETRIES:
        if highs.getModelStatus() in expected:
            break
        usual = highs.getOptionValue(option)[1]
        highs.clearSolver()
        highs.setOptionValue(option, value)
        highs.run()
        highs.setOptionValue(option, usual)
    return highs.getModelStatus()


def from_rows(rows: Sequence[tuple[np.ndarray, Array]], width: int) -> sparse.csr_array:
    """A matrix of one or more rows, each given as its columns and their values."""
    columns, values = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    starts = np.cumsum([0, *(len(part) for part, _ in rows)])
    return sparse.csr_array((values, columns, starts), shape=(len(rows), width))


class Simplex:
    def __init__(self, matrix: sparse.csc_array, seed: int) -> None:
        self._seed = seed
        self._solver: highspy.Highs | _Parked = new_highs(seed)
        by_row, by_column = np.zeros(matrix.shape[0]), np.zeros(0)
        self._sent = LpData(by_column, by_column, by_column, by_row, by_row)
        self.highs.addRows(len(by_row), by_row, by_row, 0, *np.zeros((2, 0), dtype=np.int32), np.zeros(0))
        self.add_entries(matrix)

    @property
    def highs(self) -> highspy.Highs:
        if isinstance(parked := self._solver, _Parked):
            self._solver = _spare_highs(self._seed)
            self._solver.passModel(parked.program)
            if parked.basis.valid:
                self._solver.setBasis(parked.basis)
        return self._solver

    def park(self) -> None:
        """Keep only the program and the basis until they are needed, in a twentieth of the memory."""
        if not isinstance(highs := self._solver, _Parked):
            self._solver = _Parked(highs.getLp(), highs.getBasis())
            _SPARE.append(highs)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For solves that the next one should not start from."""
        highs = self.highs
        basis, shape = highs.getBasis(), (highs.getNumRow(), highs.getNumCol())
        yield
        if basis.valid and shape == (highs.getNumRow(), highs.getNumCol()):
            highs.setBasis(basis)

    def add_columns(self, count: int) -> None:
        """Empty ones."""
        self.add_entries(sparse.csc_array((len(self._sent.row_lower), count)))

    def add_entries(self, matrix: sparse.csc_array) -> None:
        """As further columns."""
        count = matrix.shape[1]
        self.highs.addCols(
            count, *np.zeros((3, count)), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self._sent = LpData._make([*(np.pad(part, (0, count)) for part in self._sent[:3]), *self._sent[3:]])

    def add_rows(self, matrix: sparse.csr_array) -> None:
        free = np.full(matrix.shape[0], np.inf)
        self.highs.addRows(
            len(free), -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        sent = self._sent
        self._sent = sent._replace(
            row_lower=np.append(sent.row_lower, -free), row_upper=np.append(sent.row_upper, free)
        )

    def drop_rows(self, rows: np.ndarray) -> None:
        self.highs.deleteRows(len(rows), rows.astype(np.int32))
        sent = self._sent
        self._sent = sent._replace(
            row_lower=np.delete(sent.row_lower, rows), row_upper=np.delete(sent.row_upper, rows)
        )

    def basic_rows(self) -> np.ndarray:
        """After a solve."""
        basic = self.highs.getBasicVariables()[1]
        return np.asarray(-1 - basic[basic < 0])

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        change = self.highs.changeCoeff
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            change(*entry)

    def solve(self, problem: LpData) -> Answer:
        highs = self.highs
        self.send(problem)
        answer = Answer(run(highs, (Status.kOptimal, Status.kInfeasible, Status.kModelEmpty, *UNBOUNDED)))
        if not answer.solved:
            return answer
        solution = highs.getSolution()
        values, duals = (
            np.fromiter(part, float, len(part)) for part in (solution.col_value, solution.row_dual)
        )
        return answer._replace(values=values, duals=duals)

    def send(self, new: LpData) -> None:
        old, highs = self._sent, self.highs
        if len(at := _where(new.cost != old.cost)):
            highs.changeColsCost(len(at), at, new.cost[at])
        if len(at := _where((new.lower != old.lower) | (new.upper != old.upper))):
            highs.changeColsBounds(len(at), at, new.lower[at], new.upper[at])
        if len(at := _where((new.row_lower != old.row_lower) | (new.row_upper != old.row_upper))):
            highs.changeRowsBounds(len(at), at, new.row_lower[at], new.row_upper[at])
        self._sent = LpData(*(part.copy() for part in new))


def _where(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mask).astype(np.int32)
