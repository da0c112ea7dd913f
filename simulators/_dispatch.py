"""DispatchSim: the optimiser."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, ModelDescription

from hub_mosaik.cosim import GRID_READINGS
from hub_mosaik.devices.parts.base import Role
from hub_mosaik.errors import RunError
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.power.grid import result_column
from hub_mosaik.scenario.external_inputs import foreseeable, with_external_inputs
from hub_mosaik.scenario.model import devices_of

from ._base import ScenarioSimulator, merged, model, refuse_others

_EID = "Dispatcher"
_INPUTS = ("state", "Vm[pu]", "loading[%]")


class DispatchSim(ScenarioSimulator):
    """`Dispatcher()` turns the measured `state` of the step before into this step's `setpoints`."""

    averages = False

    def models(self) -> dict[str, ModelDescription]:
        scenario = self.case.scenario
        self._foreseeable = {f"forecast.{name}": allowed for name, allowed in foreseeable(scenario).items()}
        self._unset_kw = {
            f"{hub}.{name}": math.inf if device.role is Role.FREE else 0.0
            for hub, name, device in devices_of(scenario)
        }
        """What stands for no set-point. A renewable then has no cap."""
        outputs = ["setpoints", "gap", "record", *(f"{key}.setpoint_kw" for key in self._unset_kw)]
        return {_EID: model([*_INPUTS, *self._foreseeable, *outputs])}

    def make(self, **params: Any) -> CreateResult:
        from hub_mosaik.dispatch.dispatcher import Dispatcher

        self._dispatcher = Dispatcher(self.case)
        self._external: tuple[set[str], set[str]] = set(), set()
        self._forecasts: dict[str, tuple[int, list[float]]] = {}
        self._initial = replace(self.case.initial_state(), outlook_origins={})
        self._own_state = Measurements(), dict[str, Any]()
        self._needed = [key for key, part in self._initial.to_json().items() if part]
        controlled = [key for key in self._dispatcher.controlled if key in self.case.external]
        return {"eid": _EID, "type": _EID, "extra_info": {"controlled": controlled}}

    def advance(self, step: int, inputs: InputData) -> None:
        given = inputs.get(_EID, {})
        refuse_others(_EID, {key: 0 for key in given if key not in self._foreseeable}, _INPUTS)
        bundle = merged(given.get("state", {}))
        missing = [key for key in self._needed if key not in bundle]
        if missing and step > self.case.first_step:
            raise RunError(f"the dispatcher got no measured `state` of {', '.join(missing)}")
        state = self._initial | Measurements.from_json(bundle)
        state.grid_readings = state.grid_readings | self._grid_readings(step, given)
        for attribute in given.keys() - _INPUTS:
            self._take_forecast(step, attribute, given[attribute])
        state.forecasts = dict(self._forecasts)
        external = set(state.external_inputs), set(state.forecasts)
        # A new dispatcher plans at once, which is right only where one of the plan's steps begins.
        if external != self._external and not step % self.case.timeline.steps_in(
            self.case.scenario.plan_step
        ):
            case = with_external_inputs(self.case, *external)
            self._external, self._dispatcher = external, type(self._dispatcher)(case)
        setpoints, record = self._dispatcher.step(step, state)
        if (own := self._dispatcher.state) != self._own_state[0]:
            self._own_state = own, own.to_json()
        self._outputs: dict[str, Any] = {
            "state": self._own_state[1],
            "setpoints": setpoints.to_json(),
            "gap": record.values["dispatch.gap"],
            "record": record.to_json(),
        }

    def _take_forecast(self, step: int, attribute: str, by_source: dict[str, Any]) -> None:
        """A list begins with the step in which it first arrives."""
        if len(by_source) > 1:
            raise RunError(f"{attribute} takes one list, but got one each from {' and '.join(by_source)}")
        ((source, given),) = by_source.items()
        timeline, place = self.case.timeline, f"{attribute} from {source}"
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.ndim != 1:
            raise RunError(f"{place} must be a list of numbers, one for each step, but got {given!r:.60}")
        parameter, allowed = attribute.removeprefix("forecast."), self._foreseeable[attribute]
        if parameter in self._forecasts and self._forecasts[parameter][1] == values.tolist():
            return
        needed = min(timeline.steps_in(self.case.scenario.dispatch.horizon), timeline.steps - step)
        if len(values) < needed:
            raise RunError(f"{place} has {len(values)} values, but the horizon has {needed} steps")
        if len(bad := np.flatnonzero(allowed.outside(values))):
            raise RunError(
                f"{place}: for {timeline.label(step + int(bad[0]))}, {allowed.complaint(values[bad[0]])}"
            )
        self._forecasts[parameter] = step, values.tolist()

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
        if attribute in self._outputs:
            return self._outputs[attribute]
        key = attribute.removesuffix(".setpoint_kw")
        return self._outputs["setpoints"].get(key, self._unset_kw[key])
