"""The temperatures at which water leaves the nodes."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import splu

from hub_mosaik.networks.heat.layout import HeatLayout, Indices, Mask
from hub_mosaik.networks.heat.plug_flow import Passage
from hub_mosaik.values import Array

_DENSE_UP_TO = 150


class Mixing:
    """Each node has two sides: all the supply sides come first, and then the return sides.

    What flows into a side mixes, so all their temperatures follow from one sparse linear system.
    """

    def __init__(self, layout: HeatLayout) -> None:
        nodes = len(layout.nodes)
        self._count, self._sides = 2 * nodes, np.arange(2 * nodes)
        self._start = np.concatenate([layout.start, layout.end + nodes])
        self._end = np.concatenate([layout.end, layout.start + nodes])
        self._opposite = np.roll(self._sides, nodes)
        self._pipes_at = np.bincount(np.concatenate([self._start, self._end]))

    def ends(self, forward: Mask) -> tuple[Indices, Indices]:
        """By pipe, the sides at its inlet and at its outlet."""
        return np.where(forward, self._start, self._end), np.where(forward, self._end, self._start)

    def solve(
        self,
        passage: Passage,
        ends: tuple[Indices, Indices],
        crossing_kw_per_k: Array,
        follows: Mask,
        added_k: Array,
    ) -> Array:
        """By side. What crosses to one arrives at `added_k`, plus the opposite side's if it `follows`."""
        (inlet, outlet), count, flow_kw_per_k = ends, self._count, passage.flow_kw_per_k
        inflow = np.bincount(outlet, flow_kw_per_k, count) + crossing_kw_per_k
        known_k = np.bincount(outlet, flow_kw_per_k * passage.offset_k, count) + crossing_kw_per_k * added_k
        if (still := inflow == 0).any():
            resting_k = np.bincount(outlet, passage.resting_k[:, 0], count)
            resting_k += np.bincount(inlet, passage.resting_k[:, 1], count)
            inflow, known_k = np.where(still, self._pipes_at, inflow), np.where(still, resting_k, known_k)
        rows = np.concatenate([self._sides, outlet, self._sides])
        columns = np.concatenate([self._sides, inlet, self._opposite])
        entries = np.concatenate([inflow, -flow_kw_per_k * passage.gain, -crossing_kw_per_k * follows])
        entries, known_k = entries / inflow[rows], known_k / inflow
        if count <= _DENSE_UP_TO:
            summed = np.asarray(np.bincount(columns * count + rows, entries, count**2), dtype=np.float64)
            matrix = summed.reshape(count, count).T
            return np.asarray(dgesv(matrix, known_k, overwrite_a=True)[2])
        used = entries != 0
        system = sparse.csc_matrix((entries[used], (rows[used], columns[used])), shape=(count, count))
        return np.asarray(splu(system, permc_spec="MMD_AT_PLUS_A", panel_size=1, relax=1).solve(known_k))
