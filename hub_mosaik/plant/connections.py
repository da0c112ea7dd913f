"""The hubs' connections to the supplies, which take up all that they can before any device moves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hub_mosaik.plant.balancing import ROUNDING_KW, Balance, Balancing
from hub_mosaik.plant.metering import OpenMeter
from hub_mosaik.plant.roster import Roster, Units
from hub_mosaik.plant.timetable import Actual, Timetable
from hub_mosaik.plant.units import Node
from hub_mosaik.values import Array


class Settled(NamedTuple):
    """Arrays are by the roster's node."""

    exchange_kw: Array
    unserved_kw: Array
    spilled_kw: Array
    balances: dict[Node, Balance]
    """Empty if the exchange alone closed them all."""


class Connections:
    def __init__(self, roster: Roster) -> None:
        case, actual = roster.case, Actual()
        self._nodes, self._meter_count = roster.nodes, len(case.meters)
        meter_of = {(hub, meter.carrier): at for at, meter in enumerate(case.meters) for hub in meter.hubs}
        self._meter_of = np.array([meter_of.get(node, len(case.meters)) for node in roster.nodes], dtype=int)
        self._held_keys = {
            f"{hub}.exchange.{carrier}": roster.position[hub, carrier] for hub, carrier in meter_of
        }
        limits = [
            actual.value(by_carrier.get(carrier, math.inf)) if (hub, carrier) in meter_of else 0.0
            for hub, carrier in roster.nodes
            for by_carrier in (case.scenario.hubs[hub].max_import_kw, case.scenario.hubs[hub].max_export_kw)
        ]
        self._limits_kw = Timetable(case, limits)

    def net_kw(self, exchange_kw: Array) -> list[float]:
        """By meter."""
        sums = np.bincount(self._meter_of, exchange_kw, self._meter_count)
        return list(sums[: self._meter_count].tolist())

    def settle(
        self, step: int, units: Units, meters: Sequence[OpenMeter], setpoints_kw: Mapping[str, float]
    ) -> Settled:
        """A set-point for an exchange is one that the hub must not go beyond, to keep a network's limit."""
        import_kw, export_kw = self._limits_kw.at(step).reshape(-1, 2).T
        for key in self._held_keys.keys() & setpoints_kw.keys():
            node, held_kw = self._held_keys[key], setpoints_kw[key]
            import_kw[node] = min(import_kw[node], max(held_kw, 0.0))
            export_kw[node] = min(export_kw[node], max(-held_kw, 0.0))
        surplus_kw = units.surplus_kw()
        wanted_kw = np.minimum(np.maximum(-surplus_kw, -export_kw), import_kw)
        if np.abs(surplus_kw + wanted_kw).max(initial=0.0) <= ROUNDING_KW and all(
            abs(meter.lack_kw(net_kw)) <= ROUNDING_KW
            for meter, net_kw in zip(meters, self.net_kw(wanted_kw), strict=True)
        ):
            nothing_kw = np.zeros(len(wanted_kw))
            return Settled(wanted_kw, nothing_kw, nothing_kw, {})
        opened = map(Balance, import_kw.tolist(), export_kw.tolist(), surplus_kw.tolist())
        balances = dict(zip(self._nodes, opened, strict=True))
        Balancing(units, balances, meters).settle()
        closed = [(one.exchange_kw, one.unserved_kw, one.spilled_kw) for one in balances.values()]
        exchange_kw, unserved_kw, spilled_kw = np.array(closed).reshape(-1, 3).T
        return Settled(exchange_kw, unserved_kw, spilled_kw, balances)
