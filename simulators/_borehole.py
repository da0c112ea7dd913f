"""BoreholeSim: the ground under the heat pumps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import RunError, hint
from hub_mosaik.events import Record
from hub_mosaik.ground.stepping import Ground
from hub_mosaik.messages import Measurements
from hub_mosaik.plant.boreholes import open_ground
from hub_mosaik.values.profile import Range

from ._base import ExpectedMeasurements, ScenarioSimulator, model, refuse_others, summed
from ._rates import rebound

_MEASURED = ("measured.wall_c", "measured.fluid_c")
_TEMPERATURES = Range(least=-90, most=150)


class BoreholeSim(ScenarioSimulator):
    """`Borehole(name=...)`, for a field of the scenario's `boreholes`."""

    def models(self) -> dict[str, ModelDescription]:
        self._grounds: dict[str, Ground] = {}
        self._records: dict[str, Record] = {}
        self._expected, self.meta["extra_methods"] = ExpectedMeasurements(), ["expect_measurement"]
        attributes = ["extraction_kw", "wall_c", "fluid_c", "state", "record", *_MEASURED]
        return {"Borehole": model(attributes, ["name"])}

    def make(self, **params: Any) -> CreateResult:
        name, fields = params.get("name", ""), self.case.scenario.boreholes
        if name not in fields:
            raise ValueError(f"the scenario has no borehole '{name}'{hint(name, fields)}")
        self._grounds[f"Borehole-{name}"] = open_ground(self.case, name)
        return {"eid": f"Borehole-{name}", "type": "Borehole"}

    def expect_measurement(self, key: str, column: str, source: str) -> None:
        self._expected.add(key, column, source)

    def remember(self) -> Callable[[], None]:
        return rebound(*self._grounds.values())

    def is_state(self, attribute: str) -> bool:
        return attribute in _MEASURED

    def check(self, time: int, inputs: InputData) -> None:
        with self.errors_at(time):
            for eid, ground in self._grounds.items():
                self._measured(ground.key, inputs.get(eid, {}))

    def _measured(self, key: str, given: dict[str, dict[str, Any]]) -> dict[str, float]:
        found = self._expected.read(key, given, "measured.")
        for column, value in found.items():
            if _TEMPERATURES.outside(value):
                (source,) = self._expected.sources[key][column]
                raise RunError(
                    f"{key}.{column} from {source}: {_TEMPERATURES.complaint(value)}; give it in °C"
                )
        return found

    def advance(self, step: int, inputs: InputData) -> None:
        for eid, ground in self._grounds.items():
            given = inputs.get(eid, {})
            refuse_others(eid, given, ["extraction_kw", *_MEASURED])
            extraction_kw = summed(f"{eid}.extraction_kw", given.get("extraction_kw", {}))
            self._records[eid] = ground.step(extraction_kw, self._measured(ground.key, given))

    def output(self, eid: str, attribute: str) -> Any:
        ground, record = self._grounds[eid], self._records[eid]
        if attribute == "state":
            return Measurements(boreholes={eid.removeprefix("Borehole-"): ground.state}).to_json()
        return record.to_json() if attribute == "record" else record.values[f"{ground.key}.{attribute}"]
