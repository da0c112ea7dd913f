"""DispatchSim: the optimiser."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import RunError
from hub_mosaik.scenario.fed import FED, with_fed

from ._base import ScenarioSimulator, merged, model, refuse_others

_EID = "Dispatcher"
_MEASURED = {
    ("Bus", "Vm[pu]"): "grid.bus.{}.vm_pu",
    ("Line", "loading[%]"): "grid.line.{}.loading_percent",
    ("Transformer", "loading[%]"): "grid.trafo.{}.loading_percent",
    ("Transformer3w", "loading[%]"): "grid.trafo3w.{}.loading_percent",
}


class DispatchSim(ScenarioSimulator):
    """`Dispatcher()` turns the measured `state` of the step before into this step's `setpoints`."""

    def models(self) -> dict[str, ModelDescription]:
        return {_EID: model(["state", "setpoints", "gap", "record", "Vm[pu]", "loading[%]"])}

    def make(self, **params: Any) -> CreateResult:
        from hub_mosaik.dispatch.dispatcher import Dispatcher

        self._dispatcher = Dispatcher(self.case)
        self._fed: set[str] = set()
        self._initial = self.case.initial_state()
        return {"eid": _EID, "type": _EID}

    def advance(self, step: int, inputs: InputData) -> None:
        given = inputs.get(_EID, {})
        refuse_others(_EID, given, ["state", "Vm[pu]", "loading[%]"])
        state = merged(given.get("state", {}))
        missing = [key for key, known in self._initial.items() if known and key not in state]
        if missing and step > self.case.first_step:
            raise RunError(f"the dispatcher got no measured `state` of {', '.join(missing)}")
        if (fed := set((self._initial | state).get(FED, ()))) != self._fed:
            self._fed, self._dispatcher = fed, type(self._dispatcher)(with_fed(self.case, sorted(fed)))
        setpoints_kw, record = self._dispatcher.step(
            step, self._initial | state | self._measured(step, given)
        )
        self._outputs = {
            "setpoints": setpoints_kw,
            "gap": record.values["dispatch.gap"],
            "record": record.to_json(),
        }

    def _measured(self, step: int, given: dict[str, dict[str, Any]]) -> dict[str, dict[str, float]]:
        """The grid's measurements by result column. Their sources' ids say where they were taken."""
        measured = {}
        for attribute in ("Vm[pu]", "loading[%]"):
            for source, value in given.get(attribute, {}).items():
                kind, _, index = source.rpartition(".")[2].partition("-")
                column = _MEASURED.get((kind, attribute), "").format(index)
                if column not in self._columns:
                    raise RunError(f"{attribute} from {source} matches no element of the scenario's grid")
                # In the first step there is only the connection's initial data.
                if step > self.case.first_step and value is not None and not math.isnan(value):
                    measured[column] = float(value)
        return {"grid": measured}

    @cached_property
    def _columns(self) -> set[str]:
        return {limit.column for limit in self.case.networks.grid_limits()}

    def output(self, eid: str, attribute: str) -> Any:
        return self._outputs[attribute]
