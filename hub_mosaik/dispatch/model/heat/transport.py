"""Where the water of each step goes, and so what its temperature does to the later steps.

The network is taken as one line. A place's distance on it is the heat capacity that the sources send out
while water travels there. That does not depend on the load, as long as the consumers keep their shares of it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hub_mosaik.networks.heat.heat_flow import HeatFlow
from hub_mosaik.values import Array

_TRICKLE = 1e-6
"""As a share of all flow: what every node is taken to draw, so that each has a distance."""
_MOMENTS = np.array([0.125, 0.375, 0.625, 0.875])
"""Within a step, for its mean loss."""


class Transport:
    """Its slopes are by step and lag: what 1 K more at the sources, so many steps earlier, changes."""

    def __init__(self, flow: HeatFlow, draw_kg_per_s: Array, step_s: float, lags: int) -> None:
        """`draw_kg_per_s` is by step and node. The longest lag stands for all that are longer."""
        self._layout = layout = flow.layout
        sent_kg_per_s = np.maximum(draw_kg_per_s, 0.0).sum(axis=1) + 1e-9
        self.sent_kw_per_k = layout.cp_kj_per_kg_k * sent_kg_per_s
        self._passed = np.append(0.0, self.sent_kw_per_k.cumsum() * step_s)
        """kJ/K sent out by the start of each step, and by the end of the last."""
        earlier = np.arange(len(sent_kg_per_s))[:, None] - np.arange(lags + 1)
        earlier[:, -1] = 0
        self._passed_before = self._passed[np.maximum(earlier, 0)]

        shares = draw_kg_per_s.mean(axis=0) / sent_kg_per_s.mean()
        drawn, fed = (
            np.maximum(shares, 0.0) + _TRICKLE,
            np.maximum(-shares, 0.0) + _TRICKLE * layout.is_source,
        )
        fed *= drawn.sum() / fed.sum()
        carried = flow.hydraulics.flows((drawn - fed) * sent_kg_per_s.mean()) / sent_kg_per_s.mean()
        inlet, outlet = np.where(carried >= 0, (layout.start, layout.end), (layout.end, layout.start))
        carried, count = np.abs(carried) + _TRICKLE**2, len(drawn)
        # Where streams meet, their distances mix as their temperatures do.
        sides = np.append(outlet, np.arange(count)), np.append(inlet, np.arange(count))
        mixing = sparse.csc_matrix((np.append(-carried, np.bincount(outlet, carried, count) + fed), sides))
        self.distances: Array = spsolve(mixing, np.bincount(outlet, layout.capacity_kj_per_k, count))
        """By node, in kJ/K."""
        self._spans = self.distances[inlet] + np.outer([0.0, 1.0], layout.capacity_kj_per_k / carried)
        self._copies = 1
        if layout.spec.delta_k is not None:  # the return then follows the supply, on its way back
            back = np.maximum(2 * np.average(self.distances, weights=drawn) - self._spans[1], self._spans[0])
            self._spans = np.hstack([self._spans, self._spans - self._spans[0] + back])
            self._copies = 2

    def content_kwh_per_k(self) -> Array:
        """At each step's end."""
        return self._filled(self._layout.capacity_kj_per_k / 3600, self._passed[1:])

    def loss_kw_per_k(self) -> Array:
        moments = self._passed[:-1] + np.outer(_MOMENTS, np.diff(self._passed))
        return np.asarray(self._filled(self._layout.loss_kw_per_k, moments).mean(axis=0))

    def arrival_per_k(self, nodes: np.ndarray, since: Array | float = 0.0, share: float = 1.0) -> Array:
        """At one node in each step, as a mean over a `share` of the step that begins `since` into it."""
        layout, distances, sent = self._layout, self.distances[nodes], np.diff(self._passed)
        reach = (self._passed[:-1] + (since + share) * sent - distances)[:, None] - self._passed_before
        arrived = np.clip(reach / (share * sent[:, None]), 0.0, 1.0)
        cooling_per_s = layout.loss_kw_per_k.sum() / layout.capacity_kj_per_k.sum()
        kept = np.exp(-cooling_per_s * distances / self.sent_kw_per_k.mean())
        return np.asarray(np.diff(arrived, prepend=0.0) * kept[:, None])

    def passed(self, steps: np.ndarray | int) -> Array:
        """The distance that the window's first water has come, after so many steps."""
        return np.asarray(np.interp(steps, np.arange(len(self._passed)), self._passed))

    def _filled(self, by_pipe: Array, passed: Array) -> Array:
        """How much of something that is spread along the pipes lies where each lag's water is."""
        starts, ends = self._spans
        density = np.tile(by_pipe, self._copies) / (ends - starts)
        order = np.argsort(knots := np.append(starts, ends))
        knots, densities = knots[order], np.append(density, -density)[order].cumsum()
        up_to = np.append(0.0, (np.maximum(densities[:-1], 0.0) * np.diff(knots)).cumsum())
        reached = np.interp(passed[..., None] - self._passed_before, knots, up_to)
        return np.asarray(np.diff(reached, prepend=0.0))
