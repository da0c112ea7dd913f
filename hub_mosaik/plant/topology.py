"""Who acts on which balance. A device in the arrays becomes a unit of its own only when it must move."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from hub_mosaik.devices.link import Link
from hub_mosaik.devices.parts.base import Device, Now, Role
from hub_mosaik.devices.parts.coupled import Coupled
from hub_mosaik.messages import DeviceState, Node, Setpoints
from hub_mosaik.plant.couplings import CouplingStep
from hub_mosaik.plant.device_arrays import DeviceArrays
from hub_mosaik.plant.measured import MeasuredUnit, check_ranges
from hub_mosaik.plant.units import DeviceUnit, ExternalUnit, LinkUnit, Unit
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import built_devices_of
from hub_mosaik.values import Array, Varying


@dataclass
class HubInputs:
    """What reaches the hubs in one step. Devices go by `<hub>.<device>`."""

    setpoints: Setpoints = field(default_factory=Setpoints)
    wall_c: Mapping[str, float] = field(default_factory=dict)
    """By borehole field."""
    external_kw: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The flows, by carrier, of the devices that have a simulator of their own."""
    replaced: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Parameter values that stand in for the scenario's."""
    measured: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Of the devices that other simulators step, by result column."""
    sources: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Where each of those comes from."""


class Topology:
    """What stays the same from step to step. Devices come in the scenario's order, and then links."""

    def __init__(self, case: Case) -> None:
        self.case, self.arrays = case, DeviceArrays(case)
        self._start_s = round(case.timeline.start.timestamp())
        self.nodes = [(hub, carrier) for hub, carriers in case.carriers.items() for carrier in carriers]
        self.position = {node: index for index, node in enumerate(self.nodes)}
        self.parts: dict[str, Device | Link] = {}
        self.at_node: defaultdict[Node, list[tuple[str, Role | None]]] = defaultdict(list)
        self.converters: defaultdict[str, list[str]] = defaultdict(list)
        """By hub."""
        for hub, name, device in built_devices_of(case.scenario):
            self.parts[key := f"{hub}.{name}"] = device
            for carrier in device.carriers:
                self.at_node[hub, carrier].append((key, device.role))
            if device.role is Role.CONVERTER:
                self.converters[hub].append(key)
        for name, link in case.scenario.links.items():
            self.parts[key := f"{link.from_hub}.{name}"] = link
            for hub in (link.from_hub, link.to_hub):
                self.at_node[hub, link.carrier].append((key, None))
        self.array_flows: defaultdict[str, list[int]] = defaultdict(list)
        """By device in the arrays, the positions of its flows."""
        for index, (key, _) in enumerate(self.arrays.flows):
            self.array_flows[key].append(index)
        nodes = [self.position[key.partition(".")[0], carrier] for key, carrier in self.arrays.flows]
        self.array_nodes = np.array(nodes, dtype=int)
        self.coupled = [key for key, part in self.parts.items() if isinstance(part, Coupled)]
        self.singles = [key for key in self.parts if key not in self.array_flows]

    def meets(self, key: str, step: int, state: DeviceState, given: HubInputs) -> Now:
        timeline, value = self.case.timeline, self.case.inputs.at(step)
        clock = step == timeline.steps - 1, timeline.period_starts("day").item(step)
        now = Now(
            timeline.step_h, value, given.wall_c.__getitem__, state, *clock, given.measured.get(key, {})
        )
        if self.case.heat is not None:
            now.network_supply_c = self.case.heat.conditions(value, given.setpoints.supply_c).supply_c
        if timetable := self.case.timetables.actual.get(key):
            start_s = self._start_s + step * timeline.step_s
            now.spans = timetable.between(start_s, start_s + timeline.step_s)
        return now

    def check(self, step: int, state: Mapping[str, DeviceState], given: HubInputs) -> None:
        """Refuse measurements that are out of range."""
        for key, sources in given.sources.items():
            if isinstance(device := self.parts[key], Device):
                check_ranges(key, device, self.meets(key, step, state[key], given), sources)


class Units:
    """The devices and links in one step, at their set-points until something moves them."""

    def __init__(
        self, topology: Topology, step: int, state: Mapping[str, DeviceState], given: HubInputs
    ) -> None:
        self._topology, self._step, self._state, self._given = topology, step, state, given
        self.value: Callable[[Varying], float] = topology.case.inputs.at(step)
        self.followed = topology.arrays.step(step, state, given.setpoints.power_kw)
        self.singled_out: dict[str, Unit] = {}
        """These stand in for what `followed` says of them."""
        for key in (*topology.singles, *given.replaced, *given.measured, *self.followed.eventful):
            self.unit(key)
        self.couplings = [CouplingStep(key, self.unit) for key in topology.coupled]
        self.coupling_of = {unit: coupling for coupling in self.couplings for unit in coupling.members}

    def at(self, node: Node, *roles: Role | None) -> Iterator[Unit]:
        """Those that act on a balance; with `roles`, only those that have one of them."""
        for key, role in self._topology.at_node[node]:
            if key in self._given.measured:
                role = self.unit(key).role
            if (not roles or role in roles) and node in (unit := self.unit(key)).flows_kw:
                yield unit

    def converters(self, hub: str) -> list[DeviceUnit]:
        units = map(self.unit, self._topology.converters[hub])
        return [unit for unit in units if isinstance(unit, DeviceUnit)]

    def surplus_kw(self) -> Array:
        """The sum of the flows into each of the topology's nodes."""
        topology, flows_kw = self._topology, self.followed.flows_kw.copy()
        flows_kw[[index for key in self.singled_out for index in topology.array_flows.get(key, ())]] = 0.0
        surplus_kw = np.bincount(topology.array_nodes, flows_kw, len(topology.nodes)).astype(float)
        for unit in self.singled_out.values():
            for node, flow_kw in unit.flows_kw.items():
                surplus_kw[topology.position[node]] += flow_kw
        return surplus_kw

    def unit(self, key: str) -> Unit:
        if (unit := self.singled_out.get(key)) is None:
            unit = self.singled_out[key] = self._make(key)
        return unit

    def _make(self, key: str) -> Unit:
        part, given, value = self._topology.parts[key], self._given, self.value
        (hub, name), setpoint_kw = key.split("."), given.setpoints.power_kw.get(key)
        if isinstance(part, Link):
            return LinkUnit(name, part, value(part.max_kw), value(part.loss), setpoint_kw)
        if key in given.external_kw:
            return ExternalUnit(
                name, {(hub, carrier): given.external_kw[key][carrier] for carrier in part.carriers}
            )
        now = self._topology.meets(key, self._step, self._state[key], given)
        actual = part.model_copy(update=given.replaced[key]) if key in given.replaced else part
        if key in given.measured:
            return MeasuredUnit(key, actual, now, setpoint_kw, given.sources[key])
        return DeviceUnit(hub, name, actual, now, setpoint_kw)
