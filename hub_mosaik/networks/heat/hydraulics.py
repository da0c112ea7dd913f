"""Mass flows and pressures. Each return pipe carries back what its supply pipe brings."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spsolve

from hub_mosaik.errors import RunError
from hub_mosaik.networks.heat.layout import HeatLayout
from hub_mosaik.values import Array

PA_PER_BAR = 1e5
_MOST_NEWTON_STEPS = 100
_DENSE_UP_TO = 20_000
"""Entries of the matrix of rings, below which sparse algebra costs more than it saves."""


class Hydraulics:
    """A spanning tree carries what the nodes draw, and a flow round each ring evens out its drops."""

    def __init__(self, layout: HeatLayout) -> None:
        self._layout, count, water = layout, len(layout.nodes), layout.spec.water
        start, end = layout.start, layout.end
        graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), shape=(count, count))
        order, parent = depth_first_order(graph, int(np.argmax(layout.is_source)), directed=False)
        # In depth-first order each subtree is one run of nodes, so that its sum is a difference of two sums.
        size = np.ones(count, dtype=np.intp)
        for node in order[:0:-1]:
            size[parent[node]] += size[node]
        self._order, self._rank = order, np.argsort(order)
        joining = {
            frozenset(ends): at for at, ends in enumerate(zip(start.tolist(), end.tolist(), strict=True))
        }
        children = order[1:]
        self._tree = np.array([joining[frozenset((node, parent[node]))] for node in children], dtype=np.intp)
        self._outwards = np.where(end[self._tree] == children, 1.0, -1.0)
        self._past = np.arange(1, count) + size[children]
        self._chords = np.setdiff1d(np.arange(len(start)), self._tree)
        rings = sparse.vstack([sparse.csr_matrix((0, len(start))), *map(self._ring, self._chords)]).tocsr()
        self._rings = rings.toarray() if math.prod(rings.shape) <= _DENSE_UP_TO else rings
        area_m2 = math.pi / 4 * layout.diameter_m**2
        self._reynolds_per_flow = layout.diameter_m / (area_m2 * water.viscosity_pa_s)
        self._pa_per_flow2 = layout.length_m / (2 * water.density_kg_per_m3 * layout.diameter_m * area_m2**2)
        self._roughness = 0.27 * layout.roughness_m / layout.diameter_m

    def _ring(self, chord: int) -> sparse.csr_matrix:
        """1 kg/s along a pipe that is not in the tree, and back through the tree."""
        draw = np.zeros(len(self._order))
        draw[[self._layout.start[chord], self._layout.end[chord]]] = 1.0, -1.0
        flows = self._through_tree(draw)
        flows[chord] = 1.0
        return sparse.csr_matrix(flows)

    def _through_tree(self, draw_kg_per_s: Array) -> Array:
        sums, flows = draw_kg_per_s[self._order].cumsum(), np.zeros(len(self._layout.pipes))
        flows[self._tree] = self._outwards * (sums[self._past - 1] - sums[:-1])
        return flows

    def flows(self, draw_kg_per_s: Array, near_kg_per_s: Array | None = None) -> Array:
        """By pipe, from its start to its end. The draws sum to zero. `near` is where the search begins."""
        flows, rings = self._through_tree(draw_kg_per_s), self._rings
        if not len(self._chords) or not (largest := np.abs(flows).max()):
            return flows
        if near_kg_per_s is not None:
            flows = flows + near_kg_per_s[self._chords] @ rings
        for tried in range(_MOST_NEWTON_STEPS):
            size = np.abs(flows) + 1e-12
            resistance = self._resistance(size)
            slope = (1.001 * self._resistance(1.001 * size) - resistance) / 0.001
            # Newton's method may swing across the steep rise from laminar to turbulent friction.
            slope = np.maximum(slope, resistance * (1 if tried < 10 else 4))
            open_pa = rings @ (resistance * flows)
            if isinstance(rings, np.ndarray):
                change = np.linalg.solve((rings * slope) @ rings.T, open_pa)
            else:
                change = np.atleast_1d(spsolve((rings.multiply(slope) @ rings.T).tocsc(), open_pa))
            flows = flows - change @ rings
            if np.abs(change).max() <= 1e-6 * largest:
                return np.asarray(flows)
        raise RunError("the flows round the heat network's rings did not converge")

    def _resistance(self, size_kg_per_s: Array) -> Array:
        """Pa for each kg/s: Darcy-Weisbach, with Churchill's (1977) friction factor for all regimes."""
        # Below a Reynolds number of 1 the resistance is the laminar one, whatever the flow.
        reynolds = np.maximum(self._reynolds_per_flow * size_kg_per_s, 1.0)
        turbulent = (2.457 * np.log((7 / reynolds) ** 0.9 + self._roughness)) ** 16 + (37530 / reynolds) ** 16
        friction = 8 * ((8 / reynolds) ** 12 + turbulent**-1.5) ** (1 / 12)
        return np.asarray(friction * self._pa_per_flow2 * reynolds / self._reynolds_per_flow)

    def drops_bar(self, flow_kg_per_s: Array) -> Array:
        """By node: what supply and return lose together, between the first source and there."""
        along = self._outwards * (self._resistance(np.abs(flow_kg_per_s)) * flow_kg_per_s)[self._tree]
        count = len(self._order)
        changes = np.concatenate([[0.0], along]) - np.bincount(self._past, along, count + 1)[:count]
        return np.asarray(2 * changes.cumsum()[self._rank] / PA_PER_BAR)

    def heads_bar(self, draw_kg_per_s: Array, flow_kg_per_s: Array) -> Array:
        """By node: supply less return pressure, when the worst placed consumer has just enough."""
        if not (drawing := draw_kg_per_s > 0).any():
            return np.zeros(len(draw_kg_per_s))
        drops_bar = self.drops_bar(flow_kg_per_s)
        return np.asarray(self._layout.spec.consumer_drop_bar + drops_bar[drawing].max() - drops_bar)

    def pump_kw(self, draw_kg_per_s: Array, flow_kg_per_s: Array, heads_bar: Array | None = None) -> float:
        """Each source lifts its own flow by the head at its node."""
        spec = self._layout.spec
        heads_bar = self.heads_bar(draw_kg_per_s, flow_kg_per_s) if heads_bar is None else heads_bar
        lifted = float(np.maximum(-draw_kg_per_s, 0.0) @ heads_bar)
        return lifted * PA_PER_BAR / spec.water.density_kg_per_m3 / spec.pump_efficiency / 1000
