"""How hubs cover what their set-points leave open: exchange, then storage, then converters by merit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from hub_mosaik.devices.parts.base import Role
from hub_mosaik.devices.parts.sheddable import SheddableLoad
from hub_mosaik.messages import Node
from hub_mosaik.plant.merit_order import MeritOrder
from hub_mosaik.plant.topology import Units
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.plant.units import DeviceUnit, Unit

ROUNDING_KW = 1e-7
_NO_MOVE_KW = ROUNDING_KW / 10
_MAX_ROUNDS = 50
_NEGLIGIBLE_SHARE = 1e-3


@dataclass(slots=True)
class Balance:
    """One hub and carrier. Flows, exchange and unserved energy, less the spill, sum to zero."""

    max_import_kw: float = 0.0
    max_export_kw: float = 0.0
    surplus_kw: float = 0.0
    """The sum of the devices' and links' flows."""
    exchange_kw: float = 0.0
    unserved_kw: float = 0.0
    spilled_kw: float = 0.0
    relief_kw: float = 0.0
    """What devices were moved to give, because the exchange could not close the balance."""

    @property
    def wanted_kw(self) -> float:
        """The exchange that the hub asks for, within its own limits."""
        return min(max(-self.surplus_kw, -self.max_export_kw), self.max_import_kw)

    def lack_kw(self) -> float:
        """What the exchange leaves open: a shortage, or if negative a surplus."""
        return -self.surplus_kw - self.wanted_kw


@dataclass(frozen=True, eq=False)
class Pool:
    """Hubs that must feed a network together. They help it as they help a meter, but shed nothing."""

    nodes: list[Node]
    need_kw: float

    @property
    def negligible_kw(self) -> float:
        """A lack that the pipes make up. No plan is exact, and this is not worth the start of a unit."""
        return _NEGLIGIBLE_SHARE * max(self.need_kw, 0.0)

    def lack_kw(self, wanted_kw: float) -> float:
        return wanted_kw + self.need_kw

    def close(self, balances: Sequence[Balance]) -> None:
        """What its hubs draw gives way to a shortage, and what they feed to a surplus."""
        lack_kw = self.lack_kw(sum(balance.exchange_kw for balance in balances))
        if 0 <= lack_kw <= self.negligible_kw:
            return
        weights = [max(math.copysign(1.0, lack_kw) * balance.exchange_kw, 0.0) for balance in balances]
        cut_kw = math.copysign(min(abs(lack_kw), sum(weights)), lack_kw)
        for balance, weight in zip(balances, weights, strict=True):
            balance.exchange_kw -= weight and cut_kw * weight / sum(weights)
        if balances and lack_kw < cut_kw:  # the network gives heat back
            balances[0].exchange_kw += cut_kw - lack_kw


class Balancing:
    """Moves the units' set-points until every balance closes, or nothing can move any more."""

    def __init__(
        self,
        units: Units,
        balances: Mapping[Node, Balance],
        meters: Sequence[MeterStep],
        pools: Sequence[Pool] = (),
    ) -> None:
        self._units, self._balances, self._meters = units, balances, meters
        self._pools = pools
        self._shared: list[MeterStep | Pool] = [*self._pools, *meters]
        # A unit that was turned down stays down for a round, or two carriers would tug at it for ever.
        self._held_down: set[Unit] = set()
        # One that stopped for lack of input stays off, and leaves that input to those that can use it.
        self._starved: set[Unit] = set()
        self._moved = False
        self._merits: dict[str, MeritOrder] = {}
        self._refilling: list[Unit] = []
        self._serving_kw: dict[Unit, float] = {}
        """While stores refill: the set-points that served the demand, of the units that have moved since."""
        self.relief_kw = dict.fromkeys(self._shared, 0.0)
        """As a `Balance`'s, because a meter could not pass the exchange."""

    def settle(self, batteries: Sequence[DeviceUnit] = ()) -> None:
        """Close the balances, and fill in their exchange, unserved and spilled power.

        The `batteries` also take up what their hubs would exchange.
        """
        # A store below its minimum gets only what is left once the demand is served.
        stores = [
            (unit, unit.setpoint_kw)
            for unit in self._units.singled_out.values()
            if isinstance(unit, DeviceUnit) and unit.refills
        ]
        for unit, _ in stores:
            self._set(unit, 0.0)
        self._serve()
        self._shed_loads()
        if stores:
            self._refilling, self._serving_kw = [unit for unit, _ in stores], {}
            for unit, setpoint_kw in stores:
                self._set(unit, min(setpoint_kw, unit.setpoint_kw))
            self._serve()
            self._shed_loads()  # a car may have taken a heat pump's part of a shared limit
        self._overshoot_thermostats()
        for unit in batteries:
            (node,), (low_kw, high_kw, default_kw, *_) = unit.flows_kw, unit.limits
            if default_kw < 0:  # it is below its minimum
                high_kw = unit.setpoint_kw
            self._move(unit, node, -self._balances[node].surplus_kw, low_kw, high_kw, metered=False)
        if batteries:
            self._serve()  # a common meter may have relied on that exchange
        self._close()

    def _shed_loads(self) -> None:
        """What cannot be served comes off the loads that can do without, as a building that cools down."""
        for nodes, lack_kw, meter in self._groups():
            sheds = lack_kw() > ROUNDING_KW and meter not in self._pools
            for unit, node in self._having(nodes, Role.FIXED) if sheds else ():
                if isinstance(unit, DeviceUnit) and isinstance(unit.device, SheddableLoad):
                    low_kw, high_kw = sorted((0.0, unit.setpoint_kw))
                    shed_kw = self._move(unit, node, max(lack_kw(), 0.0), low_kw, high_kw, meter is not None)
                    if meter is None:
                        self._balances[node].relief_kw += shed_kw
                    else:
                        self.relief_kw[meter] += shed_kw

    def _overshoot_thermostats(self) -> None:
        """What a converter's least load leaves over goes into the rooms, so that it cycles."""
        for node, balance in self._balances.items():
            if balance.lack_kw() >= -ROUNDING_KW or not any(
                unit.flows_kw[node] > 0 and 0 < unit.setpoint_kw <= unit.limits.least_kw + ROUNDING_KW
                for unit in self._units.at(node, Role.CONVERTER)
            ):
                continue
            for unit in self._units.at(node, Role.FIXED):
                if isinstance(unit, DeviceUnit) and isinstance(unit.device, SheddableLoad) and unit.unasked:
                    # Rooms that are being cooled take no heat, and the reverse.
                    low_kw = unit.limits.low_kw if unit.setpoint_kw <= 0 else unit.setpoint_kw
                    high_kw = unit.limits.high_kw if unit.setpoint_kw >= 0 else unit.setpoint_kw
                    self._move(unit, node, min(balance.lack_kw(), 0.0), low_kw, high_kw, metered=False)

    def _serve(self) -> None:
        for coupling in self._units.couplings:
            coupling.restore(self._set)
        self._round(spare_by_products=False)
        short_kw = self._total_shortage_kw()
        for _ in range(_MAX_ROUNDS):
            if short_kw <= ROUNDING_KW:
                break
            # Demand matters more than spill, so a CHP may now run for one output and waste the other.
            starved = len(self._starved)
            self._round(spare_by_products=True)
            before_kw, short_kw = short_kw, self._total_shortage_kw()
            if short_kw > before_kw - ROUNDING_KW and len(self._starved) == starved:
                break

    @cached_property
    def _buy_prices(self) -> dict[str, float]:
        return {meter.meter.carrier: meter.offers.first_purchase.weighed_price for meter in self._meters}

    def _merit(self, hub: str) -> MeritOrder:
        if hub not in self._merits:
            self._merits[hub] = MeritOrder(self._units.converters(hub), self._buy_prices)
        return self._merits[hub]

    def _meter_lack_kw(self, meter: MeterStep | Pool) -> float:
        return meter.lack_kw(sum(self._balances[node].wanted_kw for node in meter.nodes))

    def _groups(self) -> Iterator[tuple[list[Node], Callable[[], float], MeterStep | Pool | None]]:
        """Each hub's own balances, then the meters: their nodes, what they lack, and the meter."""
        for node, balance in self._balances.items():
            yield [node], balance.lack_kw, None
        for meter in self._shared:
            yield meter.nodes, partial(self._meter_lack_kw, meter), meter

    def _total_shortage_kw(self) -> float:
        return sum(max(lack_kw(), 0.0) for _, lack_kw, _ in self._groups())

    def _round(self, *, spare_by_products: bool) -> None:
        self._held_down.clear()
        for _ in range(10 * len(self._balances) + 100):
            self._moved = False
            for nodes, lack_kw, meter in self._groups():
                if abs(open_kw := lack_kw()) <= ROUNDING_KW:
                    continue
                before_kw = sum(self._balances[node].surplus_kw for node in nodes)
                if open_kw > 0:
                    negligible_kw = meter.negligible_kw if isinstance(meter, Pool) else 0.0
                    self._cover(nodes, open_kw, meter is not None, negligible_kw)
                else:
                    self._absorb(nodes, open_kw, meter is not None, spare_by_products)
                relief_kw = sum(self._balances[node].surplus_kw for node in nodes) - before_kw
                if meter is None:
                    self._balances[nodes[0]].relief_kw += relief_kw
                else:
                    self.relief_kw[meter] += relief_kw
            if not self._moved:
                return

    def _having(self, nodes: list[Node], role: Role | None) -> list[tuple[Unit, Node]]:
        return [(unit, node) for node in nodes for unit in self._units.at(node, role)]

    def _by_merit(self, nodes: list[Node], lack_kw: float = 0.0) -> list[tuple[Unit, Node]]:
        def cost(entry: tuple[Unit, Node]) -> float:
            unit, node = entry
            if not isinstance(unit, DeviceUnit):
                return math.inf
            if unit.is_off and lack_kw > 0:
                return self._merit(unit.hub).cost_of_starting(unit, node, lack_kw)
            return self._merit(unit.hub).cost(unit, node)

        return sorted(self._having(nodes, Role.CONVERTER), key=cost)

    def _move_freely(self, nodes: list[Node], role: Role, lack_kw: float, metered: bool) -> float:
        """Move one unit of a role after the other, anywhere within its limits. Return what is still open."""
        for node in nodes:
            for unit in self._units.at(node, role):
                if lack_kw > 0 and unit in self._refilling:
                    continue
                lack_kw -= self._move(unit, node, lack_kw, unit.limits.low_kw, unit.limits.high_kw, metered)
                if abs(lack_kw) <= _NO_MOVE_KW:
                    return 0.0
        return lack_kw

    def _cover(self, nodes: list[Node], lack_kw: float, metered: bool, negligible_kw: float) -> None:
        for role in (Role.FREE, Role.STORE):
            if not (lack_kw := self._move_freely(nodes, role, lack_kw, metered)):
                return
        converters = self._by_merit(nodes, lack_kw)
        # A start or a stop may overshoot. The surplus is then absorbed like any other.
        for unit, node in converters:
            is_needed = lack_kw > (negligible_kw if unit.is_off else 0.0)
            if is_needed and unit not in self._held_down and unit not in self._starved:
                lack_kw -= self._move(unit, node, lack_kw, unit.setpoint_kw, unit.limits.high_kw, metered)
        if lack_kw <= negligible_kw:
            return
        for unit, node in reversed(self._having(nodes, Role.STORE) if self._refilling else []):
            if lack_kw > 0 and unit in self._refilling:
                lack_kw -= self._move(unit, node, lack_kw, unit.setpoint_kw, unit.limits.high_kw, metered)
        for unit, node in [*self._having(nodes, None), *reversed(converters)]:
            if lack_kw > 0:
                still_on_kw = max(unit.limits.low_kw, unit.limits.least_kw)
                lack_kw -= self._turn_down(unit, node, lack_kw, still_on_kw, metered)
        for unit, node in reversed(converters):
            if lack_kw > 0 and unit.limits.least_kw:
                lack_kw -= self._starve(unit, node, lack_kw, unit.limits.low_kw, metered)
        # With all demand shed and still no input, a converter trips, whatever its ramp and least time.
        lack_kw -= sum(self._sheddable_kw(node, metered) for node in nodes)
        for unit, node in converters:
            if lack_kw > 0:
                lack_kw -= self._starve(unit, node, lack_kw, 0.0, metered)

    def _starve(self, unit: Unit, node: Node, lack_kw: float, least_kw: float, metered: bool) -> float:
        moved_kw = self._turn_down(unit, node, lack_kw, least_kw, metered)
        if moved_kw and unit.is_off:
            self._starved.add(unit)
        return moved_kw

    def _absorb(self, nodes: list[Node], lack_kw: float, metered: bool, spare_by_products: bool) -> None:
        if not (lack_kw := self._move_freely(nodes, Role.STORE, lack_kw, metered)):
            return
        converters = self._by_merit(nodes)[::-1]
        single = [entry for entry in converters if sum(kw > 0 for kw in entry[0].flows_kw.values()) == 1]
        coupled = [] if spare_by_products else [entry for entry in converters if entry not in single]
        for unit, node in single:
            lack_kw -= self._move(
                unit, node, lack_kw, min(unit.limits.low_kw, unit.setpoint_kw), unit.setpoint_kw, metered
            )
        lack_kw = self._move_freely(nodes, Role.FREE, lack_kw, metered)
        for unit, node in [*coupled, *self._having(nodes, None)]:
            lack_kw -= self._turn_down(unit, node, lack_kw, unit.limits.low_kw, metered)

    def _turn_down(self, unit: Unit, node: Node, change_kw: float, least_kw: float, metered: bool) -> float:
        """Move a converter towards `least_kw`, or a link towards zero."""
        stop_kw = 0.0 if unit.role is None else min(least_kw, unit.setpoint_kw)
        if self._refilling and change_kw > 0:
            serving_kw = self._serving_kw.get(unit, unit.setpoint_kw)
            stop_kw = serving_kw if unit.role is None else max(stop_kw, min(serving_kw, unit.setpoint_kw))
        low_kw, high_kw = sorted((stop_kw, unit.setpoint_kw))
        moved_kw = self._move(unit, node, change_kw, low_kw, high_kw, metered)
        if moved_kw:
            self._held_down.add(unit)
        return moved_kw

    def _move(
        self, unit: Unit, node: Node, change_kw: float, low_kw: float, high_kw: float, metered: bool
    ) -> float:
        """Change the unit's flow into `node` by up to `change_kw`, and return by how much."""
        balance = self._balances[node]
        if metered:  # only what passes the hub's own connection helps the meter
            wanted_kw = balance.wanted_kw
            change_kw = min(
                max(change_kw, wanted_kw - balance.max_import_kw), wanted_kw + balance.max_export_kw
            )
        if abs(change_kw) <= _NO_MOVE_KW:
            return 0.0
        setpoint_kw = unit.setpoint_for(node, change_kw, low_kw, high_kw)
        if setpoint_kw == unit.setpoint_kw:
            return 0.0
        before_kw = unit.flows_kw[node]
        if coupling := self._units.coupling_of.get(unit):
            coupling.follow(unit, setpoint_kw, node, self._set, may_displace=not self._refilling)
        else:
            self._set(unit, setpoint_kw)
        return unit.flows_kw[node] - before_kw

    def _set(self, unit: Unit, setpoint_kw: float) -> None:
        self._serving_kw.setdefault(unit, unit.setpoint_kw)
        before_kw, unit.setpoint_kw, unit.flows_kw = unit.flows_kw, setpoint_kw, unit.flows_at(setpoint_kw)
        for other, flow_kw in unit.flows_kw.items():
            self._balances[other].surplus_kw += flow_kw - before_kw[other]
        self._moved = True

    def _sheddable_kw(self, node: Node, metered: bool) -> float:
        """The demand that going unserved would take off the hub's balance, or off its meter."""
        fixed = self._units.at(node, Role.FIXED, Role.EXTERNAL)
        demand_kw = sum(max(-unit.flows_kw[node], 0.0) for unit in fixed)
        if not metered:
            return demand_kw
        balance = self._balances[node]
        return max(
            min(demand_kw - max(balance.lack_kw(), 0.0), balance.wanted_kw + balance.max_export_kw), 0.0
        )

    def _close(self) -> None:
        for balance in self._balances.values():
            balance.exchange_kw = balance.wanted_kw
        for meter in self._meters:
            lack_kw = self._meter_lack_kw(meter)
            if abs(lack_kw) <= ROUNDING_KW:
                continue
            # Hubs share a shortage by their demand, and a surplus by what they feed back.
            weights = [self._sheddable_kw(node, True) for node in meter.nodes] if lack_kw > 0 else []
            if sum(weights) < abs(lack_kw) / 2:
                sign = math.copysign(1.0, lack_kw)
                weights = [max(sign * self._balances[node].wanted_kw, 0.0) for node in meter.nodes]
            share = lack_kw / sum(weights)
            for node, weight in zip(meter.nodes, weights, strict=True):
                self._balances[node].exchange_kw -= share * weight
        for pool in self._pools:
            pool.close([self._balances[node] for node in pool.nodes])
        for balance in self._balances.values():
            open_kw = -balance.surplus_kw - balance.exchange_kw
            if abs(open_kw) > ROUNDING_KW:
                balance.unserved_kw, balance.spilled_kw = max(open_kw, 0.0), max(-open_kw, 0.0)
