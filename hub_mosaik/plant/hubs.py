"""All hubs of a scenario, stepped together because links and meters couple them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hub_mosaik.devices.parts.base import TOLERANCE, Outcome
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements, Node
from hub_mosaik.plant.billing import Billing
from hub_mosaik.plant.causes import open_balances
from hub_mosaik.plant.connections import Connections, HeatTerms, Settled
from hub_mosaik.plant.heat_network import HeatedHubs
from hub_mosaik.plant.operator import Drawn, OperatorRule
from hub_mosaik.plant.participation import absorb
from hub_mosaik.plant.rules import StoreRules
from hub_mosaik.plant.subsystems import standalone_keys
from hub_mosaik.plant.topology import HubInputs, Topology, Units
from hub_mosaik.plant.trading import open_meters
from hub_mosaik.plant.units import DeviceUnit
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.external_inputs import remember
from hub_mosaik.scenario.model import built_devices_of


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
        self._case, self._topology = case, Topology(case)
        self._connections = Connections(self._topology)
        self.heated = HeatedHubs(case.heat, self._topology, self._connections) if case.heat else None
        self._rules = StoreRules(self._topology)
        self._operator = OperatorRule(case, case.scenario.operator) if case.scenario.operator else None
        self._grid_state = case.initial_state().grid_state
        self.billing = Billing(case, [meter for meter in case.meters if not meter.with_network])
        self._on_grid = [name for name, hub in case.scenario.hubs.items() if hub.bus is not None]
        self._exchange_kw: dict[Node, float] = {}
        self._value = case.inputs.at(case.first_step)
        self._balance_columns = [
            f"{hub}.{row}.{carrier}_kw"
            for hub, carrier in self._topology.nodes
            for row in ("exchange", "unserved", "spilled")
        ]
        self.state = self.initial_state(case)
        self._external_inputs = self.state.external_inputs
        self.extraction_kw = dict.fromkeys(case.scenario.boreholes, 0.0)

    @staticmethod
    def initial_state(case: Case) -> Measurements:
        """The part of the plant's state that the hubs keep."""
        whole = case.initial_state()
        others = set(standalone_keys(case))
        registers = case.registers_of([meter for meter in case.meters if not meter.with_network], whole)
        return replace(
            whole,
            devices={key: state for key, state in whole.devices.items() if key not in others},
            boreholes={},
            registers=registers,
            outlook_origins={},
        )

    def exchange_kw(self, hub: str, carrier: str) -> float:
        return self._exchange_kw.get((hub, carrier), 0.0)

    def load_mva(self, hub: str) -> complex:
        """P + jQ that the hub draws from the grid."""
        spec = self._case.scenario.hubs[hub]
        power_kw = self.exchange_kw(hub, "electricity")
        given_kvar = sum(
            self.state.grid_powers.get(f"{hub}.{device}", 0.0) for device in spec.max_apparent_kva
        )
        drawn_kvar = power_kw * spec.kvar_per_kw + self._value(spec.reactive_kvar)
        return complex(power_kw, drawn_kvar - given_kvar) / 1000

    def loads_mva(self) -> np.ndarray:
        """Of the hubs that have a bus, in the scenario's order."""
        return np.array([self.load_mva(hub) for hub in self._on_grid], dtype=complex)

    def meter_cost(self, hub: str) -> float:
        """The hub's part of the last step's bills."""
        return self.billing.share_of(hub, self.exchange_kw)

    def check(self, step: int, given: HubInputs) -> None:
        self._topology.check(step, self.state.devices, given)

    def step(self, step: int, given: HubInputs) -> Record:
        case, before = self._case, self.state
        self._value = case.inputs.at(step)
        if self._operator is None:
            record = self._balance(step, before, given, {})
        else:
            record, self._grid_state = self._operator.step(
                step,
                self._grid_state,
                lambda caps_kw: Drawn(self._balance(step, before, given, caps_kw), self.loads_mva()),
            )
        if step == case.timeline.steps - 1:
            record.events += self._end_state(step, given)
        record.merge(self.billing.step(step, self._meters, self._net_kw))
        self.state.registers = self.billing.registers
        if given.replaced:
            self._external_inputs = remember(case, self._external_inputs, given.replaced)
            self.state.external_inputs = self._external_inputs
        return record

    def _balance(
        self, step: int, before: Measurements, given: HubInputs, caps_kw: Mapping[Node, float]
    ) -> Record:
        """All of a step but the bills. It may be done again, with other caps from the operator."""
        case, setpoints = self._case, given.setpoints
        caps_kw = {**setpoints.exchange_caps_kw, **caps_kw}
        self._meters = meters = open_meters(case.meters, self._value)
        batteries: list[DeviceUnit] = []

        def fresh_units() -> Units:
            units = Units(self._topology, step, before.devices, given)
            absorb(case.scenario.dispatch.absorb, units, setpoints.expected_lack_kw)
            batteries[:] = self._rules.apply(units, setpoints.power_kw)
            for coupling in units.couplings:
                coupling.restore()
            return units

        def settle(units: Units, terms: HeatTerms | None = None) -> Settled:
            return self._connections.settle(step, units, meters, caps_kw, batteries, terms)

        if self.heated is None:
            heat, settled = None, settle(units := fresh_units())
        else:
            heat = self.heated.step(step, before, setpoints.supply_c, caps_kw, fresh_units, settle)
            units, settled = heat.units, heat.settled
        self._exchange_kw = dict(zip(self._topology.nodes, settled.exchange_kw.tolist(), strict=True))
        self._net_kw = self._connections.net_kw(settled.exchange_kw)
        record = self._commit(units)
        rows_kw = np.array([settled.exchange_kw, settled.unserved_kw, -settled.spilled_kw]) + 0.0
        record.values.update(zip(self._balance_columns, rows_kw.T.ravel().tolist(), strict=True))
        record.events += open_balances(settled.balances, units, meters, caps_kw, heat.causes if heat else {})
        record.events += settled.events
        record.events += [event for coupling in units.couplings for event in coupling.events()]
        self._meet_grid(setpoints.reactive_kvar, record)
        if heat is not None:
            record.merge(heat.record)
            self.state.heat_network = heat.state
        return record

    def _end_state(self, step: int, given: HubInputs) -> Iterator[Event]:
        """What each device has gained over the run, as an event at its hub's balance."""
        for hub, name, device in built_devices_of(self._case.scenario):
            if (key := f"{hub}.{name}") in self.state.devices:
                first, last = (
                    device.stored_kwh(self._topology.meets(key, step, state, given))
                    for state in (device.initial_state(), self.state.devices[key])
                )
                for carrier, energy_kwh in last.items():
                    yield Event(
                        "end_state", f"{hub}.{carrier}", energy_kwh - first.get(carrier, 0.0), "kWh", name
                    )

    def _meet_grid(self, wanted_kvar: Mapping[str, float], record: Record) -> None:
        """Set the reactive powers. What the grid saw is state, since measurements are held against it."""
        for hub, spec in self._case.scenario.hubs.items():
            seen = {} if spec.bus is None else {hub: self.exchange_kw(hub, "electricity")}
            for device, apparent_kva in spec.max_apparent_kva.items():
                key = f"{hub}.{device}"
                power_kw = abs(record.values[f"{key}.electricity_kw"])
                if power_kw > apparent_kva + TOLERANCE:
                    detail = f"its active power is above max_apparent_kva ({apparent_kva:g})"
                    record.events.append(Event("apparent_power", key, power_kw - apparent_kva, "kW", detail))
                most_kvar = math.sqrt(max(apparent_kva**2 - power_kw**2, 0.0))
                reactive_kvar = min(max(wanted_kvar.get(key, 0.0), -most_kvar), most_kvar) + 0.0
                seen[key] = record.values[f"{key}.reactive_kvar"] = reactive_kvar
            self.state.grid_powers |= seen

    def _commit(self, units: Units) -> Record:
        record = Record(units.followed.values)
        self.state = Measurements(units.followed.state)
        self.extraction_kw = dict.fromkeys(self.extraction_kw, 0.0)
        for key, unit in units.singled_out.items():
            for (hub, carrier), flow_kw in unit.flows_kw.items():
                record.values[f"{hub}.{unit.name}.{carrier}_kw"] = flow_kw + 0.0  # never −0.0
            if isinstance(unit, DeviceUnit):
                outcome = unit.outcome_at(unit.setpoint_kw)
                self.state.devices[key] = outcome.state
                record_outcome(record, key, outcome, self._case.timeline.step_h)
                for borehole, heat_kw in outcome.ground_kw.items():
                    self.extraction_kw[borehole] += heat_kw
        return record
