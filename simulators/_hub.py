"""HubSim: the hubs, their devices, and the links and meters between them."""

from __future__ import annotations

from collections import ChainMap, defaultdict
from collections.abc import Callable
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.devices.parts.base import Role
from hub_mosaik.devices.parts.sheddable import SheddableLoad
from hub_mosaik.errors import RunError
from hub_mosaik.events import Record
from hub_mosaik.messages import Measurements, Setpoints
from hub_mosaik.networks.heat.columns import PREFIX, column_names
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.measured import measurable, measured_states
from hub_mosaik.plant.network_meters import NetworkMeters
from hub_mosaik.plant.subsystems import standalone_keys
from hub_mosaik.plant.topology import HubInputs
from hub_mosaik.scenario.model import PUMP, built_devices_of, devices_of
from hub_mosaik.values import Allowed

from ._base import (
    ExpectedMeasurements,
    ScenarioSimulator,
    merged,
    model,
    refuse_others,
    setpoints_in,
    single,
    summed,
)
from ._heat import supply_setpoint_c
from ._rates import rebound

_PLANT, _METERS, _HEAT = "Hubs", "Meters", "HeatNetwork"
_MEASURED = ".measured."
_NETWORK_OUTPUTS = ("P_load[MW]", "Q_load[MVar]", "mdot_sink[kg/s]")


class HubSim(ScenarioSimulator):
    """`Hubs()` makes one entity for the bundled attributes, with a child `Hub-<name>` for each hub."""

    def models(self) -> dict[str, ModelDescription]:
        scenario = self.case.scenario
        # By hub and attribute: the range that a parameter allows, or None for a set-point.
        self._inputs: dict[str, dict[str, Allowed | None]] = {hub: {} for hub in scenario.hubs}
        self._measured: defaultdict[str, list[str]] = defaultdict(list)
        """By hub: the attributes that take another simulator's measurements."""
        self._states: set[str] = set()
        self._expected, self._external = ExpectedMeasurements(), dict.fromkeys(standalone_keys(self.case))
        self.meta["extra_methods"] = ["expect_measurement"]
        outputs = [*_NETWORK_OUTPUTS, "cost"]
        for hub, name, device in built_devices_of(scenario):
            outputs += [f"{name}.{carrier}_kw" for carrier in device.carriers]
            if f"{hub}.{name}" in self._external:
                continue
            if f"{hub}.{name}" in self.case.external:
                self._measured[hub] += [f"{name}{_MEASURED}{column}" for column in measurable(device)]
                self._states.update(f"{name}{_MEASURED}{column}" for column in measured_states(device))
            outputs += [f"{name}.{reading}" for reading in device.readings]
            self._inputs[hub] |= {f"{name}.{key}": allowed for key, allowed in device.varying().items()}
            if device.role is not Role.FIXED or isinstance(device, SheddableLoad):
                self._inputs[hub][f"{name}.setpoint_kw"] = None
            if name in scenario.hubs[hub].max_apparent_kva:
                self._inputs[hub][f"{name}.setpoint_kvar"] = None
                outputs.append(f"{name}.reactive_kvar")
        for name, link in scenario.links.items():
            self._inputs[link.from_hub][f"{name}.setpoint_kw"] = None
            outputs.append(f"{name}.{link.carrier}_kw")
        for carriers in self.case.carriers.values():
            outputs += [
                f"{row}.{carrier}_kw" for row in ("exchange", "unserved", "spilled") for carrier in carriers
            ]
            outputs += [f"price.{carrier}" for carrier in carriers]
        heat_columns = column_names(self.case.heat.layout) if self.case.heat else []
        outputs += [f"{PUMP}.electricity_kw"] * bool(heat_columns)
        inputs = [key for keys in (*self._inputs.values(), *self._measured.values()) for key in keys]
        ground = [f"{name}.{key}" for name in scenario.boreholes for key in ("wall_c", "extraction_kw")]
        return {
            _PLANT: model(["setpoints", "prices", "flows", "loads", "state", "record", *ground]),
            _METERS: model(["record", "state", "P[MW]"]),
            "Hub": model([*outputs, *inputs], public=False),
            _HEAT: model(["setpoint_c", *(name.partition(".")[2] for name in heat_columns)], public=False),
        }

    def make(self, **params: Any) -> CreateResult:
        if self._created:
            raise ValueError(f"a HubSim holds one entity, {_PLANT} or {_METERS}")
        if self.model == _METERS:
            self._meters = NetworkMeters(self.case)
            return {"eid": _METERS, "type": _METERS}
        self._hubs, self._record = Hubs(self.case), Record()
        self._names = {f"Hub-{name}": name for name in self.case.scenario.hubs}
        self._boreholes = {
            name for *_, device in devices_of(self.case.scenario) for name in device.boreholes.values()
        }
        children: list[Any] = [
            {"eid": eid, "type": "Hub", "extra_info": {"name": name}} for eid, name in self._names.items()
        ]
        children += [{"eid": _HEAT, "type": _HEAT}] if self.case.heat else []
        return {"eid": _PLANT, "type": _PLANT, "children": children}

    def expect_measurement(self, key: str, column: str, source: str) -> None:
        self._expected.add(key, column, source)

    def remember(self) -> Callable[[], None]:
        if not self._created:
            return super().remember()
        return (
            rebound(self._meters.billing)
            if self.model == _METERS
            else rebound(self._hubs, self._hubs.billing)
        )

    def check(self, time: int, inputs: InputData) -> None:
        if self.model == _PLANT:
            with self.errors_at(time):
                self._hubs.check(self.present_step, self._read(inputs))

    def is_state(self, attribute: str) -> bool:
        return super().is_state(attribute) or attribute.endswith(".wall_c") or attribute in self._states

    def idle(self, eid: str, attribute: str) -> Any:
        """A parameter is the scenario's, and a set-point is left to the hub."""
        if eid not in (_PLANT, _METERS, _HEAT) and self._inputs[hub := self._names[eid]].get(attribute):
            name, key = attribute.split(".")
            device = self.case.scenario.hubs[hub].devices[name].as_built()
            return self.case.inputs.at(self.present_step)(getattr(device, key))
        return 0.0 if eid == _METERS else None

    def advance(self, step: int, inputs: InputData) -> None:
        if self.model == _METERS:
            self._read_meters(step, inputs.get(_METERS, {}))
        else:
            self._record = self._hubs.step(step, self._read(inputs))
            self._prices = inputs.get(_PLANT, {}).get("prices", {})

    def _read(self, inputs: InputData) -> HubInputs:
        shared = inputs.get(_PLANT, {})
        refuse_others(
            _PLANT,
            shared,
            ["setpoints", "prices", "flows", *(f"{n}.wall_c" for n in self._hubs.extraction_kw)],
        )
        setpoints, flows_kw = setpoints_in(shared), merged(shared.get("flows", {}))
        for key in self._external:
            if key not in flows_kw:
                raise RunError(f"{key} is not connected: connect `flows` of its CaesSim entity to {_PLANT}")
        wall_c = {}
        for name in self._boreholes:
            measured_c = single(f"{name}.wall_c", shared.get(f"{name}.wall_c", {}))
            if measured_c is None:
                raise RunError(f"the borehole '{name}' is not connected: {_PLANT} needs {name}.wall_c")
            wall_c[name] = measured_c
        replaced: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for eid, attributes in inputs.items():
            if eid == _HEAT:
                refuse_others(_HEAT, attributes, ["setpoint_c"])
                if (supply_c := supply_setpoint_c(_HEAT, attributes)) is not None:
                    setpoints.supply_c = supply_c
            elif eid != _PLANT:
                self._take(self._names[eid], attributes, setpoints, replaced)
        measured, sources = {}, {}
        for key, by_column in self._expected.sources.items():
            hub, name = key.split(".")
            measured[key] = self._expected.read(key, inputs.get(f"Hub-{hub}", {}), name + _MEASURED)
            sources[key] = {column: " and ".join(names) for column, names in by_column.items()}
        return HubInputs(setpoints, wall_c, flows_kw, replaced, measured, sources)

    def _read_meters(self, step: int, given: dict[str, dict[str, Any]]) -> None:
        refuse_others(_METERS, given, ["record", "P[MW]"])
        columns = ChainMap({}, *(record["values"] for record in given.get("record", {}).values()))
        if "P[MW]" in given:
            columns["grid.slack_kw"] = 1000 * summed(f"{_METERS}.P[MW]", given["P[MW]"])
        self._record = self._meters.step(step, columns)

    def _take(
        self,
        hub: str,
        attributes: dict[str, dict[str, Any]],
        setpoints: Setpoints,
        replaced: dict[str, dict[str, float]],
    ) -> None:
        """A hub's plain inputs. They win over the dispatcher's bundle and over the scenario."""
        refuse_others(f"hub {hub}", attributes, [*self._inputs[hub], *self._measured[hub]])
        for attribute, by_source in attributes.items():
            if attribute not in self._inputs[hub]:
                continue
            place, allowed = f"{hub}.{attribute}", self._inputs[hub][attribute]
            key, _, parameter = place.rpartition(".")
            value = single(place, by_source)
            if allowed is None:
                orders = setpoints.reactive_kvar if parameter == "setpoint_kvar" else setpoints.power_kw
                if value is not None:
                    orders[key] = value
            elif value is None:
                raise RunError(f"{place} got no value from {' or '.join(by_source)}")
            elif allowed.outside(value):
                raise RunError(f"{place}: {allowed.complaint(value)}")
            else:
                replaced[key][parameter] = value

    def output(self, eid: str, attribute: str) -> Any:
        if eid == _METERS:
            state = Measurements(registers=self._meters.billing.registers)
            return {"state": state.to_json(), "record": self._record.to_json()}[attribute]
        if eid == _HEAT:
            return self._record.values[f"{PREFIX}.{attribute}"]
        hubs = self._hubs
        if eid == _PLANT:
            if attribute == "state":
                return hubs.state.to_json()
            if attribute == "loads":
                loads_mva = hubs.loads_mva()
                return {"P[MW]": loads_mva.real.tolist(), "Q[MVar]": loads_mva.imag.tolist()}
            if attribute == "record":
                return self._record.to_json()
            return hubs.extraction_kw[attribute.removesuffix(".extraction_kw")]
        hub = self._names[eid]
        match attribute:
            case "P_load[MW]":
                return hubs.load_mva(hub).real
            case "Q_load[MVar]":
                return hubs.load_mva(hub).imag
            case "mdot_sink[kg/s]":
                return self.case.networks.gas_kg_per_s_per_kw * hubs.exchange_kw(hub, "gas")
            case "cost":
                devices = self.case.scenario.hubs[hub].devices
                return hubs.meter_cost(hub) + sum(
                    self._record.values.get(f"{hub}.{d}.cost", 0.0) for d in devices
                )
        if (column := f"{hub}.{attribute}") not in self._record.values and attribute.startswith("price."):
            if not self._prices:
                raise RunError(f"{column} is the dispatcher's marginal price, and there is no dispatcher")
            return merged(self._prices)["values"][f"price.{hub}.{attribute.partition('.')[2]}"]
        return float(self._record.values[column])
