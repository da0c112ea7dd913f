"""A programme that may start sooner or later, and then runs to its end: a dishwasher's, say."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from operator import getitem, mul
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hub_mosaik.algebra import Program, apply, total
from hub_mosaik.devices.parts.base import HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.timed import TimedDevice, Windows
from hub_mosaik.devices.parts.timetable import Ahead, Span
from hub_mosaik.spec import Duration, Mistakes, Name, NonNegative, format_duration
from hub_mosaik.values import Array

_RUNNING = 0.01
"""Of its highest power: from here on, another simulator's appliance has started."""


class _Bounds(NamedTuple):
    """By step of a window."""

    opened: Array
    may_start: Array
    must_wait: Array
    may_wait: Array
    bound_to_start: Array
    fixed_kwh: Array
    """Of the cycles that run already, or leave no choice."""


@register_device
class ApplianceCycle(TimedDevice):
    """Takes `profile_kw` once within each window, without a break.

    A set-point of half its highest power or more starts it. With none it starts at once, and whatever the
    set-point, it starts in time. It starts with a step, or else, if none fits, with its window.
    """

    type = "appliance_cycle"
    role = Role.FIXED
    timetable_key = "windows"

    carrier: Name = "electricity"
    profile_kw: tuple[NonNegative, ...]
    """The power in equal parts of `duration`."""
    duration: Duration
    windows: Windows

    def mistakes(self) -> Mistakes:
        if not any(self.profile_kw):
            yield ("profile_kw",), "needs a power above zero"
        if not self.duration:
            yield ("duration",), "must be longer than zero"

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def readings(self) -> tuple[str, ...]:
        return ("starts",)

    def initial_state(self) -> dict[str, float]:
        return {"waiting": 0.0, "elapsed_h": 0.0}

    @property
    def _duration_s(self) -> int:
        return round(self.duration.total_seconds())

    def complaint(self, span: Span) -> str | None:
        if span.end_s - span.start_s < self._duration_s:
            return f"it is shorter than the duration ({format_duration(self.duration)})"
        return None

    def within(self, spans: Sequence[Span], start_s: int, end_s: int) -> Iterator[Span]:
        """A window that the run cuts counts if its middle is in the run, so that days add up."""
        free_s = start_s
        for span in spans:
            if 2 * start_s <= span.start_s + span.end_s < 2 * end_s:
                first_s = max(span.start_s, free_s)
                free_s = max(min(span.end_s, end_s), first_s + self._duration_s)
                yield Span(first_s, free_s)

    def _taken_kwh(self, since_start_s: ArrayLike) -> Array:
        """From each of these times to the next."""
        times_s, sums_kwh = _cumulative(self.profile_kw, self._duration_s)
        return np.asarray(np.diff(np.interp(np.asarray(since_start_s, float), times_s, sums_kwh)))

    def _choice(self, now: Now) -> Span | None:
        """The window, if the cycle could start with this step."""
        if now.spans and (window := now.spans[0]).start_s <= 0 <= window.end_s - self._duration_s:
            return window if now.state["waiting"] or not window.start_s else None
        return None

    def limits(self, now: Now) -> Limits:
        if (window := self._choice(now)) is None:
            return Limits(0.0, 0.0, 0.0)
        peak_kw, can_wait = max(self.profile_kw), window.end_s - self._duration_s >= round(3600 * now.step_h)
        return Limits(0.0 if can_wait else peak_kw, peak_kw, peak_kw, peak_kw)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        step_s, starts_s, waiting = round(3600 * now.step_h), [], False
        if (flow_kw := now.measured.get(f"{self.carrier}_kw")) is not None:
            setpoint_kw = float(-flow_kw > _RUNNING * max(self.profile_kw))
        if (window := self._choice(now)) is not None:
            starts_s += [0] * (setpoint_kw > 0)
            waiting = not starts_s and window.end_s - self._duration_s >= step_s
        for window in now.spans:
            if window.start_s > 0:
                waiting = window.end_s - self._duration_s >= step_s
                starts_s += [window.start_s] * (not waiting)
        readings = {"starts": float(len(starts_s))}
        if elapsed_s := round(3600 * now.state["elapsed_h"]):
            starts_s.insert(0, -elapsed_s)
        energy_kwh = sum(self._taken_kwh([-start_s, step_s - start_s]).item() for start_s in starts_s)
        elapsed_s = step_s - starts_s[-1] if starts_s else 0
        state = {"waiting": float(waiting), "elapsed_h": elapsed_s / 3600 * (elapsed_s < self._duration_s)}
        return Outcome({self.carrier: -energy_kwh / now.step_h}, state, readings)

    def constrain(self, program: Program, hub: HubModel) -> None:
        step_h, ahead = program.step_h, hub.timetable()
        bounds = apply(self._bounds, ahead, hub.state("elapsed_h"))
        opened, may_start, must_wait, may_wait, bound_to_start, fixed_kwh = (
            apply(getitem, bounds, at) for at in range(len(_Bounds._fields))
        )
        start = program.binary("start", upper=may_start)
        measured = apply(self._waits, ahead, hub.state("waiting"))
        waiting = program.variable("waiting", lower=must_wait, upper=may_wait, past=measured)
        program.require(waiting.equals(waiting.earlier() + opened - start))
        hub.control((start + bound_to_start) * max(self.profile_kw))

        step_s = round(3600 * step_h)
        parts_kwh = self._taken_kwh([step_s * at for at in range(math.ceil(self._duration_s / step_s) + 1)])
        by_age = [start.earlier(age) for age in range(len(parts_kwh))]
        load = total([fixed_kwh, *map(mul, by_age, parts_kwh.tolist())]) / step_h
        unserved = program.variable("unserved", upper=max(self.profile_kw))
        program.require(unserved <= load)
        hub.falls_short(self.carrier, unserved)
        hub.inject(self.carrier, unserved - load)

        # Unpaid, what is left after the window would draw every start to the window's end.
        rests_kwh = parts_kwh.sum() - parts_kwh.cumsum()
        rest = program.variable("rest", upper=float(parts_kwh.sum()))
        program.require(rest.equals(total(map(mul, by_age, rests_kwh.tolist()))), where=program.last_step)
        program.credit_at_end((rest + waiting * float(parts_kwh.sum())) * -hub.worth(self.carrier))

    def _waits(self, ahead: Ahead, waiting: float) -> float:
        """Whether a window that is open already has its cycle still to come."""
        return waiting * any(span.start_s < 0 <= span.end_s - self._duration_s for span in ahead.spans[:1])

    def _bounds(self, ahead: Ahead, elapsed_h: float) -> _Bounds:
        edges_s = ahead.edges_s
        found = _Bounds(*np.zeros((len(_Bounds._fields), len(edges_s) - 1)))
        if elapsed_h:
            found.fixed_kwh[:] = self._taken_kwh(edges_s + 3600 * elapsed_h)
        for start_s, end_s, _ in ahead.spans:
            # The edges at which it could start. The last may be the window's own end.
            first, stop = edges_s.searchsorted([start_s, end_s - self._duration_s + 1]).tolist()
            step = ahead.step_at(start_s)
            if first < stop:
                found.opened[step] += start_s >= 0
                found.may_start[first:stop] = 1.0
                found.must_wait[step:first] = found.may_wait[step : stop - 1] = 1.0
            elif start_s >= 0:
                found.bound_to_start[step] = 1.0
                found.fixed_kwh[:] += self._taken_kwh(edges_s - float(start_s))
        return found


@cache
def _cumulative(profile_kw: tuple[float, ...], duration_s: int) -> tuple[Array, Array]:
    """Times since the start, and the kWh taken by then."""
    part_h = duration_s / 3600 / len(profile_kw)
    return np.linspace(0, duration_s, len(profile_kw) + 1), np.cumsum([0.0, *profile_kw]) * part_h
