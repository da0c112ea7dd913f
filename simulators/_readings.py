"""GridReadingSim: what another simulator measures in the grid, as results and as feedback."""

from __future__ import annotations

from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.plant.grids import check_reading, measured

from ._base import ExpectedMeasurements, ScenarioSimulator, model

_EID = "Readings"


class GridReadingSim(ScenarioSimulator):
    """`attach` starts and connects it. Its inputs are the grid's result columns."""

    def models(self) -> dict[str, ModelDescription]:
        self._expected, self.meta["extra_methods"] = ExpectedMeasurements(), ["expect_measurement"]
        return {_EID: model(["record", "state"], any_inputs=True)}

    def make(self, **params: Any) -> CreateResult:
        return {"eid": _EID, "type": _EID}

    def expect_measurement(self, place: str, quantity: str, source: str) -> None:
        self._expected.add("grid", f"{place}.{quantity}", source)

    def check(self, time: int, inputs: InputData) -> None:
        with self.errors_at(time):
            self._read(inputs)

    def _read(self, inputs: InputData) -> dict[str, float]:
        given = inputs.get(_EID, {})
        return {
            column: sum(
                check_reading(column, source, given.get(column, {}).get(source)) for source in sources
            )
            for column, sources in self._expected.sources.get("grid", {}).items()
        }

    def advance(self, step: int, inputs: InputData) -> None:
        record, state = measured(self._read(inputs))
        self._outputs = {"record": record.to_json(), "state": state.to_json()}

    def output(self, eid: str, attribute: str) -> Any:
        return self._outputs[attribute]
