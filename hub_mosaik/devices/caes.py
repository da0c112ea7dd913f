"""Non-supplementary-fired compressed-air storage (NSF-CAES), at system level.

Li, Li, Xia and Liu (2021), equations (15), (16), (22) and (26). The defaults are their Table I.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

from pydantic import Field

from hub_mosaik.algebra import Expression, Program, total
from hub_mosaik.devices.parts.base import TOLERANCE, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.cycling import Cycling, Machine, Share
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.reservoir import Reservoir
from hub_mosaik.spec import Fraction, Mistakes, NonNegative, Number, Positive


class CaesVariables(NamedTuple):
    charge: Expression
    discharge: Expression
    owed_kwh: Expression
    """What the turbine must still discharge after each step."""


@register_device
class Caes(Reservoir, Cycling):
    """Takes electricity; gives electricity, heat and cooling as fixed shares of its discharge."""

    type = "caes"
    role = Role.EXTERNAL

    min_kwh: NonNegative = 0.0
    initial_kwh: NonNegative | None = 0.0
    max_charge_kw: Positive
    max_discharge_kw: Positive
    """Before it is split into the three outputs."""
    charge_efficiency: Share = 0.95
    discharge_efficiency: Share = 0.95
    loss_per_h: Annotated[Number, Field(ge=0, lt=1)] = 0.05
    """The share of the energy that is lost in an hour."""
    standby_kw: NonNegative = 0.0
    """A steady drain on the stored energy."""
    electricity_share: Fraction = 0.47
    heat_share: Fraction = 0.24
    cooling_share: Fraction = 0.245

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        yield from self.cycling_mistakes()
        key, shares = ("electricity_share",), sum(self._shares.values())
        if shares > 1 + 1e-9 and any(f"{name}_share" not in self.model_fields_set for name in self._shares):
            yield key, f"the three shares sum to {shares:g} with their defaults; give all three"
        elif (net := shares - 2 * self.cooling_share) > 1 + 1e-9:  # cooling is heat that the air takes up
            yield key, f"electricity + heat − cooling is {net:g} of the discharge, which would make energy"

    @property
    def _shares(self) -> dict[str, float]:
        return {"electricity": self.electricity_share, "heat": self.heat_share, "cooling": self.cooling_share}

    @property
    def carriers(self) -> tuple[str, ...]:
        return tuple(self._shares)

    def machines(self, step_h: float) -> tuple[Machine, Machine]:
        """The compressor and the turbine."""
        return (
            self.machine("charging", self.max_charge_kw, self.min_charge_time, step_h),
            self.machine("discharging", self.max_discharge_kw, self.min_discharge_time, step_h),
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
        compressor, turbine = self.machines(now.step_h)
        low_kw, high_kw, *_ = self.limits_between(
            now,
            self._reserve_kwh(turbine.steps_owed_after(now), now.step_h),
            self.capacity_kwh - self._room_kwh(compressor.steps_owed_after(now), now.step_h),
        )
        if compressor.steps_owed(now):
            return Limits(low_kw, max(low_kw, -compressor.min_kw), 0.0)
        if turbine.steps_owed(now):
            return Limits(min(high_kw, turbine.min_kw), high_kw, 0.0)
        return Limits(low_kw * compressor.may_run(now), high_kw * turbine.may_run(now), 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        compressor, turbine = self.machines(now.step_h)
        least_kw = (turbine if setpoint_kw > 0 else compressor).min_kw
        power_kw = setpoint_kw if abs(setpoint_kw) >= least_kw * (1 - TOLERANCE) else 0.0
        flows_kw = {carrier: share * max(power_kw, 0.0) for carrier, share in self._shares.items()}
        flows_kw["electricity"] += min(power_kw, 0.0)
        outcome = self.advance(now, power_kw, flows_kw)
        outcome.state |= compressor.next_state(now, power_kw < 0) | turbine.next_state(now, power_kw > 0)
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        self.declare(program, hub)

    def declare(self, program: Program, hub: HubModel) -> CaesVariables:
        step_h = program.step_h
        charge, discharge, energy = self.declare_store(program, hub)
        compressor, turbine = self.machines(step_h)
        to_charge, to_discharge = self.wanted_steps(hub, step_h)
        charging = compressor.declare(program, hub, charge, to_charge)
        discharging = turbine.declare(program, hub, discharge, to_discharge)
        program.require(charging.running + discharging.running <= 1.0)
        # A spell may outlast the window, so each step leaves what the rest of its spell needs.
        charges, discharges = (
            compressor.owing(charging.start).items(),
            turbine.owing(discharging.start).items(),
        )
        room = total(start * self._room_kwh(owed, step_h) for owed, start in charges)
        reserve = total(start * self._reserve_kwh(owed, step_h) for owed, start in discharges)
        program.require(energy + room - program.last_resort() <= self.capacity_kwh)
        program.require(energy + program.last_resort() >= reserve)

        hub.inject("electricity", -charge)
        for carrier, share in self._shares.items():
            hub.inject(carrier, discharge * share)
        hub.may_go_unserved("electricity", compressor.must_run(program, hub) * compressor.min_kw)
        owed_kwh = total(start * (owed * step_h * turbine.min_kw) for owed, start in discharges)
        return CaesVariables(charge, discharge, owed_kwh)
