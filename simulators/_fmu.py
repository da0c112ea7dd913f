"""FmuSim: an FMU as a mosaik simulator, so that it can be attached as a device's plant."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from hub_mosaik.adapters.fmi import FmuFile, FmuInstance
from hub_mosaik.errors import RunError


class FmuSim(mosaik_api_v3.Simulator):
    """Started with `path` and `step_size`. `Fmu(parameters={...})` has its variables as attributes.

    An FMU cannot be relied on to repeat a step, so it takes its inputs as they are at a step's start.
    """

    def __init__(self) -> None:
        super().__init__({"type": "hybrid", "models": {}})  # type: ignore[no-untyped-call]
        self._file: FmuFile | None = None
        self._instances: dict[str, FmuInstance] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Meta:
        size = params.get("step_size")
        if params.keys() != {"path", "step_size"} or not isinstance(size, int) or size < 1:
            raise TypeError(f"{sid} takes `path`, the FMU's file, and `step_size`, a whole number of ticks")
        self._step_size, self._time_resolution = size, time_resolution
        self._file = file = FmuFile(params["path"])
        # With its inputs and outputs apart, mosaik refuses a connection that goes the wrong way.
        description: Any = {"public": True, "params": ["parameters"], "trigger": [], "non-persistent": []}
        description |= {"non-trigger": file.names("input"), "persistent": file.names("output", "local")}
        self.meta["models"] = {"Fmu": description}
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        eids = [f"Fmu-{len(self._instances) + index}" for index in range(num)]
        for eid in eids:
            if self._file is not None:
                self._instances[eid] = FmuInstance(self._file, eid, model_params.get("parameters", {}))
        return [{"eid": eid, "type": model} for eid in eids]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        for eid, instance in self._instances.items():
            values = {}
            for name, by_source in inputs.get(eid, {}).items():
                if len(by_source) > 1:
                    raise RunError(
                        f"{eid}.{name} takes one value, but got one each from {' and '.join(by_source)}"
                    )
                (values[name],) = by_source.values()
            instance.step(time * self._time_resolution, self._step_size * self._time_resolution, values)
        return time + self._step_size

    def get_data(self, outputs: OutputRequest) -> OutputData:
        return {
            eid: {name: self._instances[eid].read(name) for name in names} for eid, names in outputs.items()
        }

    def finalize(self) -> None:
        for instance in self._instances.values():
            with suppress(Exception):  # after a failure, an FMU may refuse even to stop
                instance.close()
        self._instances = {}
        if self._file is not None:
            self._file.close()
