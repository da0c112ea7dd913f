"""A load that may be served later or sooner, but in full."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from hub_mosaik.algebra import Penalty, Program, apply
from hub_mosaik.devices.parts.base import TOLERANCE, Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.events import Event
from hub_mosaik.spec import Duration, Fraction, Name, NonNegative
from hub_mosaik.values import Array, Limit, Power


@register_device
class ShiftableDemand(Device):
    """Takes power_kw less its set-point, and owes the difference: B′ = B + Δ · set-point.

    What is put off is served first in, first out. So the backlog B is at most the shiftable energy of
    the last `max_delay`, which the state holds step by step; and it is zero at the run's end.
    """

    type = "shiftable_demand"
    role = Role.FIXED

    carrier: Name = "electricity"
    power_kw: Power
    """What it would take unshifted."""
    share: Fraction = 1.0
    """Of `power_kw`, which may move."""
    max_delay: Duration
    """Rounded down to whole steps."""
    max_ahead_kwh: NonNegative = 0.0
    """How much may be served before it is asked for."""
    max_kw: Limit = math.inf
    """Shifting never raises the load above this."""

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def readings(self) -> tuple[str, ...]:
        return ("backlog_kwh",)

    def initial_state(self) -> dict[str, float]:
        return {"backlog_kwh": 0.0}

    def planning_state(self, state: Mapping[str, float], steps: int) -> dict[str, float]:
        asked_kwh = [state[f"asked_{age}_kwh"] for age in range(len(state) - 1)]
        sums_kwh = [sum(asked_kwh[age : age + steps]) for age in range(0, len(asked_kwh), steps)]
        return {"backlog_kwh": state["backlog_kwh"]} | {
            f"asked_{age}_kwh": kwh for age, kwh in enumerate(sums_kwh)
        }

    def _keys(self, step_h: float) -> list[str]:
        """Of the steps whose shiftable energy may still wait after this one, latest first."""
        steps = self.max_delay // timedelta(seconds=round(3600 * step_h))
        return [f"asked_{age}_kwh" for age in range(steps)]

    def _waiting_kwh(self, now: Now) -> dict[str, float]:
        keys = self._keys(now.step_h)
        asked_kwh = self.share * now.value(self.power_kw) * now.step_h
        return dict(zip(keys, [asked_kwh, *(now.state.get(key, 0.0) for key in keys)], strict=False))

    def _backlog_range_kwh(self, now: Now) -> tuple[float, float]:
        return (0.0, 0.0) if now.last_step else (-self.max_ahead_kwh, sum(self._waiting_kwh(now).values()))

    def limits(self, now: Now) -> Limits:
        power_kw = now.value(self.power_kw)
        possible = Limits(min(power_kw - now.value(self.max_kw), 0.0), self.share * power_kw, 0.0)
        low_kw, high_kw, default_kw = (
            possible.clamp((backlog_kwh - now.state["backlog_kwh"]) / now.step_h)
            for backlog_kwh in (*self._backlog_range_kwh(now), 0.0)
        )
        return Limits(low_kw, high_kw, default_kw)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        backlog = {"backlog_kwh": now.state["backlog_kwh"] + setpoint_kw * now.step_h}
        outcome = Outcome(
            {self.carrier: setpoint_kw - now.value(self.power_kw)}, backlog | self._waiting_kwh(now), backlog
        )
        least_kwh, most_kwh = self._backlog_range_kwh(now)
        if (late_kwh := backlog["backlog_kwh"] - most_kwh) > TOLERANCE:
            outcome.events.append(
                Event("shift_overdue", "", late_kwh, "kWh", "max_kw keeps it from catching up")
            )
        if (early_kwh := least_kwh - backlog["backlog_kwh"]) > TOLERANCE:
            outcome.events.append(
                Event("shift_unneeded", "", early_kwh, "kWh", "served ahead, never asked for")
            )
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        step_h, power = program.step_h, hub.value(self.power_kw)
        room = apply(np.maximum, hub.value(self.max_kw) - power, 0.0)
        before = [hub.state(key, 0.0) for key in self._keys(step_h)]
        waiting = apply(_waiting_sums_kwh, program.step, power * (self.share * step_h), *before)
        goes_on = apply(np.minimum, program.steps_left, 1.0)

        measured = hub.state("backlog_kwh")
        # No step can catch up on more than may ever be owed; meters need such a finite bound.
        owed_kwh = apply(np.max, waiting) + apply(np.maximum, measured, 0.0) + self.max_ahead_kwh
        put_off = program.variable("put_off", upper=power * self.share)
        caught_up = program.variable("caught_up", upper=apply(np.minimum, room, owed_kwh / step_h))
        program.penalise(put_off + caught_up, Penalty.TIE_BREAK)
        hub.control(put_off - caught_up)
        backlog = program.variable("backlog", lower=-math.inf, past=measured)
        program.require(backlog.equals(backlog.earlier() + (put_off - caught_up) * step_h))
        missed = (program.last_resort() - program.last_resort()) * step_h
        program.require((backlog + missed).between(goes_on * -self.max_ahead_kwh, goes_on * waiting))

        # The load is a decision, so the hub's own bound on what may go unserved does not fit it.
        load, unserved = power - put_off + caught_up, program.variable("unserved")
        program.require(unserved <= load)
        hub.falls_short(self.carrier, unserved)
        hub.inject(self.carrier, unserved - load)


def _waiting_sums_kwh(steps: Array, asked_kwh: Any, *before_kwh: float) -> Array:
    """For each step, the sum over as many steps up to it as `before_kwh` has."""
    sums = np.cumsum([0.0, *before_kwh[::-1], *np.broadcast_to(asked_kwh, len(steps))])
    return np.asarray(sums[len(before_kwh) + 1 :] - sums[1 : len(steps) + 1])
