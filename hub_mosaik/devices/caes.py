"""Non-supplementary-fired compressed-air storage (NSF-CAES), at system level.

Li, Li, Xia and Liu (2021), equations (15), (16), (22) and (26). The defaults are their Table I.
"""

from __future__ import annotations

import math
from datetime import timedelta
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from hub_mosaik.algebra import Expression, Program, Quantity, apply, total
from hub_mosaik.devices.base import TOLERANCE, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.registry import register_device
from hub_mosaik.devices.store import Store
from hub_mosaik.spec import Duration, Fraction, Mistakes, NonNegative, Number, Positive

_Share = Annotated[Number, Field(gt=0, le=1)]


class _Machine(NamedTuple):
    """The compressor or the turbine."""

    counter: str
    """The state entry that counts the steps for which it has been running."""
    min_kw: float
    max_kw: float
    min_steps: int

    def steps_owed(self, steps_run: float) -> int:
        """How many more steps it must run."""
        return max(0, self.min_steps - round(steps_run)) if steps_run else 0


@register_device
class Caes(Store):
    """Takes electricity; gives electricity, heat and cooling as fixed shares of its discharge.

    Once started, the compressor or the turbine runs at `min_load` or more for its least time.
    """

    type = "caes"
    role = Role.EXTERNAL

    min_kwh: NonNegative = 0.0
    initial_kwh: NonNegative | None = 0.0
    max_charge_kw: Positive
    max_discharge_kw: Positive
    """Before it is split into the three outputs."""
    charge_efficiency: _Share = 0.95
    discharge_efficiency: _Share = 0.95
    loss_per_h: Annotated[Number, Field(ge=0, lt=1)] = 0.05
    standby_kw: NonNegative = 0.0
    electricity_share: Fraction = 0.47
    heat_share: Fraction = 0.24
    cooling_share: Fraction = 0.245
    min_charge_time: Duration = timedelta(hours=2)
    min_discharge_time: Duration = timedelta(hours=2)
    min_load: _Share = 0.2
    """The least power while running, as a share of the most. Assumed: Li gives none."""

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if (shares := sum(self._shares.values())) > 1 + 1e-9:
            yield ("electricity_share",), f"the three shares sum to {shares:g}, which is above 1"

    @property
    def _shares(self) -> dict[str, float]:
        return {"electricity": self.electricity_share, "heat": self.heat_share, "cooling": self.cooling_share}

    @property
    def carriers(self) -> tuple[str, ...]:
        return tuple(self._shares)

    def _machines(self, step_h: float) -> tuple[_Machine, _Machine]:
        def machine(counter: str, max_kw: float, time: timedelta) -> _Machine:
            steps = max(1, math.ceil(time / timedelta(hours=step_h) - 1e-9))
            return _Machine(counter, self.min_load * max_kw, max_kw, steps)

        return (
            machine("charging_steps", self.max_charge_kw, self.min_charge_time),
            machine("discharging_steps", self.max_discharge_kw, self.min_discharge_time),
        )

    def _room_kwh(self, steps_owed: int, step_h: float) -> float:
        """The room to keep free, so that the compressor can run the steps that it owes."""
        return steps_owed * step_h * self.min_load * self.max_charge_kw * self.charge_efficiency

    def _reserve_kwh(self, steps_owed: int, step_h: float) -> float:
        """The energy to keep, so that the turbine can run the steps that it owes."""
        drain_kw = self.min_load * self.max_discharge_kw / self.discharge_efficiency + self.standby_kw
        reserve_kwh = self.min_kwh
        for _ in range(steps_owed):
            reserve_kwh = (reserve_kwh + drain_kw * step_h) / (1 - self.loss_per_h) ** step_h
        return reserve_kwh

    def limits(self, now: Now) -> Limits:
        compressor, turbine = self._machines(now.step_h)
        charged, discharged = (now.state.get(machine.counter, 0.0) for machine in (compressor, turbine))
        low_kw, high_kw, _ = self.limits_between(
            now,
            self._reserve_kwh(turbine.steps_owed(discharged + 1), now.step_h),
            self.capacity_kwh - self._room_kwh(compressor.steps_owed(charged + 1), now.step_h),
        )
        if compressor.steps_owed(charged):
            return Limits(low_kw, max(low_kw, -compressor.min_kw), 0.0)
        if turbine.steps_owed(discharged):
            return Limits(min(high_kw, turbine.min_kw), high_kw, 0.0)
        return Limits(low_kw, high_kw, 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        compressor, turbine = self._machines(now.step_h)
        machine = turbine if setpoint_kw > 0 else compressor
        running = abs(setpoint_kw) >= machine.min_kw * (1 - TOLERANCE)
        power_kw = setpoint_kw if running else 0.0
        flows_kw = {carrier: share * max(power_kw, 0.0) for carrier, share in self._shares.items()}
        flows_kw["electricity"] += min(power_kw, 0.0)
        outcome = self.advance(now, power_kw, flows_kw)
        if running:
            outcome.state[machine.counter] = now.state.get(machine.counter, 0.0) + 1
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        step_h = program.step_h
        worth = total(hub.worth(carrier) * share for carrier, share in self._shares.items()).constant
        charge, discharge, energy = self.declare_store(program, hub, worth)
        compressor, turbine = self._machines(step_h)
        charging, charge_starts = _commit(program, hub, compressor, charge)
        discharging, discharge_starts = _commit(program, hub, turbine, discharge)
        program.require(charging + discharging <= 1.0)
        # A spell may outlast the window, so each step leaves what the rest of its spell needs.
        room = total(start * self._room_kwh(owed, step_h) for owed, start in charge_starts.items())
        reserve = total(start * self._reserve_kwh(owed, step_h) for owed, start in discharge_starts.items())
        program.require(energy + room - program.last_resort() <= self.capacity_kwh)
        program.require(energy + program.last_resort() >= reserve)

        hub.inject("electricity", -charge)
        for carrier, share in self._shares.items():
            hub.inject(carrier, discharge * share)
        owed = apply(compressor.steps_owed, hub.state(compressor.counter, 0.0))
        hub.may_go_unserved("electricity", apply(np.less, program.step, owed) * compressor.min_kw)


def _commit(
    program: Program, hub: HubModel, machine: _Machine, power: Expression
) -> tuple[Expression, dict[int, Expression]]:
    """Whether the machine runs, and its recent starts by the number of steps that each still owes."""
    steps_run = hub.state(machine.counter, 0.0)
    running = program.binary(
        past=apply(np.sign, steps_run), round_up_from=machine.min_kw / machine.max_kw / 2
    )
    program.require(power <= running * machine.max_kw)
    program.require(power + program.last_resort() >= running * machine.min_kw)
    ages = np.arange(1, machine.min_steps + 1)
    fits_in_run: Quantity = apply(np.greater_equal, program.steps_left, machine.min_steps - 1)
    start = program.variable(upper=fits_in_run, past=apply(lambda steps: ages == round(steps), steps_run))
    program.require(start >= running - running.earlier())
    starts = {machine.min_steps - 1 - age: start.earlier(age) for age in range(machine.min_steps)}
    program.require(total(starts.values()) <= running)
    return running, starts
