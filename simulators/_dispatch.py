"""DispatchSim: the optimiser."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.cosim import GRID_READINGS
from hub_mosaik.errors import RunError
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.power.grid import result_column
from hub_mosaik.scenario.external_inputs import with_external_inputs

from ._base import ScenarioSimulator, merged, model, refuse_others

_EID = "Dispatcher"


class DispatchSim(ScenarioSimulator):
    """`Dispatcher()` turns the measured `state` of the step before into this step's `setpoints`."""

    def models(self) -> dict[str, ModelDescription]:
        return {_EID: model(["state", "setpoints", "gap", "record", "Vm[pu]", "loading[%]"])}

    def make(self, **params: Any) -> CreateResult:
        from hub_mosaik.dispatch.dispatcher import Dispatcher

        self._dispatcher = Dispatcher(self.case)
        self._external: set[str] = set()
        self._initial = replace(self.case.initial_state(), outlook_origins={})
        self._own_state = Measurements(), dict[str, Any]()
        self._needed = [key for key, part in self._initial.to_json().items() if part]
        return {"eid": _EID, "type": _EID}

    def advance(self, step: int, inputs: InputData) -> None:
        given = inputs.get(_EID, {})
        refuse_others(_EID, given, ["state", "Vm[pu]", "loading[%]"])
        bundle = merged(given.get("state", {}))
        missing = [key for key in self._needed if key not in bundle]
        if missing and step > self.case.first_step:
            raise RunError(f"the dispatcher got no measured `state` of {', '.join(missing)}")
        state = self._initial | Measurements.from_json(bundle)
        state.grid_readings = self._grid_readings(step, given)
        if (external := set(state.external_inputs)) != self._external:
            case = with_external_inputs(self.case, sorted(external))
            self._external, self._dispatcher = external, type(self._dispatcher)(case)
        setpoints, record = self._dispatcher.step(step, state)
        if (own := self._dispatcher.state) != self._own_state[0]:
            self._own_state = own, own.to_json()
        self._outputs = {
            "state": self._own_state[1],
            "setpoints": setpoints.to_json(),
            "gap": record.values["dispatch.gap"],
            "record": record.to_json(),
        }

    def _grid_readings(self, step: int, given: dict[str, dict[str, Any]]) -> dict[str, float]:
        """The grid's measurements by result column. Their sources' ids say where they were taken."""
        measured = {}
        for attribute in ("Vm[pu]", "loading[%]"):
            for source, value in given.get(attribute, {}).items():
                kind, _, index = source.rpartition(".")[2].partition("-")
                column = result_column(GRID_READINGS.get((kind, attribute), ""), index)
                if column not in self._columns:
                    raise RunError(f"{attribute} from {source} matches no element of the scenario's grid")
                # In the first step there is only the connection's initial data.
                if step > self.case.first_step and value is not None and not math.isnan(value):
                    measured[column] = float(value)
        return measured

    @cached_property
    def _columns(self) -> set[str]:
        return {limit.column for limit in self.case.networks.grid_limits()}

    def output(self, eid: str, attribute: str) -> Any:
        return self._outputs[attribute]
