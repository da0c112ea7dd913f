"""What a heat network does over a window, by the plant's own model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hub_mosaik.networks.heat.heat_flow import HeatFlow
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.networks.heat.valves import Conditions
from hub_mosaik.values import Array


class Operation(NamedTuple):
    """What a plan asks of the network."""

    supply_c: Array
    """By step."""
    exchange_kw: Array
    """By step and hub, positive where it draws."""

    def is_like(self, other: Operation) -> bool:
        return all(
            np.abs(ours - theirs).max(initial=0.0) < 1e-6 for ours, theirs in zip(self, other, strict=True)
        )


class HeatTrajectory(NamedTuple):
    """Arrays are by step, and then by node or pipe. Extremes are among the plant's steps within it."""

    operation: Operation
    demand_kw: Array
    shares: Array
    """Of the sources' flow."""
    draw_kg_per_s: Array
    """Negative at a source."""
    coldest_c: Array
    """On the supply side."""
    largest_kg_per_s: Array
    pump_kw: Array
    taken_kw: Array
    """What the sources feed in, less what the other hubs ask for."""
    content_kwh: Array
    """At the step's end."""


def roll_forward(
    flow: HeatFlow,
    state: HeatState,
    conditions: Sequence[Conditions],
    operation: Operation,
    nodes: np.ndarray,
    repeats: int,
) -> HeatTrajectory:
    """`nodes` are those of the hubs. A step of the plan lasts `repeats` steps of `flow`."""
    layout, exchange_kw = flow.layout, operation.exchange_kw
    demand_kw, shares = np.zeros((2, len(conditions), len(layout.nodes)))
    np.add.at(demand_kw.T, nodes, np.where(exchange_kw > 1e-9, exchange_kw, 0.0).T)
    np.add.at(shares.T, nodes, np.maximum(-exchange_kw, 0.0).T)
    shares *= layout.is_source
    with_hubs = layout.is_source & np.isin(np.arange(len(layout.nodes)), nodes)
    shares[shares.sum(axis=1) < 1e-9] = with_hubs if with_hubs.any() else layout.is_source
    shares /= shares.sum(axis=1, keepdims=True)
    steps = []
    for now, demand, share in zip(conditions, demand_kw, shares, strict=True):
        for _ in range(repeats):
            steps.append(flow.step(state, now, demand, share))
            state = steps[-1].state

    def found(name: str) -> Array:
        values = np.array([getattr(step, name) for step in steps])
        return values.reshape(len(conditions), repeats, *values.shape[1:])

    flows = found("flow_kg_per_s")
    return HeatTrajectory(
        operation,
        demand_kw,
        shares,
        found("draw_kg_per_s").mean(axis=1),
        found("supply_c").min(axis=1),
        np.take_along_axis(flows, np.abs(flows).argmax(axis=1)[:, None], axis=1)[:, 0],
        found("pump_kw").mean(axis=1),
        found("fed_kw").mean(axis=1).sum(axis=1) - demand_kw.sum(axis=1),
        found("content_kwh")[:, -1],
    )
