"""HeatSim: temperatures, flows and pressures in a heat network whose consumers are other simulators."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import RunError
from hub_mosaik.events import Record
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.heat.columns import OF_NETWORK, OF_NODE, OF_PIPE, PREFIX, column_names, column_values
from hub_mosaik.values import Array
from hub_mosaik.values.profile import Range

from ._base import ScenarioSimulator, model, refuse_others, setpoints_in, single, summed

_NETWORK = "Network"
_OF_CONSUMER, _OF_SOURCE = ("demand_kw", "bypass_kg_per_s"), ("demand_kw", "share")
_TEMPERATURES = Range(least=-90, most=150)


def supply_setpoint_c(place: str, given: Mapping[str, Mapping[str, Any]]) -> float | None:
    found_c = single(f"{place}.setpoint_c", given.get("setpoint_c", {}))
    if found_c is not None and _TEMPERATURES.outside(found_c):
        raise RunError(f"{place}.setpoint_c: {_TEMPERATURES.complaint(found_c)}; give it in °C")
    return found_c


class HeatSim(ScenarioSimulator):
    """`Network()` makes the scenario's `heat_network`, with the children `Node-<name>` and `Pipe-<name>`."""

    def models(self) -> dict[str, ModelDescription]:
        return {
            _NETWORK: model(["setpoint_c", "setpoints", "record", "state", *OF_NETWORK]),
            "Node": model([*_OF_CONSUMER, *_OF_SOURCE, *OF_NODE, "unserved_kw"], public=False),
            "Pipe": model(OF_PIPE, public=False),
        }

    def make(self, **params: Any) -> CreateResult:
        if (heat := self.case.heat) is None:
            raise ValueError("the scenario has no heat network")
        self._heat, self._flow = heat, heat.open(self.case.timeline.step_s)
        self._state, self._columns = heat.state(self.case.initial_state()), column_names(heat.layout)
        self._positions = {f"Node-{name}": at for name, at in heat.layout.position.items()}
        children: list[Any] = [
            {"eid": f"{kind}-{name}", "type": kind, "extra_info": {"name": name}}
            for kind, names in (("Node", heat.layout.nodes), ("Pipe", heat.layout.pipes))
            for name in names
        ]
        return {"eid": _NETWORK, "type": _NETWORK, "children": children}

    def remember(self) -> Callable[[], None]:
        if not self._created:
            return super().remember()
        state = self._state
        return lambda: setattr(self, "_state", state)

    def idle(self, eid: str, attribute: str) -> Any:
        return 0.0 if attribute == "demand_kw" else None

    def advance(self, step: int, inputs: InputData) -> None:
        own = inputs.get(_NETWORK, {})
        refuse_others(_NETWORK, own, ["setpoint_c", "setpoints"])
        supply_c = supply_setpoint_c(_NETWORK, own)
        supply_c = setpoints_in(own).supply_c if supply_c is None else supply_c
        conditions = self._heat.conditions(self.case.inputs.at(step), supply_c)
        demand_kw, shares, bypass = self._of_nodes(inputs)
        out = self._flow.step(self._state, conditions, demand_kw, shares, bypass_kg_per_s=bypass)
        values = column_values(self._flow, self._state, out, conditions.supply_c, demand_kw)
        self._state, self._values = out.state, dict(zip(self._columns, values, strict=True))
        self._unserved_kw = np.maximum(demand_kw - out.served_kw, 0.0)

    def _of_nodes(self, inputs: InputData) -> tuple[Array, Array, Array]:
        layout = self._heat.layout
        found = {
            "demand_kw": np.zeros(len(layout.nodes)),
            "share": layout.is_source.astype(float),
            "bypass_kg_per_s": layout.bypass_kg_per_s.copy(),
        }
        for eid, given in inputs.items():
            if eid == _NETWORK:
                continue
            at = self._positions.get(eid, -1)
            refuse_others(eid, given, () if at < 0 else _OF_SOURCE if layout.is_source[at] else _OF_CONSUMER)
            for key, by_source in given.items():
                value = (summed if key == "demand_kw" else single)(f"{eid}.{key}", by_source)
                if value is not None and value < 0:
                    raise RunError(
                        f"{eid}.{key} from {' and '.join(by_source)} is {value:g}, which is below 0"
                    )
                if value is not None:
                    found[key][at] = value
        if not found["share"].any():
            raise RunError("every source has a `share` of 0, so none carries the flow")
        return found["demand_kw"], found["share"], found["bypass_kg_per_s"]

    def output(self, eid: str, attribute: str) -> Any:
        if eid != _NETWORK:
            kind, _, name = eid.partition("-")
            if attribute == "unserved_kw":
                return self._unserved_kw.item(self._positions[eid])
            return self._values[f"{PREFIX}.{kind.lower()}.{name}.{attribute}"]
        if attribute == "state":
            return Measurements(heat_network=self._state.to_json()).to_json()
        return (
            Record(self._values).to_json() if attribute == "record" else self._values[f"{PREFIX}.{attribute}"]
        )
