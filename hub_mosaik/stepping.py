"""A scenario that its caller steps, with no mosaik world."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hub_mosaik.dispatch.model.setpoint_ranges import SetpointRanges
from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements, Setpoints
from hub_mosaik.networks.limits import LimitCheck, columns_of
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.recorder import Recorder
from hub_mosaik.scenario.loading import Source, runnable_case

if TYPE_CHECKING:
    from hub_mosaik.dispatch.dispatcher import Dispatcher

_NO_WARNINGS = frozenset(("exceeded", "note", "binding", "convergence", "end_state"))
_MOST_KW = 1e9
"""A device with no maximum would follow any set-point, until its hub's balance is lost in rounding."""


@dataclass(frozen=True)
class Step:
    """What happened in one step."""

    time: pd.Timestamp
    """Its start."""
    setpoints_kw: dict[str, float]
    """As they were sent, by the caller or the dispatcher."""
    values: dict[str, float]
    """The result columns."""
    cost: float
    unserved_kwh: float
    warnings: list[Event]
    """Each has the `kind`, `place`, `unit` and `detail` of a summary's warning, and an `amount`."""


class Simulation:
    """What has no set-point from the caller follows the dispatcher, or with `dispatch=False` the merit order.

    With `out`, the results are stored there as by `run`; earlier ones are kept unless `overwrite` is set.
    """

    def __init__(
        self,
        scenario: Source,
        out: str | os.PathLike[str] | None = None,
        *,
        dispatch: bool = True,
        overwrite: bool = False,
    ) -> None:
        self._case = case = runnable_case(scenario)
        self._out, self._dispatches, self._overwrite = out, dispatch, overwrite
        self._plant = self._open_plant()
        self._start = pd.Timestamp(case.timeline.start).tz_convert(case.timeline.timezone)
        self._unserved = [
            f"{hub}.unserved.{c}_kw" for hub, carriers in case.carriers.items() for c in carriers
        ]
        limits = case.column_limits()
        self._limited = columns_of(limits)
        self._limit_check = LimitCheck(limits, self._limited)
        self._recorder: Recorder | None = None
        self._dispatcher: Dispatcher | None = None
        self._begin()

    def _open_plant(self) -> Plant:
        return Plant(self._case)

    def _begin(self) -> None:
        self._step, self._measured, self._failed = 0, self._case.initial_state(), False
        if self._dispatches:
            from hub_mosaik.dispatch.dispatcher import Dispatcher

            self._dispatcher = Dispatcher(self._case)

    def reset(self) -> dict[str, float]:
        """Go back to the first step, and return the `state`. The next step begins new results."""
        if self._step or self._failed:
            self.flush()
            self._recorder = None
            self._plant.restart(self._case)
            self._begin()
        return self.state

    @property
    def time(self) -> pd.Timestamp:
        """The start of the next step."""
        return self._start + self._step * self._case.timeline.step

    @property
    def done(self) -> bool:
        return self._step == self._case.timeline.steps

    @property
    def state(self) -> dict[str, float]:
        """What the next step starts from: energy in stores and pipes, backlogs, wall temperatures, peaks."""
        measured = self._measured
        return (
            {f"{key}.{name}": measured.devices[key][name] for key, name in self._states}
            | {f"borehole.{name}.wall_c": ground.wall_c for name, ground in measured.boreholes.items()}
            | measured.registers
            | self._plant.pipe_contents_kwh
        )

    @cached_property
    def _states(self) -> list[tuple[str, str]]:
        return [
            (f"{hub}.{name}", reading)
            for hub, spec in self._case.scenario.hubs.items()
            for name, device in spec.devices.items()
            for reading in device.readings
            if reading in device.initial_state()
        ]

    @cached_property
    def _ranges(self) -> SetpointRanges:
        return SetpointRanges(self._case)

    def step(self, setpoints_kw: Mapping[str, float] | None = None) -> Step:
        """By `<hub>.<device>` or `<from hub>.<link>`. A device follows its set-point as far as it can."""
        given_kw, timeline = self._checked(setpoints_kw or {}), self._case.timeline
        if self.done or self._failed:
            why = (
                "the last step failed"
                if self._failed
                else f"the scenario ends at {timeline.label(self._step)}"
            )
            raise RunError(f"{why}; call reset() to start again")
        if self._out is not None and self._recorder is None:
            self._recorder = Recorder(self._case, Path(self._out), "run", overwrite=self._overwrite)
        self._failed = True
        setpoints, record = self._orders(self._measured)
        setpoints = replace(setpoints, power_kw=setpoints.power_kw | given_kw)
        record.merge(self._plant.step(self._step, setpoints))
        if self._recorder is not None:
            self._recorder.add(record)
        found = self._summed_up(setpoints, record)
        self._step, self._measured, self._failed = self._step + 1, self._plant.state, False
        return found

    def flush(self) -> None:
        """Store the steps so far. The last step does so itself."""
        if self._recorder is not None:
            self._recorder.flush()

    def _checked(self, setpoints_kw: Mapping[str, float]) -> dict[str, float]:
        for key, value in setpoints_kw.items():
            self._ranges.check(key)
            if not isinstance(value, Real) or math.isnan(value):
                raise ValueError(
                    f"at {self.time.isoformat()}, the set-point of {key} is {value!r}, not a number"
                )
        return {key: min(max(float(value), -_MOST_KW), _MOST_KW) for key, value in setpoints_kw.items()}

    def _orders(self, state: Measurements) -> tuple[Setpoints, Record]:
        return (
            (Setpoints(), Record()) if self._dispatcher is None else self._dispatcher.step(self._step, state)
        )

    def _summed_up(self, setpoints: Setpoints, record: Record) -> Step:
        values, events = record.values, [event for event in record.events if event.kind not in _NO_WARNINGS]
        if self._limited:
            events += self._limit_check.violations(np.array([values.get(c, math.nan) for c in self._limited]))
        cost = sum(amount for column, amount in values.items() if column.startswith("cost."))
        unserved_kwh = sum(map(values.__getitem__, self._unserved)) * self._case.timeline.step_h
        unserved_kwh += sum(values.get(f"{key}.unserved_kwh", 0.0) for key in self._case.timetables.actual)
        return Step(self.time, setpoints.power_kw, values, cost, unserved_kwh, events)
