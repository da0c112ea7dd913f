"""The hubs' connections to the supplies, which take up all that they can before any device moves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hub_mosaik.events import Event
from hub_mosaik.messages import Node
from hub_mosaik.networks.limits import exceeded
from hub_mosaik.plant.actual_values import Actual, ActualValues
from hub_mosaik.plant.balancing import ROUNDING_KW, Balance, Balancing, Pool
from hub_mosaik.plant.topology import Topology, Units
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.plant.units import DeviceUnit
from hub_mosaik.values import Array


class Settled(NamedTuple):
    """Arrays are by the topology's node."""

    exchange_kw: Array
    unserved_kw: Array
    spilled_kw: Array
    balances: dict[Node, Balance]
    """Empty if the exchange alone closed them all."""
    events: Sequence[Event] = ()
    """For each limit of a hub or a supply that the set-points alone would have broken."""

    @property
    def stays_open(self) -> bool:
        return bool(self.unserved_kw.any() or self.spilled_kw.any())


class HeatTerms(NamedTuple):
    """What a heat network asks of its hubs, and leaves to them."""

    pools: Sequence[Pool]
    most_import_kw: Mapping[Node, float]


class Connections:
    def __init__(self, topology: Topology) -> None:
        case, actual = topology.case, Actual()
        self._nodes, self._meter_count = topology.nodes, len(case.meters)
        meter_of = {(hub, meter.carrier): at for at, meter in enumerate(case.meters) for hub in meter.hubs}
        self._meter_of = np.array(
            [meter_of.get(node, len(case.meters)) for node in topology.nodes], dtype=int
        )
        self._position = topology.position
        # By balance that has a connection: whether the hub may feed back.
        feeds = dict.fromkeys(meter_of, True)
        if heat := case.heat:
            feeds |= {(hub, "heat"): bool(heat.layout.is_source[at]) for hub, at in heat.hubs.items()}
        limits = [
            actual.value(by_carrier.get(carrier, math.inf)) if connected else 0.0
            for hub, carrier in topology.nodes
            for by_carrier, connected in (
                (case.scenario.hubs[hub].max_import_kw, (hub, carrier) in feeds),
                (case.scenario.hubs[hub].max_export_kw, feeds.get((hub, carrier))),
            )
        ]
        self._limited = [
            (hub, carrier)
            for hub, carrier in feeds
            if carrier in case.scenario.hubs[hub].max_import_kw | case.scenario.hubs[hub].max_export_kw
        ]
        self._limits_kw = ActualValues(case, limits)

    def net_kw(self, exchange_kw: Array) -> Array:
        """By meter."""
        return np.bincount(self._meter_of, exchange_kw, self._meter_count)[: self._meter_count].astype(float)

    def _capped_kw(self, step: int, caps_kw: Mapping[Node, float]) -> tuple[Array, Array]:
        """The most import and the most export."""
        import_kw, export_kw = self._limits_kw.at(step).reshape(-1, 2).T
        for node, cap_kw in caps_kw.items():
            at = self._position[node]
            import_kw[at] = min(import_kw[at], max(cap_kw, 0.0))
            export_kw[at] = min(export_kw[at], max(-cap_kw, 0.0))
        return import_kw, export_kw

    def wanted_kw(self, step: int, units: Units, caps_kw: Mapping[Node, float]) -> Array:
        """The exchange that the hubs ask for before any device has moved."""
        import_kw, export_kw = self._capped_kw(step, caps_kw)
        return np.minimum(np.maximum(-units.surplus_kw(), -export_kw), import_kw)

    def settle(
        self,
        step: int,
        units: Units,
        meters: Sequence[MeterStep],
        caps_kw: Mapping[Node, float],
        batteries: Sequence[DeviceUnit] = (),
        heat: HeatTerms | None = None,
    ) -> Settled:
        """The `batteries` come before the exchange."""
        import_kw, export_kw = self._capped_kw(step, caps_kw)
        if heat is not None:
            at = [self._position[node] for node in heat.most_import_kw]
            import_kw[at] = np.minimum(import_kw[at], list(heat.most_import_kw.values()))
        surplus_kw = units.surplus_kw()
        wanted_kw = np.minimum(np.maximum(-surplus_kw, -export_kw), import_kw)
        if (
            not batteries
            and heat is None
            and np.abs(surplus_kw + wanted_kw).max(initial=0.0) <= ROUNDING_KW
            and all(
                abs(meter.lack_kw(net_kw)) <= ROUNDING_KW
                for meter, net_kw in zip(meters, self.net_kw(wanted_kw).tolist(), strict=True)
            )
        ):
            nothing_kw = np.zeros(len(wanted_kw))
            return Settled(wanted_kw, nothing_kw, nothing_kw, {})
        opened = map(Balance, import_kw.tolist(), export_kw.tolist(), surplus_kw.tolist())
        balances = dict(zip(self._nodes, opened, strict=True))
        balancing = Balancing(units, balances, meters, heat.pools if heat else ())
        balancing.settle(batteries)
        closed = [(one.exchange_kw, one.unserved_kw, one.spilled_kw) for one in balances.values()]
        exchange_kw, unserved_kw, spilled_kw = np.array(closed).reshape(-1, 3).T
        events = list(self._exceeded(step, balances, balancing.relief_kw))
        return Settled(exchange_kw, unserved_kw, spilled_kw, balances, events)

    def _exceeded(
        self, step: int, balances: Mapping[Node, Balance], relief_kw: Mapping[MeterStep | Pool, float]
    ) -> Iterator[Event]:
        """The hubs never pass these limits, so what counts is what they would have taken without relief."""
        limits_kw = self._limits_kw.at(step).reshape(-1, 2)
        for hub, carrier in self._limited:
            balance, (import_kw, export_kw) = balances[hub, carrier], limits_kw[self._position[hub, carrier]]
            needed_kw = balance.relief_kw - balance.surplus_kw
            yield from exceeded(f"{hub}.max_import_kw.{carrier}", needed_kw - import_kw)
            yield from exceeded(f"{hub}.max_export_kw.{carrier}", -needed_kw - export_kw)
        for meter, kw in relief_kw.items():
            if isinstance(meter, MeterStep) and not meter.meter.at_slack:
                yield from meter.exceeded(kw + sum(balances[node].wanted_kw for node in meter.nodes))
