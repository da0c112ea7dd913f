"""A fast power flow for grids of constant-power loads: V = V₀ + Y⁻¹ · conj(S / V)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import splu

from hub_mosaik.networks.admittance import Admittance
from hub_mosaik.networks.grid_sources import Net

_MAX_ITERATIONS = 80
_DENSE_NODES = 250
_NOT_COVERED = ("controller", "gen", "dcline", "xward", "svc", "tcsc", "ssc", "vsc")


def not_covered(net: Net) -> list[str]:
    """What the grid has that this method cannot solve."""
    found = [table for table in _NOT_COVERED if table in net and net[table].in_service.any()]
    if net.load.filter(regex="^const_.*_percent$").to_numpy().any():
        found.append("voltage-dependent load")
    return found


class FixedPoint:
    """Iterates on pandapower's own admittance matrix, which is factorised once."""

    def __init__(self, grid: Admittance) -> None:
        self._grid = grid
        inner = grid.matrix[grid.pq]
        factors = splu(inner[:, grid.pq].tocsc())
        self._no_load = -factors.solve(inner[:, grid.slack] @ grid.voltages[grid.slack])[:, None]
        self._impedance: Callable[[np.ndarray], np.ndarray] = factors.solve
        if len(grid.pq) <= _DENSE_NODES:
            self._impedance = factors.solve(np.eye(len(grid.pq), dtype=complex)).__matmul__

    def solve(self, load_mva: np.ndarray, tolerance_pu: float) -> np.ndarray:
        """Voltages by node and case, for extra loads by bus and case. NaN where a case does not settle."""
        grid = self._grid
        power_pu = (grid.injection_pu[:, None] - grid.to_nodes @ load_mva / grid.base_mva)[grid.pq]
        voltages = np.repeat(grid.voltages[:, None], load_mva.shape[1], axis=1)
        free = voltages[grid.pq]
        for _ in range(_MAX_ITERATIONS):
            previous, free = free, self._no_load + self._impedance(np.conj(power_pu / free))
            change_pu = np.abs(free - previous)
            if change_pu.max() < tolerance_pu:
                break
        voltages[grid.pq] = free
        voltages[:, ~(change_pu.max(axis=0) < tolerance_pu)] = np.nan
        return voltages
