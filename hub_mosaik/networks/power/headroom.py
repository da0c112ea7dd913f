"""A proof, from one matrix product, that extra loads leave a grid within its limits.

Around the solution V₀ without them, ΔV = Y⁻¹·ΔI. While no voltage moves by more than δ, and so none is
below m = min |V₀| − δ, a node's current changes by |ΔI| ≤ (|ΔS| + δ·|S₀ / V₀|) / m. If the ΔV that this
allows stays within δ, the fixed-point map keeps that ball, and so has a solution in it (Brouwer).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hub_mosaik.networks.power.admittance import Admittance
from hub_mosaik.values import Array

_RADIUS_PU = 0.1
_NODES_AT_ONCE = 256


class Headroom:
    """It is cautious: where it proves nothing, the limits may still hold."""

    def __init__(
        self,
        grid: Admittance,
        impedance: Callable[[np.ndarray], np.ndarray],
        patterns_mva: Any,
        limits: tuple[Array, Array],
    ) -> None:
        """`patterns_mva` is the load of a unit of each input, by bus and input. `limits` are by output."""
        base, pq = grid.voltages, grid.pq
        least_pu = max(np.abs(base[pq]).min() - _RADIUS_PU, 1e-3)
        by_input = abs(grid.to_nodes @ patterns_mva).tocsr()[pq] / (grid.base_mva * least_pu)
        own = _RADIUS_PU * np.abs(grid.injection_pu / base)[pq] / least_pu
        outputs = grid.outputs(base[:, None], np.zeros((len(grid.nodes), 1)))[:-1, 0]
        room = np.minimum(outputs - limits[0], limits[1] - outputs)
        room = np.append(room, np.full(len(pq), _RADIUS_PU))
        moves = np.zeros((len(room), by_input.shape[1]))
        loaded = np.flatnonzero((own > 0) | (np.diff(by_input.indptr) > 0))
        for start in range(0, len(loaded), _NODES_AT_ONCE):
            nodes = loaded[start : start + _NODES_AT_ONCE]
            changes = np.zeros((len(base), len(nodes)), dtype=complex)
            changes[pq] = impedance((np.arange(len(pq))[:, None] == nodes).astype(complex))
            by_current = np.vstack([grid.most_change(changes), np.abs(changes[pq])])
            moves += by_current @ by_input[nodes]
            room -= by_current @ own[nodes]
        watched = np.isfinite(room) & (moves.any(axis=1) | (room < 0))
        self._moves, self._room = moves[watched], room[watched, None]

    def holds(self, inputs: Array) -> bool:
        """For every case of the inputs, which are by case and input."""
        return bool((self._moves @ np.abs(inputs.T) <= self._room).all())
