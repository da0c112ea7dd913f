"""Devices that take a stated share of their hub's deviation from the plan, before the hub balances."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeAlias

from hub_mosaik.devices.parts.base import TOLERANCE
from hub_mosaik.messages import Node
from hub_mosaik.plant.topology import Units
from hub_mosaik.plant.units import DeviceUnit

Shares: TypeAlias = Mapping[str, Mapping[str, float]]
"""By carrier and `<hub>.<device>`."""


def by_node(shares: Shares) -> Iterator[tuple[Node, dict[str, float]]]:
    """Each balance with its devices' shares, in the order stated: a later one absorbs by-products too."""
    for carrier, devices in shares.items():
        names = {tuple(key.split(".")): share for key, share in devices.items()}
        for hub in dict.fromkeys(hub for hub, _ in names):
            yield (hub, carrier), {name: share for (at, name), share in names.items() if at == hub}


def absorb(shares: Shares, units: Units, expected_lack_kw: Mapping[Node, float]) -> None:
    for node, by_name in by_node(shares):
        if (planned_kw := expected_lack_kw.get(node)) is None:
            continue
        members = list(units.at(node))
        deviation_kw = -sum(unit.flows_kw[node] for unit in members) - planned_kw
        if abs(deviation_kw) <= TOLERANCE:
            continue
        for unit in members:
            if isinstance(unit, DeviceUnit) and unit.name in by_name:
                low_kw, high_kw = unit.limits.low_kw, unit.limits.high_kw
                unit.setpoint_kw = unit.setpoint_for(node, by_name[unit.name] * deviation_kw, low_kw, high_kw)
                unit.flows_kw = unit.flows_at(unit.setpoint_kw)
