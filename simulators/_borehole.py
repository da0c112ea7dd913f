"""BoreholeSim: the ground under the heat pumps."""

from __future__ import annotations

from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import hint
from hub_mosaik.events import Record
from hub_mosaik.ground.stepping import Ground
from hub_mosaik.messages import Measurements
from hub_mosaik.plant.boreholes import open_ground

from ._base import ScenarioSimulator, model, refuse_others, summed


class BoreholeSim(ScenarioSimulator):
    """`Borehole(name=...)`, for a field of the scenario's `boreholes`."""

    def models(self) -> dict[str, ModelDescription]:
        self._grounds: dict[str, Ground] = {}
        self._records: dict[str, Record] = {}
        return {"Borehole": model(["extraction_kw", "wall_c", "fluid_c", "state", "record"], ["name"])}

    def make(self, **params: Any) -> CreateResult:
        name, fields = params.get("name", ""), self.case.scenario.boreholes
        if name not in fields:
            raise ValueError(f"the scenario has no borehole '{name}'{hint(name, fields)}")
        self._grounds[f"Borehole-{name}"] = open_ground(self.case, name)
        return {"eid": f"Borehole-{name}", "type": "Borehole"}

    def advance(self, step: int, inputs: InputData) -> None:
        for eid, ground in self._grounds.items():
            given = inputs.get(eid, {})
            refuse_others(eid, given, ["extraction_kw"])
            self._records[eid] = ground.step(summed(f"{eid}.extraction_kw", given.get("extraction_kw", {})))

    def output(self, eid: str, attribute: str) -> Any:
        ground, record = self._grounds[eid], self._records[eid]
        if attribute == "state":
            return Measurements(boreholes={eid.removeprefix("Borehole-"): ground.state}).to_json()
        return record.to_json() if attribute == "record" else record.values[f"{ground.key}.{attribute}"]
