"""A fast power flow for grids of constant-power loads: V = V₀ + Y⁻¹ · conj(S / V)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import splu

from hub_mosaik.networks.power.admittance import Admittance

_MAX_ITERATIONS = 80
_DENSE_NODES = 250


class FixedPoint:
    """Iterates on pandapower's own admittance matrix, which is factorised once."""

    def __init__(self, grid: Admittance) -> None:
        self._grid = grid
        inner = grid.matrix[grid.pq]
        factors = splu(inner[:, grid.pq].tocsc())
        self._no_load = -factors.solve(inner[:, grid.slack] @ grid.voltages[grid.slack])[:, None]
        self.voltages_for: Callable[[np.ndarray], np.ndarray] = factors.solve
        """Y⁻¹ times currents, by load node and case."""
        small = len(grid.pq) <= _DENSE_NODES
        self._impedance = factors.solve(np.eye(len(grid.pq), dtype=complex)) if small else None
        self._loaded = np.zeros(len(grid.pq), dtype=bool)
        """The nodes that have had a load so far. The others only follow, so need no iterating."""
        self._blocks = np.zeros((0, 0)), np.zeros((len(grid.pq), 0))
        """The impedance from those nodes to themselves, and to all."""

    def solve(self, load_mva: np.ndarray, tolerance_pu: float) -> np.ndarray:
        """Voltages by node and case, for extra loads by bus and case. NaN where a case does not settle."""
        grid = self._grid
        power_pu = (grid.injection_pu[:, None] - grid.to_nodes @ load_mva / grid.base_mva)[grid.pq]
        voltages = grid.voltages[:, None].repeat(load_mva.shape[1], axis=1)
        start = voltages[grid.pq]
        if self._impedance is None:
            voltages[grid.pq], _, settled = _iterate(
                self._no_load, self.voltages_for, power_pu, start, tolerance_pu
            )
        else:
            loaded = self._loaded | power_pu.any(axis=1)
            if (loaded != self._loaded).any():
                self._loaded, to_all = loaded, self._impedance[:, loaded]
                self._blocks = np.ascontiguousarray(to_all[loaded]), np.ascontiguousarray(to_all)
            among, to_all = self._blocks
            _, currents, settled = _iterate(
                self._no_load[loaded], among.__matmul__, power_pu[loaded], start[loaded], tolerance_pu
            )
            voltages[grid.pq] = self._no_load + to_all @ currents
        voltages[:, ~settled] = np.nan
        return voltages


def _iterate(
    no_load: np.ndarray,
    impedance: Callable[[np.ndarray], np.ndarray],
    power_pu: np.ndarray,
    voltages: np.ndarray,
    tolerance_pu: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The voltages, the currents that give them, and for each case whether it settled."""
    for _ in range(_MAX_ITERATIONS):
        currents = np.conj(power_pu / voltages)
        previous, voltages = voltages, no_load + impedance(currents)
        change_pu = np.abs(voltages - previous)
        if change_pu.max(initial=0.0) < tolerance_pu:
            break
    return voltages, currents, change_pu.max(axis=0, initial=0.0) < tolerance_pu
