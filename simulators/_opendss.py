"""OpenDssSim: the unbalanced power flow, with GridSim's attributes and the same for each phase."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from hub_mosaik.errors import InputError, RunError
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.opendss.circuit import PHASES, Circuit
from hub_mosaik.networks.opendss.earthing import NEUTRAL
from hub_mosaik.networks.opendss.flow import UnbalancedFlow
from hub_mosaik.scenario.unbalanced import UnbalancedNetworks

from ._base import clocked, model, open_case, refuse_others, summed
from ._grid import BUS_INPUTS, DivergenceWarning, hub_loads_mva
from ._rates import AveragingSimulator

_MODELS = {"bus": "Bus", "line": "Line", "trafo": "Transformer"}
_ATTRIBUTES = {"vm_pu": "Vm[pu]", "loading_percent": "loading[%]", "unbalance_percent": "unbalance[%]"}


def _of_phase(attribute: str, phase: int | str | None) -> str:
    return attribute.replace("[", f"_{phase}[") if phase else attribute


_INPUTS = {
    _of_phase(key, phase): (phase, sign) for key, sign in BUS_INPUTS.items() for phase in (None, *PHASES)
}


class OpenDssSim(AveragingSimulator):
    """`Grid(opendss=path)` has a child for each bus, line and transformer, such as `Bus-34`."""

    _flow: UnbalancedFlow

    def __init__(self) -> None:
        loadings = [_of_phase("loading[%]", phase) for phase in (None, *PHASES, NEUTRAL)]
        models = {
            "Grid": model(["converged", "P[MW]", "loads", "state", "record"], ["opendss"]),
            "Bus": model([*_INPUTS, *(_of_phase("Vm[pu]", p) for p in PHASES), "unbalance[%]"], public=False),
            **{name: model(loadings, public=False) for name in ("Line", "Transformer")},
        }
        super().__init__({"type": "hybrid", "models": clocked(models)})
        self._columns: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        """By entity and attribute. Of several, the highest counts."""
        self._divergence = DivergenceWarning()

    def init(self, sid: str, time_resolution: float = 1.0, step_size: int = 900, **case_params: Any) -> Meta:
        """With `scenario`, `Grid()` is its grid."""
        self._case, self._time_resolution = (
            open_case(sid, case_params) if case_params else None,
            time_resolution,
        )
        self.keep_time(sid, int(step_size))
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        if num != 1 or self._columns:
            raise ValueError(f"{self.sid} holds exactly one Grid")
        self._flow = self._open(model_params.get("opendss"))
        for column in self._flow.columns[:-1]:
            table, *name, quantity = column.split(".")[1:]
            phase = None if quantity == "unbalance_percent" else name.pop()
            for own in {phase, None} if table != "bus" else {phase}:
                self._columns[
                    f"{_MODELS[table]}-{'.'.join(name)}", _of_phase(_ATTRIBUTES[quantity], own)
                ].append(column)
        children: list[Any] = [
            {"eid": eid, "type": eid.partition("-")[0], "extra_info": {"name": eid.partition("-")[2]}}
            for eid in dict.fromkeys(eid for eid, _ in self._columns)
        ]
        return [{"eid": "Grid", "type": "Grid", "children": children}]

    def _open(self, path: str | None) -> UnbalancedFlow:
        if path is not None:
            self._case = None
            try:
                return UnbalancedFlow(Circuit(Path(path)))
            except InputError as error:
                raise ValueError(str(error)) from error
        if self._case is None or not isinstance(self._case.networks, UnbalancedNetworks):
            raise ValueError(
                f"a Grid needs `opendss`, unless {self.sid} is started with a scenario that has one"
            )
        flow = self._case.networks.open_grid()
        flow.state = self._case.initial_state().grid_state
        return flow

    def remember(self) -> Callable[[], None]:
        return partial(setattr, self._flow, "state", self._flow.state)

    def compute(self, start: int, inputs: InputData) -> None:
        flow = self._flow
        if case := self._case:
            step = case.first_step + int(start * self._time_resolution // case.timeline.step_s)
            flow.set_time(step, case.own_factors(step))
        load_mva = np.zeros(len(flow.position), dtype=complex)
        for eid, given in inputs.items():
            refuse_others(
                eid, given, ["loads"] if eid == "Grid" else _INPUTS if eid.startswith("Bus-") else ()
            )
            for key, by_source in given.items():
                if eid == "Grid":
                    load_mva += hub_loads_mva(self.sid, self._case, by_source.values(), len(load_mva))
                elif (place := (eid.partition("-")[2], _INPUTS[key][0])) in flow.position:
                    load_mva[flow.position[place]] += _INPUTS[key][1] * summed(f"{eid}.{key}", by_source)
                else:
                    raise RunError(f"{eid} has no phase {place[1]}, so it takes no {key}")
        flow.solve(load_mva)
        self._time, self._record = start, flow.record()

    def get_data(self, outputs: OutputRequest) -> OutputData:
        if not self._flow.converged:
            self._divergence.give(self.sid, self._time, outputs)
        return {eid: {key: self._output(eid, key) for key in keys} for eid, keys in outputs.items()}

    def _output(self, eid: str, attribute: str) -> Any:
        values = self._record.values
        match eid, attribute:
            case "Grid", "state":
                return Measurements(grid_state=self._flow.state).to_json()
            case "Grid", "record":
                return self._record.to_json()
            case "Grid", "converged":
                return values["grid.converged"]
            case "Grid", "P[MW]":
                return values["grid.slack_kw"] / 1000
        if (eid, attribute) not in self._columns:
            raise RunError(f"{eid} has no output {attribute}")
        return max(values[column] for column in self._columns[eid, attribute])
