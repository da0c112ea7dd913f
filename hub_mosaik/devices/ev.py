"""An electric car at its charger."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from operator import getitem
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, apply
from hub_mosaik.devices.parts.base import TOLERANCE, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.timed import Sessions, TimedDevice
from hub_mosaik.devices.parts.timetable import Ahead, Span
from hub_mosaik.events import Event
from hub_mosaik.spec import Mistakes, NonNegative, Number, Positive
from hub_mosaik.values import Array

_Efficiency = Annotated[Number, Field(gt=0, le=1)]
_WAITING = 0.05
"""Of a tie-break for each kWh and hour: at equal prices, the car charges first."""


class _Stay(NamedTuple):
    """A session, as one step meets it."""

    lack_kwh: float
    plugged_h: float
    later_h: float
    """From the step's end until it leaves."""


class _Bounds(NamedTuple):
    """By step of a window."""

    plugged_h: Array
    alone_h: Array
    """The same in steps that have just one session, and else zero."""
    asked_kwh: Array
    """By those that arrive, as far as the charger can give it."""
    out_of_reach_kwh: Array
    least_lack_kwh: Array
    most_lack_kwh: Array


@register_device
class Ev(TimedDevice):
    """Its battery lacks L′ = L − Δ · (η_c · charge − discharge / η_d). What it lacks on leaving is unserved.

    The set-point is discharge − charge, as a mean over the step. With none it charges at once, and whatever
    the set-point, it charges what cannot wait.
    """

    type = "ev"
    role = Role.STORE
    timetable_key = "sessions"

    capacity_kwh: Positive
    max_charge_kw: Positive
    """At the hub's side, like the other powers."""
    min_charge_kw: NonNegative = 0.0
    """It charges at this or more, or not at all, but for the rest that fills it."""
    max_discharge_kw: NonNegative = 0.0
    min_kwh: NonNegative = 0.0
    """Discharging stops here."""
    charge_efficiency: _Efficiency = 1.0
    discharge_efficiency: _Efficiency = 1.0
    sessions: Sessions

    def mistakes(self) -> Mistakes:
        for key, most in (("min_charge_kw", "max_charge_kw"), ("min_kwh", "capacity_kwh")):
            if getattr(self, key) > getattr(self, most):
                yield (key,), f"{getattr(self, key):g} is above {most} ({getattr(self, most):g})"

    @property
    def carriers(self) -> tuple[str, ...]:
        return ("electricity",)

    @property
    def readings(self) -> tuple[str, ...]:
        return "lack_kwh", "unserved_kwh", "plugged_share"

    def initial_state(self) -> dict[str, float]:
        return {"lack_kwh": 0.0}

    def complaint(self, span: Span) -> str | None:
        if span.energy_kwh > self.capacity_kwh:
            return f"its {span.energy_kwh:g} kWh are above capacity_kwh ({self.capacity_kwh:g})"
        return None

    def within(self, spans: Sequence[Span], start_s: int, end_s: int) -> Iterator[Span]:
        """A session that the run cuts asks for the same share of its energy as of its time."""
        for arrive_s, leave_s, energy_kwh in spans:
            if arrive_s < end_s and (leave_s > start_s or arrive_s >= start_s):
                first_s, last_s = max(arrive_s, start_s), min(leave_s, end_s)
                share = (last_s - first_s) / (leave_s - arrive_s) if leave_s > arrive_s else 1.0
                yield Span(first_s, last_s, min(energy_kwh, self.capacity_kwh) * share)

    @property
    def _gain_kw(self) -> float:
        """The battery's, at full power."""
        return self.max_charge_kw * self.charge_efficiency

    def _stays(self, now: Now) -> Iterator[_Stay]:
        step_s = round(3600 * now.step_h)
        for arrive_s, leave_s, energy_kwh in now.spans:
            lack_kwh = max(now.state["lack_kwh"], 0.0) if arrive_s < 0 else energy_kwh
            plugged_s = min(leave_s, step_s) - max(arrive_s, 0)
            yield _Stay(lack_kwh, plugged_s / 3600, max(leave_s - step_s, 0) / 3600)

    def limits(self, now: Now) -> Limits:
        if not now.spans:
            return Limits(0.0, 0.0, 0.0)
        gain_kw, kwh_per_kw = self._gain_kw, self.charge_efficiency * now.step_h
        room_kw = urgent_kw = least_kw = high_kw = 0.0
        for lack_kwh, plugged_h, later_h in self._stays(now):
            room_kw += min(lack_kwh, gain_kw * plugged_h) / kwh_per_kw
            urgent_kw += min(max(lack_kwh - gain_kw * later_h, 0.0), gain_kw * plugged_h) / kwh_per_kw
        if len(now.spans) == 1:
            least_kw = min(self.min_charge_kw * plugged_h / now.step_h, room_kw)
            spare_kwh = max(min(gain_kw * later_h, self.capacity_kwh - self.min_kwh) - lack_kwh, 0.0)
            high_kw = (
                min(self.max_discharge_kw * plugged_h, spare_kwh * self.discharge_efficiency) / now.step_h
            )
        needed_kw = -max(urgent_kw, least_kw) if urgent_kw * kwh_per_kw > TOLERANCE / 2 else math.inf
        return Limits(-room_kw, high_kw, -room_kw, -least_kw, needed_kw)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        efficiency = 1 / self.discharge_efficiency if setpoint_kw > 0 else self.charge_efficiency
        given_kwh = -setpoint_kw * efficiency * now.step_h
        left_kwh = missing_kwh = total_h = 0.0
        for count, (lack_kwh, plugged_h, later_h) in enumerate(self._stays(now), 1):
            # Who leaves first is served first.
            gain_kwh = min(given_kwh, lack_kwh, self._gain_kw * plugged_h)
            given_kwh, total_h = given_kwh - gain_kwh, total_h + plugged_h
            lack_kwh -= gain_kwh
            if count == len(now.spans):
                lack_kwh = now.measured.get("lack_kwh", lack_kwh)
            if later_h:
                left_kwh = lack_kwh
            elif lack_kwh > TOLERANCE:
                missing_kwh += lack_kwh
        readings = {"lack_kwh": left_kwh, "unserved_kwh": missing_kwh, "plugged_share": total_h / now.step_h}
        outcome = Outcome({"electricity": setpoint_kw}, {"lack_kwh": left_kwh}, readings)
        if missing_kwh:
            cause = "its time at the charger was too short"
            if missing_kwh > TOLERANCE + sum(map(self._out_of_reach_kwh, now.spans)):
                cause = "it got less than its charger could give"
            detail = f"the car left {missing_kwh:.4g} kWh short: {cause}"
            outcome.events.append(Event("unserved", "", missing_kwh / now.step_h, "kW", detail))
        return outcome

    def _out_of_reach_kwh(self, session: Span) -> float:
        return max(session.energy_kwh - self._gain_kw * (session.end_s - session.start_s) / 3600, 0.0)

    def constrain(self, program: Program, hub: HubModel) -> None:
        step_h, ahead = program.step_h, hub.timetable()
        measured = apply(self._reachable_kwh, ahead, hub.state("lack_kwh"))
        bounds = apply(self._bounds, ahead, measured)
        plugged_h, alone_h, asked, out_of_reach, least_lack, most_lack = (
            apply(getitem, bounds, at) for at in range(len(_Bounds._fields))
        )
        most_kw = plugged_h * (self.max_charge_kw / step_h)
        charge = program.variable("charge", upper=most_kw)
        # These bounds keep each session's energy within its own stay, however many share a step.
        lack = program.variable("lack", lower=least_lack, upper=most_lack, past=measured)
        short = program.variable("short", upper=most_kw * self.charge_efficiency)  # given up on
        gain, power = charge * self.charge_efficiency + short, -charge
        if self.max_discharge_kw:
            discharge = self._declare_discharge(program, charge, lack, alone_h / step_h)
            gain, power = gain - discharge / self.discharge_efficiency, power + discharge
        program.require(lack.equals(lack.earlier() + asked - gain * step_h))
        program.penalise(lack * _WAITING, Penalty.TIE_BREAK)
        if self.min_charge_kw:
            least_kw = alone_h * (self.min_charge_kw / step_h)
            on = program.binary("charging", upper=apply(np.sign, plugged_h))
            spared = program.variable("spared", upper=least_kw)  # by a battery that is full sooner
            program.require(charge <= on * most_kw)
            program.require(charge + spared >= on * least_kw)
            program.exclusive(spared, lack)
        if self.known == "on_arrival":  # the outlook may have been made before it came
            program.credit_at_end(lack * (hub.worth("electricity") / -self.charge_efficiency))
        hub.falls_short("electricity", short + out_of_reach / step_h)
        hub.inject("electricity", power)
        hub.control(power)

    def _declare_discharge(
        self, program: Program, charge: Expression, lack: Expression, share: Quantity
    ) -> Expression:
        discharge = program.variable("discharge", upper=share * self.max_discharge_kw)
        program.penalise(discharge, Penalty.TIE_BREAK)
        program.exclusive(charge, discharge)
        if self.min_kwh:  # it may arrive with less
            below = program.variable("below_minimum", upper=self.min_kwh)
            program.require(lack - below <= self.capacity_kwh - self.min_kwh)
            program.penalise(below * _WAITING, Penalty.TIE_BREAK)
            program.exclusive(below, discharge)
        return discharge

    def _reachable_kwh(self, ahead: Ahead, lack_kwh: float) -> float:
        """What the car that is there already can still get of its lack."""
        if not ahead.spans or ahead.spans[0].start_s >= 0:
            return 0.0
        return min(max(lack_kwh, 0.0), self._gain_kw * ahead.spans[0].end_s / 3600, self.capacity_kwh)

    def _bounds(self, ahead: Ahead, measured_kwh: float) -> _Bounds:
        edges_s, gain_kw = ahead.edges_s, self._gain_kw
        found = _Bounds(*np.zeros((len(_Bounds._fields), len(edges_s) - 1)))
        sessions = np.zeros(len(edges_s) - 1)
        deepest_kwh = self.capacity_kwh - self.min_kwh if self.max_discharge_kw else 0.0
        for session in ahead.spans:
            arrive_s, leave_s, _ = session
            first, last = ahead.step_at(arrive_s), ahead.step_at(max(leave_s - 1, arrive_s))
            steps, times_s = slice(first, last + 1), edges_s[first : last + 2].clip(arrive_s, leave_s)
            hours = (times_s[1:] - times_s[:-1]) / 3600
            found.plugged_h[steps] += hours
            sessions[steps] += 1
            lack_kwh = measured_kwh
            if arrive_s >= 0:
                found.out_of_reach_kwh[last] += (beyond_kwh := self._out_of_reach_kwh(session))
                found.asked_kwh[first] += (lack_kwh := session.energy_kwh - beyond_kwh)
            # No more may be left than the rest of the stay can make up for.
            most_kwh = np.minimum(gain_kw * (leave_s - times_s[1:]) / 3600, max(lack_kwh, deepest_kwh))
            if sessions[first] > 1:
                most_kwh[0] = min(most_kwh[0], lack_kwh)
            found.most_lack_kwh[steps] = most_kwh
            if arrive_s >= 0:
                found.least_lack_kwh[first] = min(max(lack_kwh - gain_kw * hours[0], 0.0), most_kwh[0])
        found.alone_h[:] = found.plugged_h * (sessions == 1)
        return found
