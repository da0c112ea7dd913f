"""One call of HiGHS's branch and bound."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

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
    "mip_feasibility_tolerance": 1e-7,
}


class Milp(NamedTuple):
    matrix: sparse.csr_array
    data: LpData
    """With finite upper bounds on the columns of the pairs."""
    integers: np.ndarray
    sides: tuple[sparse.csr_array, sparse.csr_array]
    """Each sums one side of every exclusive pair that gets a binary."""


class Found(NamedTuple):
    values: Array
    bound: float
    binaries: int


def solve_milp(
    milp: Milp, start: Array | None, gap: float, settings: Settings, deadline: float
) -> Found | None:
    """To within an absolute `gap`. With no `start` to fall back on, it goes on until it has a solution."""
    (first, second), data = milp.sides, milp.data
    width, added = len(data.cost), first.shape[0]
    integers = np.append(milp.integers, np.arange(width, width + added)).astype(np.int32)
    if not len(integers):
        return None
    simplex = Simplex(milp.matrix.tocsc(), settings.seed)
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
    for option, value in {**_LEAN_SEARCH, "mip_abs_gap": 0.9 * gap}.items():
        highs.setOptionValue(option, value)
    if start is not None:
        highs.setOptionValue("mip_max_nodes", settings.max_nodes)
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.01))
        values = np.append(start.clip(data.lower, data.upper), first @ start >= second @ start)
        highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    highs.run()
    info = highs.getInfo()
    if highs.getModelStatus() == Status.kInfeasible or not math.isfinite(info.objective_function_value):
        return None
    return Found(np.array(highs.getSolution().col_value)[:width], info.mip_dual_bound, len(integers))
