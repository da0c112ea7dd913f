"""The base of devices that hold energy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, apply
from hub_mosaik.devices.parts.base import TOLERANCE, Device, HubModel, Limits, Now, Outcome
from hub_mosaik.devices.parts.plausible import MOST_RATINGS, Ranges, levels_kwh
from hub_mosaik.events import Event
from hub_mosaik.spec import Mistakes, NonNegative
from hub_mosaik.values import Array, Efficiency, Limit, Loss, Power


class StoreVariables(NamedTuple):
    charge: Expression
    discharge: Expression
    energy: Expression


class Reservoir(Device):
    """E′ = (1 − loss_per_h)^Δ · E + Δ · (η_c · charge − discharge / η_d − standby_kw), and E′ ≥ 0.

    The set-point is discharge − charge. Discharging never takes E below `min_kwh`; losses may.
    """

    ordered = (("min_kwh", "capacity_kwh"),)

    capacity_kwh: NonNegative
    min_kwh: Power = 0.0
    """Discharging stops here."""
    initial_kwh: NonNegative | None = None
    """By default half full."""
    final_kwh: NonNegative | None = None
    """The least at the run's end; by default the initial energy."""
    max_charge_kw: Limit = math.inf
    max_discharge_kw: Limit = math.inf
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    loss_per_h: Loss = 0.0
    """The share of the energy that is lost in an hour."""
    standby_kw: Power = 0.0
    """A steady drain on the stored energy."""

    def mistakes(self) -> Mistakes:
        for key in ("initial_kwh", "final_kwh"):
            if (energy_kwh := getattr(self, key) or 0.0) > self.capacity_kwh:
                yield (key,), f"{energy_kwh:g} is above capacity_kwh ({self.capacity_kwh:g})"

    @property
    def readings(self) -> tuple[str, ...]:
        return ("energy_kwh",)

    @property
    def start_kwh(self) -> float:
        return self.capacity_kwh / 2 if self.initial_kwh is None else self.initial_kwh

    @property
    def target_kwh(self) -> float:
        return self.start_kwh if self.final_kwh is None else self.final_kwh

    def initial_state(self) -> dict[str, float]:
        return {"energy_kwh": self.start_kwh}

    def planning_state(self, state: Mapping[str, float], steps: int) -> dict[str, float]:
        energy_kwh = min(max(state["energy_kwh"], 0.0), self.capacity_kwh)
        return super().planning_state(state, steps) | {"energy_kwh": energy_kwh}

    def _idle_kwh(self, now: Now) -> float:
        kept: float = (1 - now.value(self.loss_per_h)) ** now.step_h
        return kept * now.state["energy_kwh"] - now.step_h * now.value(self.standby_kw)

    def measured_ranges(self, now: Now) -> Ranges:
        most_kw = MOST_RATINGS * max(now.value(self.max_charge_kw), now.value(self.max_discharge_kw))
        flows = {f"{carrier}_kw": (-most_kw, most_kw) for carrier in self.carriers}
        return flows | {"energy_kwh": levels_kwh(self.capacity_kwh)}

    def limits_between(self, now: Now, least_kwh: float, most_kwh: float) -> Limits:
        """The set-points that end the step with the energy between two levels.

        By default it idles, unless it must charge to reach the lower.
        """
        idle_kwh = self._idle_kwh(now)
        room_kw = (most_kwh - idle_kwh) / now.step_h / now.value(self.charge_efficiency)
        content_kw = (idle_kwh - least_kwh) / now.step_h * now.value(self.discharge_efficiency)
        lack_kwh = least_kwh - idle_kwh if least_kwh > 0 else 0.0  # an empty store has nothing to lose
        lack_kw = lack_kwh / now.step_h / now.value(self.charge_efficiency)
        low_kw = -max(0.0, min(room_kw, now.value(self.max_charge_kw)))
        high_kw = max(0.0, min(content_kw, now.value(self.max_discharge_kw)))
        return Limits(low_kw, high_kw, max(low_kw, min(-lack_kw, 0.0)))

    def advance(self, now: Now, setpoint_kw: float, flows_kw: dict[str, float]) -> Outcome:
        if setpoint_kw > 0:
            gain_kw = -setpoint_kw / now.value(self.discharge_efficiency)
        else:
            gain_kw = -setpoint_kw * now.value(self.charge_efficiency)
        energy_kwh = min(max(self._idle_kwh(now) + now.step_h * gain_kw, 0.0), self.capacity_kwh)
        energy_kwh = now.measured.get("energy_kwh", energy_kwh)
        outcome = Outcome(flows_kw, {"energy_kwh": energy_kwh}, {"energy_kwh": energy_kwh})
        if (short_kwh := now.value(self.min_kwh) - energy_kwh) > TOLERANCE:
            outcome.events.append(Event("store_minimum", "", short_kwh, "kWh", "below min_kwh"))
        if now.last_step and (short_kwh := self.target_kwh - energy_kwh) > TOLERANCE:
            outcome.events.append(Event("store_target", "", short_kwh, "kWh", "ends below final_kwh"))
        return outcome

    def declare_store(self, program: Program, hub: HubModel) -> StoreVariables:
        """Everything but the flows into the hub."""
        step_h = program.step_h
        charging, discharging = hub.value(self.charge_efficiency), hub.value(self.discharge_efficiency)
        standby, kept = hub.value(self.standby_kw), (1 - hub.value(self.loss_per_h)) ** step_h
        # A step can at most fill or empty the store. Exclusive directions need such finite bounds.
        fill_kw = (self.capacity_kwh / step_h + standby) / charging
        empty_kw = self.capacity_kwh / step_h * discharging
        max_charge = apply(np.minimum, hub.value(self.max_charge_kw), fill_kw)
        charge = program.variable("charge", upper=max_charge)
        discharge = program.variable(
            "discharge", upper=apply(np.minimum, hub.value(self.max_discharge_kw), empty_kw)
        )
        program.penalise(charge + discharge, Penalty.TIE_BREAK)
        hub.control(discharge - charge)

        minimum, measured = hub.value(self.min_kwh), hub.state("energy_kwh")
        floor: Quantity = 0.0
        if self.min_kwh != 0:
            floor = apply(_lowest_levels_kwh, program.step, measured, minimum, kept, standby * step_h)
        energy = program.variable("energy", lower=floor, upper=self.capacity_kwh, past=measured)
        gain = charge * charging - discharge / discharging - standby
        if self.standby_kw != 0:
            not_drawn = program.variable(
                "not_drawn", upper=standby
            )  # an empty store has nothing left to lose
            program.exclusive(not_drawn, energy + discharge)
            # Relaxed, that choice would spare a full store too, so there the drain must be fed.
            held = program.relaxed if self.min_kwh == 0 else apply(np.logical_or, program.relaxed, minimum)
            program.penalise(not_drawn * held, Penalty.STORE_LEVEL)
            gain += not_drawn
        program.require(energy.equals(energy.earlier() * kept + gain * step_h))

        if self.min_kwh != 0:
            below = program.variable("below_minimum", upper=minimum - floor)
            program.require(energy + below >= minimum)
            program.exclusive(below, discharge)
            program.penalise(below / step_h, Penalty.STORE_LEVEL)
        if self.target_kwh > 0:
            short = program.variable("below_target")
            program.require(energy + short >= self.target_kwh, where=apply(np.equal, program.steps_left, 0))
            program.penalise(short / step_h, Penalty.STORE_LEVEL)
        return StoreVariables(charge, discharge, energy)


def _lowest_levels_kwh(steps: Array, energy_kwh: float, *parameters: Any) -> Array:
    """How low the energy can get in each step: down to the minimum by discharge, then by losses."""
    levels_kwh = np.empty(len(steps))
    for step, (_, minimum_kwh, kept, standby_kwh) in enumerate(np.broadcast(steps, *parameters)):
        energy_kwh = levels_kwh[step] = max(0.0, min(minimum_kwh, kept * energy_kwh - standby_kwh))
    return levels_kwh
