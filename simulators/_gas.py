"""GasSim: pressures and flows in the gas network."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.messages import Measurements
from hub_mosaik.plant.line_pack_start import line_pack_at_start

from ._base import ScenarioSimulator, model, refuse_others, setpoints_in, single, summed
from ._rates import rebound

_SINK, _SOURCE = "mdot_sink[kg/s]", "mdot_source[kg/s]"
_INPUTS = {"Network": ["setpoints"], "Node": [_SINK, _SOURCE], "Compressor": ["setpoint"]}


class GasSim(ScenarioSimulator):
    """`Network()` makes the scenario's `gas`, with the children `Node-`, `Pipe-` and `Compressor-<name>`."""

    def models(self) -> dict[str, ModelDescription]:
        return {
            "Network": model(["setpoints", "line_pack_kwh", "state", "record"]),
            "Node": model([_SINK, _SOURCE, "pressure_bar", "undelivered_kw"], public=False),
            "Compressor": model(["setpoint", "ratio", "flow_kw", "fuel_kw"], public=False),
            "Pipe": model(["flow_kw", "inflow_kw", "outflow_kw", "line_pack_kwh"], public=False),
        }

    def make(self, **params: Any) -> CreateResult:
        gas = self.case.scenario.gas
        if not gas.has_network:
            raise ValueError("the scenario has no gas network")
        self._flow = self.case.networks.open_gas()
        self._flow.state = line_pack_at_start(self.case)
        self._positions = {f"Node-{name}": position for name, position in self._flow.position.items()}
        by_kind = {"Node": self._flow.position, "Pipe": self._flow.pipes, "Compressor": gas.compressors}
        children: list[Any] = [
            {"eid": f"{kind}-{name}", "type": kind, "extra_info": {"name": name}}
            for kind, names in by_kind.items()
            for name in names
        ]
        return {"eid": "Network", "type": "Network", "children": children}

    def remember(self) -> Callable[[], None]:
        return rebound(self._flow) if self._created else super().remember()

    def idle(self, eid: str, attribute: str) -> Any:
        return 0.0 if eid.startswith("Node-") else None

    def advance(self, step: int, inputs: InputData) -> None:
        drawn_kg_per_s = np.zeros(len(self._positions))
        ratios = setpoints_in(inputs.get("Network", {})).compressor_ratios
        for eid, given in inputs.items():
            kind, _, name = eid.partition("-")
            refuse_others(eid, given, _INPUTS.get(kind, ()))
            if kind == "Node":
                sink, source = (summed(f"{eid}.{key}", given.get(key, {})) for key in (_SINK, _SOURCE))
                drawn_kg_per_s[self._positions[eid]] = sink - source
            elif kind == "Compressor" and (ratio := single(f"{eid}.setpoint", given["setpoint"])) is not None:
                ratios[name] = ratio
        self._record = self._flow.step(drawn_kg_per_s / self.case.networks.gas_kg_per_s_per_kw, ratios)

    def output(self, eid: str, attribute: str) -> Any:
        if attribute == "record":
            return self._record.to_json()
        if attribute == "state":
            return Measurements(line_pack=self._flow.state).to_json()
        kind, _, name = eid.partition("-")
        values, place = self._record.values, f"gas.{kind.lower()}.{name}" if name else "gas"
        if attribute == "line_pack_kwh":
            return values.get(f"{place}.{attribute}", 0.0)
        if attribute in ("inflow_kw", "outflow_kw") and kind == "Pipe":
            return values.get(f"{place}.{attribute}", values[f"{place}.flow_kw"])
        return values[f"{place}.{attribute}"]
