"""GasSim: pressures and flows in the gas network."""

from __future__ import annotations

from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.networks.gas_flow import GasFlow

from ._base import ScenarioSimulator, model, refuse_others, summed

_SINK, _SOURCE = "mdot_sink[kg/s]", "mdot_source[kg/s]"


class GasSim(ScenarioSimulator):
    """`Network()` makes the scenario's `gas`, with the children `Node-<name>` and `Pipe-<name>`."""

    def models(self) -> dict[str, ModelDescription]:
        return {
            "Network": model(["record"]),
            "Node": model([_SINK, _SOURCE, "pressure_bar", "undelivered_kw"], public=False),
            "Pipe": model(["flow_kw"], public=False),
        }

    def make(self, **params: Any) -> CreateResult:
        gas = self.case.scenario.gas
        if not gas.nodes:
            raise ValueError("the scenario has no gas nodes")
        self._flow = GasFlow(gas)
        self._positions = {f"Node-{name}": position for name, position in self._flow.position.items()}
        children: list[Any] = [
            {"eid": f"{kind}-{name}", "type": kind, "extra_info": {"name": name}}
            for kind, names in (("Node", gas.nodes), ("Pipe", gas.pipes))
            for name in names
        ]
        self._prefixes = {
            child["eid"]: f"gas.{child['type'].lower()}.{child['extra_info']['name']}" for child in children
        }
        return {"eid": "Network", "type": "Network", "children": children}

    def advance(self, step: int, inputs: InputData) -> None:
        drawn_kg_per_s = np.zeros(len(self._positions))
        for eid, given in inputs.items():
            refuse_others(eid, given, [_SINK, _SOURCE] if eid in self._positions else [])
            sink, source = (summed(f"{eid}.{key}", given.get(key, {})) for key in (_SINK, _SOURCE))
            drawn_kg_per_s[self._positions[eid]] = sink - source
        demand_kw = drawn_kg_per_s / self.case.scenario.gas.mass_flow_kg_per_s(1.0)
        self._record = self._flow.record(self._flow.solve(demand_kw))

    def output(self, eid: str, attribute: str) -> Any:
        if attribute == "record":
            return self._record.to_json()
        return self._record.values[f"{self._prefixes[eid]}.{attribute}"]
