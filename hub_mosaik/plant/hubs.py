"""All hubs of a scenario, stepped together because links and meters couple them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hub_mosaik.devices.base import TOLERANCE, Device, Now, Outcome, Role
from hub_mosaik.events import Event, Record
from hub_mosaik.plant.absorbing import absorb
from hub_mosaik.plant.balancing import Balance, Balancing
from hub_mosaik.plant.billing import Billing
from hub_mosaik.plant.metering import OpenMeter
from hub_mosaik.plant.units import DeviceUnit, ExternalUnit, LinkUnit, Node, Unit
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.fed import FED, remember
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Varying


@dataclass
class HubInputs:
    """What reaches the hubs in one step. Keys are `<hub>.<device>`, and `<from hub>.<link>`."""

    setpoints_kw: Mapping[str, float] = field(default_factory=dict)
    wall_c: Mapping[str, float] = field(default_factory=dict)
    """By borehole field."""
    external_kw: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The flows, by carrier, of the devices that have a simulator of their own."""
    replaced: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Parameter values that stand in for the scenario's."""


def record_outcome(record: Record, key: str, outcome: Outcome, step_h: float) -> None:
    """Everything but the flows."""
    for name, reading in outcome.readings.items():
        record.values[f"{key}.{name}"] = float(reading)
    for part, cost_per_h in outcome.costs_per_h.items():
        record.values[f"cost.{part}"] = record.values.get(f"cost.{part}", 0.0) + cost_per_h * step_h
    if outcome.costs_per_h:
        record.values[f"{key}.cost"] = sum(outcome.costs_per_h.values()) * step_h
    record.events += [event._replace(place=key) for event in outcome.events]


class Hubs:
    """After each `step`, the attributes hold its results. They are new objects every time."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._devices = [
            (hub, name, f"{hub}.{name}", device) for hub, name, device in devices_of(case.scenario)
        ]
        self._metered = {(hub, meter.carrier) for meter in case.meters for hub in meter.hubs}
        self._billing = Billing(case, [meter for meter in case.meters if not meter.with_network])
        self._reactive_kvar: dict[str, float] = {}
        self._balances: dict[Node, Balance] = {}
        initial = case.initial_state()
        self.state: dict[str, Mapping[str, float]] = {
            key: initial[key] for *_, key, device in self._devices if device.role is not Role.EXTERNAL
        }
        self._fed = initial.get(FED, {})
        self.extraction_kw = dict.fromkeys(case.scenario.boreholes, 0.0)

    def exchange_kw(self, hub: str, carrier: str) -> float:
        balance = self._balances.get((hub, carrier))
        return balance.exchange_kw if balance else 0.0

    def load_mva(self, hub: str) -> complex:
        """P + jQ that the hub draws from the grid."""
        spec = self._case.scenario.hubs[hub]
        power_kw = self.exchange_kw(hub, "electricity")
        given_kvar = sum(self._reactive_kvar[f"{hub}.{device}"] for device in spec.max_apparent_kva)
        return complex(power_kw, power_kw * spec.kvar_per_kw - given_kvar) / 1000

    def step(self, step: int, given: HubInputs) -> Record:
        case, value = self._case, self._case.inputs.at(step)
        units = self._units(step, value, given)
        absorb(case.scenario.dispatch.absorb, units, given.setpoints_kw)
        meters = [OpenMeter(meter, value) for meter in case.meters]
        self._balances = {
            (hub, carrier): self._open_balance(
                hub, carrier, value, given.setpoints_kw.get(f"{hub}.exchange.{carrier}")
            )
            for hub, carriers in case.carriers.items()
            for carrier in carriers
        }
        balancing = Balancing(units, self._balances, meters)
        balancing.settle()
        record = Record()
        self._commit(units, record)
        self._record_balances(balancing, meters, given.setpoints_kw, record)
        self._meet_grid(given.setpoints_kw, record)
        readings = [
            (opened, sum(self._balances[node].exchange_kw for node in opened.nodes))
            for opened in meters
            if not opened.meter.with_network
        ]
        record.merge(self._billing.step(step, readings))
        self.state |= self._billing.state
        if given.replaced:
            self.state[FED] = self._fed = remember(case, self._fed, given.replaced)
        return record

    def _units(self, step: int, value: Callable[[Varying], float], given: HubInputs) -> list[Unit]:
        timeline = self._case.timeline
        last_step, new_day = step == timeline.steps - 1, timeline.period_starts("day").item(step)
        units: list[Unit] = []
        for hub, name, key, device in self._devices:
            if device.role is Role.EXTERNAL:
                flows_kw = {(hub, carrier): given.external_kw[key][carrier] for carrier in device.carriers}
                units.append(ExternalUnit(name, flows_kw))
                continue
            now = Now(timeline.step_h, value, given.wall_c.__getitem__, self.state[key], last_step, new_day)
            actual: Device = (
                device.model_copy(update=given.replaced[key]) if key in given.replaced else device
            )
            units.append(DeviceUnit(hub, name, actual, now, given.setpoints_kw.get(key)))
        for name, link in self._case.scenario.links.items():
            setpoint_kw = given.setpoints_kw.get(f"{link.from_hub}.{name}")
            units.append(LinkUnit(name, link, value(link.max_kw), value(link.loss), setpoint_kw))
        return units

    def _open_balance(
        self, hub: str, carrier: str, value: Callable[[Varying], float], held_kw: float | None
    ) -> Balance:
        """`held_kw` is an exchange that the hub must not go beyond, to keep a network's limit."""
        if (hub, carrier) not in self._metered:
            return Balance()
        spec = self._case.scenario.hubs[hub]
        import_kw = value(spec.max_import_kw.get(carrier, math.inf))
        export_kw = value(spec.max_export_kw.get(carrier, math.inf))
        if held_kw is None:
            return Balance(import_kw, export_kw)
        return Balance(min(import_kw, max(held_kw, 0.0)), min(export_kw, max(-held_kw, 0.0)))

    def _meet_grid(self, setpoints: Mapping[str, float], record: Record) -> None:
        """Set the reactive powers. What the grid saw is state, since measurements are held against it."""
        for hub, spec in self._case.scenario.hubs.items():
            seen = {hub: self.exchange_kw(hub, "electricity")}
            for device, apparent_kva in spec.max_apparent_kva.items():
                key = f"{hub}.{device}"
                power_kw = abs(record.values[f"{key}.electricity_kw"])
                if power_kw > apparent_kva + TOLERANCE:
                    detail = f"its active power is above max_apparent_kva ({apparent_kva:g})"
                    record.events.append(Event("apparent_power", key, power_kw - apparent_kva, "kW", detail))
                most_kvar = math.sqrt(max(apparent_kva**2 - power_kw**2, 0.0))
                reactive_kvar = min(max(setpoints.get(f"{key}.reactive", 0.0), -most_kvar), most_kvar) + 0.0
                seen[key] = self._reactive_kvar[key] = record.values[f"{key}.reactive_kvar"] = reactive_kvar
            if spec.bus is not None:
                self.state[f"{hub}.exchange"] = seen

    def _commit(self, units: list[Unit], record: Record) -> None:
        self.state, self.extraction_kw = {}, dict.fromkeys(self.extraction_kw, 0.0)
        for unit in units:
            for (hub, carrier), flow_kw in unit.flows_kw.items():
                record.values[f"{hub}.{unit.name}.{carrier}_kw"] = flow_kw + 0.0  # never −0.0
            if isinstance(unit, DeviceUnit):
                key, outcome = f"{unit.hub}.{unit.name}", unit.outcome_at(unit.setpoint_kw)
                self.state[key] = outcome.state
                record_outcome(record, key, outcome, self._case.timeline.step_h)
                for borehole, heat_kw in outcome.ground_kw.items():
                    self.extraction_kw[borehole] += heat_kw

    def _record_balances(
        self, balancing: Balancing, meters: list[OpenMeter], setpoints: Mapping[str, float], record: Record
    ) -> None:
        for node, balance in self._balances.items():
            hub, carrier = node
            record.values[f"{hub}.exchange.{carrier}_kw"] = balance.exchange_kw + 0.0
            record.values[f"{hub}.unserved.{carrier}_kw"] = balance.unserved_kw
            record.values[f"{hub}.spilled.{carrier}_kw"] = 0.0 - balance.spilled_kw
            for kind, amount_kw in (("unserved", balance.unserved_kw), ("spilled", balance.spilled_kw)):
                if amount_kw > TOLERANCE:
                    meter = next((meter for meter in meters if node in meter.nodes), None)
                    cause = _what_binds(
                        node,
                        balance,
                        balancing.units_at[node],
                        meter,
                        f"{hub}.exchange.{carrier}" in setpoints,
                    )
                    record.events.append(Event(kind, f"{hub}.{carrier}", amount_kw, "kW", cause))


def _what_binds(node: Node, balance: Balance, units: list[Unit], meter: OpenMeter | None, held: bool) -> str:
    """Why a balance is short, or has too much."""
    short, carrier = balance.unserved_kw > 0, node[1]
    own_key, own_kw = (
        ("max_import_kw", balance.max_import_kw) if short else ("max_export_kw", balance.max_export_kw)
    )
    if meter is None:
        causes = [f"no supply of {carrier}"]
    elif abs(balance.exchange_kw) >= own_kw - TOLERANCE:
        causes = [
            f"the network leaves the hub {own_kw:.4g} kW" if held else f"the hub's {own_key} is {own_kw:g}"
        ]
    else:
        key, limit_kw = ("max_buy_kw", meter.max_buy_kw) if short else ("max_sell_kw", meter.max_sell_kw)
        causes = [f"{key} of {' and '.join(meter.meter.supplies)} is {limit_kw:g}"]
    for unit in units:
        flow_kw = unit.flows_kw[node]
        if short and unit.role is not Role.FIXED and flow_kw >= 0:
            at_limit = unit.role is not Role.CONVERTER or unit.setpoint_kw >= unit.limits.high_kw - TOLERANCE
            causes.append(f"{unit.name} gives {flow_kw + 0.0:.4g} kW{' at its limit' if at_limit else ''}")
        elif not short and flow_kw > 0:
            causes.append(f"{unit.name} must give {flow_kw:.4g} kW")
    return "; ".join(causes)
