"""The base of converters and generators: bounds, availability, ramps and commitment."""

from __future__ import annotations

import math
from abc import abstractmethod
from datetime import timedelta
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import StrictBool, model_validator

from hub_mosaik.algebra import Carry, Expression, Program, Quantity, apply
from hub_mosaik.devices.parts.base import (
    TOLERANCE,
    Device,
    HubModel,
    Limits,
    Now,
    Outcome,
    Role,
    Surroundings,
)
from hub_mosaik.devices.parts.start_limit import StartLimit
from hub_mosaik.devices.parts.unit_commitment import CommitmentVariables, UnitCommitment, whole_steps
from hub_mosaik.events import Event
from hub_mosaik.spec import Count, Duration, Fraction, Mistakes
from hub_mosaik.values import Allowed, Limit, Power, Profile, Varying

_SPELL = "spell_steps"
_LONG_AGO = 1e9
_TRIP_WEIGHT = 10.0
"""Times the maximum: more than the input that a trip frees, so that demand is shed first, as in the plant."""


class Operation(NamedTuple):
    power: Expression
    running: Expression | float
    """1 for a device that is never switched."""


class Dispatchable(Device):
    """−ramp_down · Δ ≤ P − P_before ≤ ramp_up · Δ, from the last actual output and not in the first step.

    With a least load it is either off, or on between that load and its maximum. It may always start at
    its least load and stop from there, whatever its ramps.
    """

    role = Role.CONVERTER

    availability: Annotated[Varying, Allowed(least=0, most=1)] = 1.0
    """The share of the maximum that is in service."""
    ramp_kw_per_h: Limit = math.inf
    """The most that the set-point may change, either way."""
    ramp_up_kw_per_h: Limit | None = None
    """Replaces that for a rise."""
    ramp_down_kw_per_h: Limit | None = None
    """Replaces that for a fall."""
    min_load: Fraction = 0.0
    """The least set-point while it runs, as a share of the maximum."""
    start_cost: Power | None = None
    """Money for each start. It needs a `min_load`."""
    min_up_time: Duration = timedelta(0)
    """The shortest run, rounded up to whole steps. It needs a `min_load`."""
    min_down_time: Duration = timedelta(0)
    """The shortest rest, likewise."""
    max_starts_per_day: Count | None = None
    """On one date. It needs a `min_load`."""
    initially_on: StrictBool = False
    """Whether it has been running, or else resting, for a long time before the run."""

    @property
    @abstractmethod
    def bounds_kw(self) -> tuple[Varying, Varying]:
        """The least and the most that the set-point may be."""

    @property
    def least_load(self) -> float:
        """Above zero for a device that is switched on and off."""
        return self.min_load

    @property
    def needs_rating(self) -> bool:
        """Whether anything is stated as a share of the maximum."""
        return self.least_load > 0

    def mistakes(self) -> Mistakes:
        if not self.least_load:
            for key in ("start_cost", "min_up_time", "min_down_time", "max_starts_per_day", "initially_on"):
                if getattr(self, key):
                    yield (key,), "needs a min_load above 0, or the device could stay on at no output"
        if self.needs_rating and self.bounds_kw[1] == math.inf:
            key = "min_load" if self.min_load else "part_load"
            yield (key,), "counts in shares of the device's maximum power, so give that maximum"

    @model_validator(mode="after")
    def _keep_rating_finite(self) -> Self:
        if isinstance(rating := self.bounds_kw[1], Profile) and self.needs_rating:
            rating._allowed = Allowed(least=0)
        return self

    @property
    def _ramps_kw_per_h(self) -> tuple[Varying, Varying]:
        both, up, down = self.ramp_kw_per_h, self.ramp_up_kw_per_h, self.ramp_down_kw_per_h
        return both if up is None else up, both if down is None else down

    def _switch(self, step_h: float) -> UnitCommitment:
        return UnitCommitment(
            _SPELL, whole_steps(self.min_up_time, step_h), whole_steps(self.min_down_time, step_h)
        )

    @property
    def _starts(self) -> StartLimit:
        return StartLimit("starts_today", self.max_starts_per_day)

    def initial_state(self) -> dict[str, float]:
        return {_SPELL: _LONG_AGO} if self.initially_on else {}

    def limits(self, now: Now) -> Limits:
        low_kw, rated_kw = map(now.value, self.bounds_kw)
        share = now.value(self.availability)
        high_kw = share * rated_kw if share else 0.0
        if self.least_load:
            return self._switched_limits(now, self.least_load * rated_kw, high_kw)
        return self._within_ramps(now, min(low_kw, high_kw), high_kw)

    def _within_ramps(self, now: Now, low_kw: float, high_kw: float) -> Limits:
        bounds = Limits(low_kw, high_kw, low_kw)
        if not self._has_ramps or (last_kw := now.state.get("last_kw")) is None:
            return bounds
        # Where a bound moves faster than the ramp, the bound wins.
        up, down = self._ramps_kw_per_h
        low_kw = bounds.clamp(last_kw - now.value(down) * now.step_h)
        return Limits(low_kw, bounds.clamp(last_kw + now.value(up) * now.step_h), low_kw)

    def _switched_limits(self, now: Now, least_kw: float, top_kw: float) -> Limits:
        switch, spell = self._switch(now.step_h), now.state.get(_SPELL, 0.0)
        may_run = spell > 0 or self._starts.may_start(now)
        if not _can_run(least_kw, top_kw) or switch.must_rest(spell) or not may_run:
            return Limits(0.0, 0.0, 0.0)
        low_kw, high_kw, *_ = self._within_ramps(now, least_kw, top_kw)
        stop_from_kw = max(least_kw, now.value(self._ramps_kw_per_h[1]) * now.step_h)
        too_high = now.state.get("last_kw", 0.0) > stop_from_kw * (1 + TOLERANCE) + TOLERANCE
        if not too_high and not switch.steps_owed(spell):
            low_kw = 0.0
        return Limits(low_kw, high_kw, low_kw, least_kw)

    def next_state(self, setpoint_kw: float) -> dict[str, float]:
        return {"last_kw": setpoint_kw}

    def outcome(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = self.step(now, setpoint_kw)
        if self.least_load:
            spell, running = now.state.get(_SPELL, 0.0), setpoint_kw > 0
            outcome.state[_SPELL] = UnitCommitment.after(spell, running)
            starts = running and spell <= 0
            if self.max_starts_per_day:
                outcome.state |= self._starts.next_state(now, starts)
            if self.start_cost is not None:
                outcome.costs_per_h["start"] = starts * now.value(self.start_cost) / now.step_h
            if spell > 0 and not running and (low_kw := self.limits(now).low_kw) > 0:
                detail = "stopped for lack of input, against its least time or its ramp"
                outcome.events.append(Event("trip", "", low_kw, "kW", detail))
        return outcome

    def declare_setpoint(self, program: Program, hub: HubModel) -> Expression:
        return self.declare_operation(program, hub).power

    def _available_range_kw(self, at: Surroundings[Quantity]) -> tuple[Quantity, Quantity]:
        lower, top = map(at.value, self.bounds_kw)
        if self.availability != 1:
            top = apply(lambda share, kw: share * np.where(share, kw, 0.0), at.value(self.availability), top)
            lower = apply(np.minimum, lower, top)
        return lower, top

    def declare_operation(self, program: Program, hub: HubModel) -> Operation:
        (lower, top), rated = self._available_range_kw(hub), hub.value(self.bounds_kw[1])
        power = program.variable("power", lower=lower, upper=top, past=hub.state("last_kw", 0.0))
        hub.control(program.carry(power, Carry.TARGET))
        if not self.least_load:
            self._declare_ramps(program, hub, power)
            return Operation(power, 1.0)

        least, can_run = rated * self.least_load, apply(_can_run, rated * self.least_load, top)
        # Below half its least load, a relaxed device is more likely off than on.
        round_up_from = self.least_load / 2
        restricted = self.min_up_time or self.min_down_time or self.max_starts_per_day or self._has_ramps
        if self.start_cost is not None or restricted:
            switch = self._switch(program.step_h)
            switching = switch.declare(
                program, hub, round_up_from=round_up_from, can_run=can_run, trip_kw=rated * _TRIP_WEIGHT
            )
            running = switching.running
            self._starts.declare(program, hub, switching.start)
            self._declare_switched_ramps(program, hub, power, least, switching)
            if self.start_cost is not None:
                program.pay(switching.start * (hub.value(self.start_cost) / program.step_h))
        else:
            running = program.binary("running", upper=can_run, round_up_from=round_up_from)
        if not self._has_ramps:  # a ramp may force more on the hub than it can use
            top = apply(np.minimum, top, apply(np.maximum, least, self._useful_kw(hub)))
        program.require(power <= running * top)
        program.require(power >= running * least)
        return Operation(power, running)

    def _useful_kw(self, hub: HubModel) -> Quantity:
        """The set-point above which all that it gives would be spilled: a tighter big-M than its maximum."""
        return math.inf

    @property
    def _has_ramps(self) -> bool:
        return self._ramps_kw_per_h != (math.inf, math.inf)

    def _declare_ramps(self, program: Program, hub: HubModel, power: Expression) -> None:
        if self._has_ramps:
            up, down = (hub.value(ramp) * program.step_h for ramp in self._ramps_kw_per_h)
            forced = program.last_resort() - program.last_resort()
            program.require(
                (power - power.earlier() + forced).between(-down, up), where=_has_a_past(program, hub)
            )

    def _declare_switched_ramps(
        self,
        program: Program,
        hub: HubModel,
        power: Expression,
        least: Quantity,
        switching: CommitmentVariables,
    ) -> None:
        running, start = switching
        rise, stays_on, stop = power - power.earlier(), running - start, start - running + running.earlier()
        for ramp, change, jump in zip(self._ramps_kw_per_h, (rise, -rise), (start, stop), strict=True):
            if ramp != math.inf:
                limited = apply(np.isfinite, hub.value(ramp))
                most = apply(np.where, limited, hub.value(ramp) * program.step_h, 0.0)
                allowed = stays_on * most + jump * apply(np.maximum, most, least)
                program.require(
                    change - program.last_resort() <= allowed,
                    where=apply(np.logical_and, limited, _has_a_past(program, hub)),
                )


def _can_run(least_kw: Any, top_kw: Any) -> Any:
    return (top_kw > 0) & (top_kw >= least_kw)


def _has_a_past(program: Program, hub: HubModel) -> Quantity:
    """False in the run's first step alone."""
    return apply(np.logical_or, apply(np.isfinite, hub.state("last_kw", math.nan)), program.step)
