"""A device that is stepped outside its hub."""

from __future__ import annotations

from hub_mosaik.devices.parts.base import Now
from hub_mosaik.errors import RunError
from hub_mosaik.events import Record
from hub_mosaik.plant.hubs import record_outcome
from hub_mosaik.scenario.case import Case


class Standalone:
    """It follows its set-point as far as it can, whatever its hub would need."""

    def __init__(self, case: Case, key: str) -> None:
        hub, name = key.split(".")
        self._case, self.key = case, key
        self.device = case.scenario.hubs[hub].devices[name].as_built()
        self.state = case.initial_state().devices[key]
        self.flows_kw = dict.fromkeys(self.device.carriers, 0.0)

    def step(self, step: int, setpoint_kw: float | None) -> Record:
        timeline = self._case.timeline
        last_step, new_day = step == timeline.steps - 1, timeline.period_starts("day").item(step)
        now = Now(timeline.step_h, self._case.inputs.at(step), self._no_wall, self.state, last_step, new_day)
        outcome = self.device.outcome(now, self.device.limits(now).clamp(setpoint_kw))
        self.state, self.flows_kw = outcome.state, outcome.flows_kw
        record = Record()
        record_outcome(record, self.key, outcome, timeline.step_h)
        return record

    def _no_wall(self, borehole: str) -> float:
        raise RunError(f"{self.key} is stepped outside its hub, so it cannot use the borehole '{borehole}'")
