"""The plant's measurements in the terms of the dispatcher's model, which may differ and have longer steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of


class StateEstimator:
    def __init__(self, case: Case) -> None:
        self.steps = case.timeline.steps_in(case.scenario.plan_step)
        """The plant's, in a step of the plan."""
        self._devices = {
            key: device
            for hub, name, device in devices_of(case.scenario)
            if (key := f"{hub}.{name}") in case.external or device.actual or self.steps > 1
        }

    def __call__(self, state: Measurements) -> Measurements:
        steps = self.steps
        if self._devices:
            seen = {key: one.planning_state(state.devices[key], steps) for key, one in self._devices.items()}
            state = replace(state, devices=state.devices | seen)
        if steps == 1:
            return state
        pasts = {key: self._means(past[::-1], 0)[::-1] for key, past in state.external_inputs.items()}
        forecasts = {
            key: (first // steps, self._means(values, first % steps))
            for key, (first, values) in state.forecasts.items()
        }
        return replace(state, external_inputs=pasts, forecasts=forecasts)

    def _means(self, values: Sequence[float], late: int) -> list[float]:
        """By step of the plan. The first value comes `late` steps into one."""
        blocks = (np.arange(len(values)) + late) // self.steps
        return list((np.bincount(blocks, values) / np.bincount(blocks)).tolist())
