"""CaesSim: compressed-air stores, stepped before the hubs that they belong to."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import hint
from hub_mosaik.events import Record
from hub_mosaik.messages import Measurements
from hub_mosaik.plant.standalone import Standalone
from hub_mosaik.plant.subsystems import standalone_keys

from ._base import ScenarioSimulator, model, refuse_others, setpoints_in, single
from ._rates import rebound

_INPUTS = ("setpoint_kw", "setpoints")


class CaesSim(ScenarioSimulator):
    """`Caes(name="<hub>.<device>")`."""

    def models(self) -> dict[str, ModelDescription]:
        self._known = {key: Standalone(self.case, key) for key in standalone_keys(self.case)}
        self._stores: dict[str, Standalone] = {}
        self._records: dict[str, Record] = {}
        devices = [store.device for store in self._known.values()]
        flows = [f"{carrier}_kw" for device in devices for carrier in device.carriers]
        readings = [reading for device in devices for reading in device.readings]
        return {"Caes": model([*_INPUTS, *flows, *readings, "flows", "state", "record"], ["name"])}

    def make(self, **params: Any) -> CreateResult:
        name = params.get("name", "")
        if name not in self._known:
            raise ValueError(f"the scenario has no CAES '{name}'{hint(name, self._known)}")
        eid = f"Caes-{name.replace('.', '/')}"
        self._stores[eid] = self._known[name]
        return {"eid": eid, "type": "Caes"}

    def remember(self) -> Callable[[], None]:
        return rebound(*self._stores.values())

    def idle(self, eid: str, attribute: str) -> Any:
        return None

    def advance(self, step: int, inputs: InputData) -> None:
        for eid, store in self._stores.items():
            given = inputs.get(eid, {})
            refuse_others(eid, given, _INPUTS)
            setpoint_kw = single(f"{store.key}.setpoint_kw", given.get("setpoint_kw", {}))
            if setpoint_kw is None:
                setpoint_kw = setpoints_in(given).power_kw.get(store.key)
            self._records[eid] = store.step(step, setpoint_kw)

    def output(self, eid: str, attribute: str) -> Any:
        store, record = self._stores[eid], self._records[eid]
        match attribute:
            case "flows":
                return {store.key: store.flows_kw}
            case "state":
                return Measurements({store.key: store.state}).to_json()
            case "record":
                return record.to_json()
        if attribute in store.device.readings:
            return record.values[f"{store.key}.{attribute}"]
        return store.flows_kw[attribute.removesuffix("_kw")]
