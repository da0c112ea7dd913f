"""A mixed-integer program on its own, and HiGHS's branch and bound for it."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hub_mosaik.dispatch.engine.discrete import FRACTION, OVERLAP_KW, DiscreteDecisions
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.engine.ring import Indices
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.dispatch.engine.simplex import LpData, Simplex, Status
from hub_mosaik.values import Array

# Windows close within a few dozen nodes, so restarts, strong branching and most sub-MIPs cost more than
# they save.
_LEAN_SEARCH = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": FRACTION,
}
_MAX_ROUNDS = 3


class Milp(NamedTuple):
    matrix: sparse.csr_array
    data: LpData
    """With finite upper bounds on the columns of the pairs."""
    steps: np.ndarray
    """By column, from the window's start."""
    is_integer: NDArray[np.bool_]
    first: sparse.csr_array
    """By exclusive pair, the sum of one side."""
    second: sparse.csr_array

    @property
    def leading_columns(self) -> np.ndarray:
        """By pair, one of its columns."""
        return np.asarray(self.first.indices[self.first.indptr[:-1]])

    def part(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> Milp:
        """All in rising order. Entries in other columns are left out."""
        first, second = (_block(side, pairs, columns) for side in (self.first, self.second))
        by_column = self.steps[columns], self.is_integer[columns]
        return Milp(
            _block(self.matrix, rows, columns), self.data.part(rows, columns), *by_column, first, second
        )

    def overlapping(self, values: Array) -> NDArray[np.bool_]:
        return np.asarray(np.minimum(self.first @ values, self.second @ values) > OVERLAP_KW)

    def open_columns(self, values: Array) -> np.ndarray:
        """One for each choice that is not made."""
        fractional = self.is_integer & (np.abs(values - np.round(values)) > FRACTION)
        return np.append(np.flatnonzero(fractional), self.leading_columns[self.overlapping(values)])


def window_milp(lp: Relaxation, choices: DiscreteDecisions, slots: Indices) -> Milp:
    """With the choices in these slots."""
    pairs, width = choices.pairs(slots), len(lp.lower)
    is_integer = np.zeros(width, dtype=bool)
    is_integer[choices.integers(slots)] = True
    sides = (side[pairs] for side in choices.sides)
    first, second = (sparse.csr_array((s.data, s.indices, s.indptr), (len(pairs), width)) for s in sides)
    data = lp.problem(*lp.boxed(lp.lower, lp.upper))
    return Milp(lp.whole(), data, lp.steps_of_columns(), is_integer, first, second)


class Found(NamedTuple):
    values: Array
    bound: float
    binaries: int
    firm: NDArray[np.bool_]
    """By pair: whether it had a binary."""


def solve_milp(
    milp: Milp, relaxed: Array, start: Array | None, gap: float, settings: Settings, deadline: float
) -> Found | None:
    """With binaries for the pairs only in the steps where one overlaps, beginning with those of `relaxed`."""
    steps, found = milp.steps[milp.leading_columns], None
    firm = np.isin(steps, steps[milp.overlapping(relaxed)])
    for done in range(_MAX_ROUNDS + 1):
        if not (found := branch(milp, firm, start, gap, settings, deadline)):
            break
        if not (overlapping := milp.overlapping(found.values) & ~firm).any():
            break
        firm = firm | np.isin(steps, steps[overlapping]) | (done == _MAX_ROUNDS - 1)
    return found


def as_highs(milp: Milp, firm: NDArray[np.bool_], seed: int) -> tuple[highspy.Highs, np.ndarray]:
    """And its integer columns. Each `firm` pair gets a binary, which is 1 where its first side may run."""
    first, second, data = milp.first[firm], milp.second[firm], milp.data
    width, added = len(data.cost), first.shape[0]
    integers = np.append(np.flatnonzero(milp.is_integer), np.arange(width, width + added)).astype(np.int32)
    simplex = Simplex(milp.matrix.tocsc(), seed)
    simplex.send(data)
    highs = simplex.highs
    if added:
        first_most, second_most = first @ data.upper, second @ data.upper
        blocks: Any = [[first, sparse.diags_array(-first_most)], [second, sparse.diags_array(second_most)]]
        rows, limits = sparse.block_array(blocks).tocsr(), np.append(np.zeros(added), second_most)
        highs.addVars(added, np.zeros(added), np.ones(added))
        highs.addRows(2 * added, limits - np.inf, limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    kinds = np.full(len(integers), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
    highs.changeColsIntegrality(len(integers), integers, kinds)
    return highs, integers


def branch(
    milp: Milp, firm: NDArray[np.bool_], start: Array | None, gap: float, settings: Settings, deadline: float
) -> Found | None:
    """To within an absolute `gap`. With no `start` to fall back on, it goes on until it has a solution."""
    (highs, integers), data = as_highs(milp, firm, settings.seed), milp.data
    for option, value in {**_LEAN_SEARCH, "mip_abs_gap": 0.9 * gap}.items():
        highs.setOptionValue(option, value)
    if start is not None and len(integers):
        highs.setOptionValue("mip_max_nodes", settings.max_nodes)
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.01))
        values = np.append(
            start.clip(data.lower, data.upper), (milp.first @ start >= milp.second @ start)[firm]
        )
        highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    highs.run()
    info = highs.getInfo()
    failed = highs.getModelStatus() == Status.kInfeasible or not math.isfinite(info.objective_function_value)
    if failed or (not len(integers) and highs.getModelStatus() != Status.kOptimal):
        return None
    bound = info.mip_dual_bound if len(integers) else info.objective_function_value
    return Found(np.array(highs.getSolution().col_value)[: len(data.cost)], bound, len(integers), firm)


def _block(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """In a time that does not grow with the matrix's width."""
    entries = matrix[rows].tocoo()
    at = columns.searchsorted(entries.col).clip(max=len(columns) - 1)
    kept = columns[at] == entries.col
    return sparse.csr_array((entries.data[kept], (entries.row[kept], at[kept])), (len(rows), len(columns)))
