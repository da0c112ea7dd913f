"""What it costs a hub to make one more kWh of a carrier."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from hub_mosaik.messages import Node
from hub_mosaik.plant.units import DeviceUnit


class MeritOrder:
    """Prices converters by their inputs, less what their other outputs would cost to buy."""

    def __init__(self, converters: Iterable[DeviceUnit], buy_prices: Mapping[str, float]) -> None:
        self._buy_prices = buy_prices
        self._margins = {unit: margin for unit in converters if (margin := _margin(unit))}
        self._made: dict[Node, float] = {}
        # Each round follows chains of converters one link further: gas to heat, heat to cooling.
        for _ in range(4):
            before = dict(self._made)
            for unit, (flows_kw, _money) in self._margins.items():
                for node, flow_kw in flows_kw.items():
                    if flow_kw > 0:
                        self._made[node] = min(self._made.get(node, math.inf), self.cost(unit, node))
            if self._made == before:
                break

    def price(self, node: Node) -> float:
        """The carrier's price if it is supplied; else the cheapest way to make it, or infinity."""
        return self._buy_prices.get(node[1], self._made.get(node, math.inf))

    def cost(self, unit: DeviceUnit, node: Node) -> float:
        """Of a kWh into `node` from this converter; infinite if it does not make that carrier."""
        return self._cost_per_kwh(node, *self._margins.get(unit, ({}, 0.0)))

    def cost_of_starting(self, unit: DeviceUnit, node: Node, lack_kw: float) -> float:
        """Of each kWh that is lacking, from a converter that is off: its start and least load count."""
        setpoint_kw = unit.setpoint_for(node, lack_kw, 0.0, unit.limits.high_kw)
        flows_kw, money = _change(unit, 0.0, setpoint_kw)
        return self._cost_per_kwh(node, {**flows_kw, node: min(flows_kw[node], lack_kw)}, money)

    def _cost_per_kwh(self, node: Node, flows_kw: Mapping[Node, float], money: float) -> float:
        if flows_kw.get(node, 0.0) <= 0:
            return math.inf
        for other, flow_kw in flows_kw.items():
            if flow_kw < 0:
                money -= flow_kw * self.price(other)
            elif other != node:
                money -= flow_kw * self._buy_prices.get(other[1], 0.0)
        return money / flows_kw[node]


def _margin(unit: DeviceUnit) -> tuple[dict[Node, float], float] | None:
    """The change over the unit's range of set-points."""
    low_kw, high_kw = unit.limits.low_kw, unit.limits.high_kw
    if high_kw <= low_kw:
        return None
    return _change(unit, low_kw, high_kw if math.isfinite(high_kw) else low_kw + 1.0)


def _change(unit: DeviceUnit, low_kw: float, high_kw: float) -> tuple[dict[Node, float], float]:
    """In flows and in money an hour, from one set-point to another."""
    low, high = unit.outcome_at(low_kw), unit.outcome_at(high_kw)
    flows_kw = {(unit.hub, carrier): kw - low.flows_kw[carrier] for carrier, kw in high.flows_kw.items()}
    return flows_kw, sum(high.costs_per_h.values()) - sum(low.costs_per_h.values())
