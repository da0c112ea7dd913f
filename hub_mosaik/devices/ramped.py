"""The base of devices whose set-point moves between two bounds at a limited rate."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from hub_mosaik.algebra import Expression, Program, apply
from hub_mosaik.devices.base import Device, HubModel, Limits, Now, Role
from hub_mosaik.values import Limit, Varying


class Ramped(Device):
    """|P − P_before| ≤ ramp · Δ, from the last actual output and not in the run's first step."""

    role = Role.CONVERTER

    ramp_kw_per_h: Limit = math.inf

    @property
    @abstractmethod
    def bounds_kw(self) -> tuple[Varying, Varying]:
        """The least and the most that the set-point may be."""

    def limits(self, now: Now) -> Limits:
        low_kw, high_kw = map(now.value, self.bounds_kw)
        if (last_kw := now.state.get("last_kw")) is not None:
            # Where a bound moves faster than the ramp, the bound wins.
            bounds = Limits(low_kw, high_kw, low_kw)
            change_kw = now.value(self.ramp_kw_per_h) * now.step_h
            low_kw, high_kw = bounds.clamp(last_kw - change_kw), bounds.clamp(last_kw + change_kw)
        return Limits(low_kw, high_kw, low_kw)

    def next_state(self, setpoint_kw: float) -> dict[str, float]:
        return {"last_kw": setpoint_kw}

    def declare_setpoint(self, program: Program, hub: HubModel) -> Expression:
        lower, upper = map(hub.value, self.bounds_kw)
        power = program.variable(lower=lower, upper=upper, past=hub.state("last_kw", 0.0))
        hub.control(power)
        if self.ramp_kw_per_h != math.inf:
            change = hub.value(self.ramp_kw_per_h) * program.step_h
            forced = program.last_resort() - program.last_resort()
            has_run = apply(np.isfinite, hub.state("last_kw", math.nan))
            program.require(
                (power - power.earlier() + forced).between(-change, change),
                where=apply(np.logical_or, has_run, program.step),
            )
        return power
