"""A heat network's trajectory, with what a departure from it would change."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hub_mosaik.dispatch.model.heat.trajectory import HeatTrajectory
from hub_mosaik.dispatch.model.heat.transport import Transport
from hub_mosaik.networks.heat.heat_flow import HeatFlow
from hub_mosaik.networks.heat.valves import Conditions, serving_c
from hub_mosaik.values import Array

KEPT_SHARE = 0.3
"""Of a margin, what must be left in the plant's own model for a plan to be accepted."""
_NUDGE = 1e-3
"""As a share of all flow."""


def pipe_shares(flow: HeatFlow, draw_kg_per_s: Array, nodes: np.ndarray) -> Array:
    """By pipe and node: how much passes of a further flow from the first source to there."""
    more_kg_per_s = _NUDGE * (np.abs(draw_kg_per_s).sum() or 1.0)
    source, before = int(flow.layout.is_source.argmax()), flow.hydraulics.flows(draw_kg_per_s)
    shares = np.zeros((len(before), len(draw_kg_per_s)))
    for node in np.unique(nodes).tolist():
        nudged = draw_kg_per_s.copy()
        nudged[node] += more_kg_per_s
        nudged[source] -= more_kg_per_s
        shares[:, node] = (flow.hydraulics.flows(nudged, before) - before) / more_kg_per_s
    return shares.round(6)


class HeatSlopes:
    """Arrays are by step first. A zone is a set of nodes whose temperatures are taken to move alike."""

    def __init__(
        self,
        flow: HeatFlow,
        trajectory: HeatTrajectory,
        conditions: list[Conditions],
        zones: list[np.ndarray],
        step_s: float,
        lags: int,
    ) -> None:
        self._flow, self.trajectory, self._zones = flow, trajectory, zones
        self._step_s, self._lags, layout = step_s, lags, flow.layout
        least_c = np.array([serving_c(layout, now) for now in conditions])
        has_valves = layout.spec.return_c is not None
        arriving_c = np.maximum(trajectory.supply_c.mean(axis=1), least_c)
        if not has_valves:
            arriving_c = trajectory.operation.supply_c[:, None]
        drop_k = np.broadcast_to(arriving_c - np.array([[now.cooled_c] for now in conditions]), least_c.shape)
        self._kg_per_kj = 1 / (layout.cp_kj_per_kg_k * drop_k)
        wanted_kg_per_s = trajectory.demand_kw * self._kg_per_kj
        regulates = (wanted_kg_per_s > layout.bypass_kg_per_s) & has_valves
        self._draw_per_k = -wanted_kg_per_s / drop_k * regulates
        self._spare_k = trajectory.supply_c - np.where(trajectory.demand_kw > 0, least_c, -np.inf)[:, None]

    @cached_property
    def transport(self) -> Transport:
        return Transport(self._flow, self.trajectory.draw_kg_per_s, self._step_s, self._lags)

    def spare_k(self, zone: int, substeps: np.ndarray) -> Array:
        """How far a zone stays above its least temperatures in some substeps, wherever heat is drawn."""
        return np.asarray(self._spare_k[:, substeps[:, None], self._zones[zone]].min(axis=(1, 2)))

    def coldest(self, zone: int, substeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The node and the substep that decide that."""
        nodes = self._zones[zone]
        worst = self._spare_k[:, substeps[:, None], nodes].reshape(len(self._spare_k), -1).argmin(axis=1)
        return nodes[worst % len(nodes)], substeps[worst // len(nodes)]

    def spare_per_k(self, zone: int, substeps: np.ndarray) -> Array:
        """By lag."""
        (nodes, when), count = self.coldest(zone, substeps), self._spare_k.shape[1]
        return self.transport.arrival_per_k(nodes, when / count, 1 / count)

    def arrival_per_k(self, zone: int) -> Array:
        """By lag, for the zone's largest consumer."""
        nodes = self._zones[zone]
        return self.transport.arrival_per_k(nodes[self.trajectory.demand_kw[:, nodes].argmax(axis=1)])

    @cached_property
    def margin_share(self) -> Array:
        """Of a limit's margin, what a step keeps. Water that has already left can no longer be warmed."""
        if not self._zones:
            return np.ones(len(self._spare_k))
        steps = np.arange(len(self._spare_k))
        return np.where(self.transport.passed(steps) < self._furthest, KEPT_SHARE, 1.0)

    @cached_property
    def _furthest(self) -> float:
        return float(self.transport.distances[self.trajectory.demand_kw.any(axis=0)].max(initial=0.0))

    @cached_property
    def under_way(self) -> np.ndarray:
        """The steps most of whose water has not reached the last consumer by the window's end."""
        steps = len(self._spare_k)
        return np.asarray(
            self.transport.passed(steps) - self.transport.passed(np.arange(steps) + 0.5) < self._furthest
        )

    def of_pipes(self, pipes: np.ndarray, nodes: np.ndarray) -> Array:
        """By pipe, its kg/s for each kW drawn at each of some nodes, and then for each K in a zone."""
        trajectory, sources = self.trajectory, np.flatnonzero(self._flow.layout.is_source)
        every = np.concatenate([sources, nodes, *self._zones])
        shares = pipe_shares(self._flow, trajectory.draw_kg_per_s.mean(axis=0), every)[pipes]
        # Whatever is drawn comes from all sources, by their shares.
        from_sources = (trajectory.shares[:, sources] @ shares[:, sources].T)[:, :, None]
        per_kw = (shares[:, nodes] - from_sources) * self._kg_per_kj[:, None, nodes]
        per_k = np.zeros((*per_kw.shape[:2], len(self._zones)))
        for at, zone in enumerate(self._zones):
            per_k[:, :, at] = self._draw_per_k[:, zone] @ shares[:, zone].T
            per_k[:, :, at] -= from_sources[:, :, 0] * self._draw_per_k[:, zone].sum(axis=1, keepdims=True)
        return np.concatenate([per_kw, per_k], axis=2)

    def of_pumps(self, nodes: np.ndarray) -> Array:
        """The same for the pumps' kW, if all flows grow alike."""
        trajectory, hydraulics = self.trajectory, self._flow.hydraulics
        per_kg_per_s = np.zeros((len(trajectory.pump_kw), 1))
        for step, draw in enumerate(trajectory.draw_kg_per_s):
            if (more_kg_per_s := _NUDGE * np.maximum(draw, 0.0).sum()) > 0:
                flows = trajectory.largest_kg_per_s[step]
                before, after = (hydraulics.pump_kw(draw * by, flows * by) for by in (1.0, 1 + _NUDGE))
                per_kg_per_s[step] = (after - before) / more_kg_per_s
        drawing = ~self._flow.layout.is_source[nodes]
        by_zone = np.array([self._draw_per_k[:, zone].sum(axis=1) for zone in self._zones])
        per_k = per_kg_per_s * by_zone.reshape(-1, len(per_kg_per_s)).T
        return np.hstack([per_kg_per_s * self._kg_per_kj[:, nodes] * drawing, per_k])
