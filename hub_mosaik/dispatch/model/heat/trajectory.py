"""What a heat network does over a window, by the plant's own model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hub_mosaik.devices.parts.base import TOLERANCE
from hub_mosaik.networks.heat.heat_flow import HeatFlow, HeatStep
from hub_mosaik.networks.heat.state import HeatState
from hub_mosaik.networks.heat.valves import Conditions
from hub_mosaik.values import Array

_MOST_TURNS, _AGREEMENT = 4, 2e-4


class Operation(NamedTuple):
    """What a plan asks of the network."""

    supply_c: Array
    """By step."""
    exchange_kw: Array
    """By step and hub, positive where it draws."""

    def is_like(self, other: Operation) -> bool:
        return all(
            np.abs(ours - theirs).max(initial=0.0) < 1e-9 for ours, theirs in zip(self, other, strict=True)
        )


class HeatTrajectory(NamedTuple):
    """Arrays are by step, and then by node or pipe."""

    operation: Operation
    demand_kw: Array
    shares: Array
    """Of the sources' heat."""
    draw_kg_per_s: Array
    """Negative at a source."""
    supply_c: Array
    """By step, substep and node: a front that passes within a step may leave heat unserved."""
    largest_kg_per_s: Array
    """Of the means over the plant's steps."""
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
    plant_steps: int,
    substeps: int,
) -> HeatTrajectory:
    """`nodes` are those of the hubs. A step has `plant_steps`, each of `substeps` steps of `flow`."""
    layout, net_kw = flow.layout, np.zeros((len(conditions), len(flow.layout.nodes)))
    np.add.at(net_kw.T, nodes, operation.exchange_kw.T)
    # A node's hubs serve each other first.
    demand_kw = np.where(net_kw > TOLERANCE, net_kw, 0.0)
    shares = np.where(layout.is_source & (net_kw < -TOLERANCE), -net_kw, 0.0)
    idle = ~shares.any(axis=1)
    shares[idle, [*nodes[layout.is_source[nodes]], layout.is_source.argmax()][0]] = 1.0
    demand_kw[shares > 0] = 0.0
    shares /= shares.sum(axis=1, keepdims=True)
    steps: list[HeatStep] = []
    for now, demand, share in zip(conditions, demand_kw, shares, strict=True):
        for _ in range(plant_steps):
            steps += _shared_out(flow, state, now, demand, share, substeps)
            state = steps[-1].state

    def found(name: str) -> Array:
        values = np.array([getattr(step, name) for step in steps])
        return values.reshape(len(conditions), -1, *values.shape[1:])

    flows = found("flow_kg_per_s").reshape(len(conditions), plant_steps, substeps, -1).mean(axis=2)
    return HeatTrajectory(
        operation,
        demand_kw,
        shares,
        found("draw_kg_per_s").mean(axis=1),
        found("supply_c"),
        np.take_along_axis(flows, np.abs(flows).argmax(axis=1)[:, None], axis=1)[:, 0],
        found("pump_kw").mean(axis=1),
        found("fed_kw").mean(axis=1).sum(axis=1) - demand_kw.sum(axis=1),
        found("content_kwh")[:, -1],
    )


def _shared_out(
    flow: HeatFlow, state: HeatState, now: Conditions, demand_kw: Array, heat_shares: Array, substeps: int
) -> list[HeatStep]:
    """One step of the plant. A source whose return is colder gives its share of the heat with less flow."""
    flow_shares = heat_shares
    for _ in range(_MOST_TURNS):
        steps = [flow.step(state, now, demand_kw, flow_shares)]
        while len(steps) < substeps:
            steps.append(flow.step(steps[-1].state, now, demand_kw, flow_shares))
        if heat_shares.max() == 1:
            break
        lift_k = np.maximum(now.supply_c - np.mean([step.return_c for step in steps], axis=0), 1.0)
        before, flow_shares = flow_shares, heat_shares / lift_k / (heat_shares / lift_k).sum()
        if np.abs(flow_shares - before).max() <= _AGREEMENT:
            break
    return steps
