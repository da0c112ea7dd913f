"""DispatchSim: the optimiser."""

from __future__ import annotations

from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import RunError

from ._base import ScenarioSimulator, merged, model, refuse_others

_EID = "Dispatcher"


class DispatchSim(ScenarioSimulator):
    """`Dispatcher()` turns the measured `state` of the step before into this step's `setpoints`."""

    def models(self) -> dict[str, ModelDescription]:
        return {_EID: model(["state", "setpoints", "gap", "record"])}

    def make(self, **params: Any) -> CreateResult:
        from hub_mosaik.dispatch.dispatcher import Dispatcher

        self._dispatcher = Dispatcher(self.case)
        self._initial = self.case.initial_state()
        return {"eid": _EID, "type": _EID}

    def advance(self, step: int, inputs: InputData) -> None:
        given = inputs.get(_EID, {})
        refuse_others(_EID, given, ["state"])
        state = merged(given.get("state", {}))
        missing = [key for key, known in self._initial.items() if known and key not in state]
        if missing and step > self.case.first_step:
            raise RunError(f"the dispatcher got no measured `state` of {', '.join(missing)}")
        setpoints_kw, record = self._dispatcher.step(step, self._initial | state)
        self._outputs = {
            "setpoints": setpoints_kw,
            "gap": record.values["dispatch.gap"],
            "record": record.to_json(),
        }

    def output(self, eid: str, attribute: str) -> Any:
        return self._outputs[attribute]
