"""RecorderSim: writes the results folder."""

from __future__ import annotations

import math
from numbers import Real
from pathlib import Path
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.errors import RunError
from hub_mosaik.events import Record
from hub_mosaik.results.recorder import Recorder

from ._base import ScenarioSimulator, merged, model


class RecorderSim(ScenarioSimulator):
    """`Recorder(out=...)` takes `record` bundles, and any number as the column `<source>.<attribute>`.

    Its child `Columns` takes any number as the column `<attribute>`.
    """

    _recorder: Recorder | None = None

    def models(self) -> dict[str, ModelDescription]:
        return {
            "Recorder": model([], ["out", "overwrite"], any_inputs=True),
            "Columns": model([], public=False, any_inputs=True),
        }

    def make(self, **params: Any) -> CreateResult:
        if "out" not in params:
            raise TypeError("Recorder needs `out`, the folder for the results")
        self._recorder = Recorder(
            self.case, Path(params["out"]), "run", overwrite=params.get("overwrite", False)
        )
        return {"eid": "Recorder", "type": "Recorder", "children": [{"eid": "Columns", "type": "Columns"}]}

    def advance(self, step: int, inputs: InputData) -> None:
        record = Record()
        for eid, attributes in sorted(inputs.items()):
            for attribute in sorted(attributes.keys() - {"state"}):
                for source, value in sorted(attributes[attribute].items()):
                    if attribute == "record":
                        record.merge(Record.from_json(value))
                        continue
                    column = attribute if eid == "Columns" else f"{source}.{attribute}"
                    if not isinstance(value, Real | None):
                        raise RunError(f"only numbers can be recorded, but {column} is {value!r:.60}")
                    record.merge(Record({column: math.nan if value is None else float(value)}))
        states = inputs.get("Recorder", {}).get("state")
        self._due = record, None if states is None else merged(states)

    def step(self, time: int, inputs: InputData, max_advance: int) -> int | None:
        """What is recorded cannot be corrected, so with sources of other rates it waits for the last tick."""
        following, last = (
            super().step(time, inputs, max_advance),
            time - time % self.step_size + self.step_size - 1,
        )
        if time < last and following is not None and (following <= last or self.inputs.clocks):
            return min(following, last)
        if self._recorder is not None:
            self._recorder.add(*self._due)
        return following

    def output(self, eid: str, attribute: str) -> Any:
        raise KeyError(attribute)

    def finalize(self) -> None:
        if self._recorder is not None:
            self._recorder.flush()
