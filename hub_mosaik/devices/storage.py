"""A battery, a hot-water tank or any other store of one carrier."""

from __future__ import annotations

from hub_mosaik.algebra import Program, Quantity
from hub_mosaik.devices.parts.base import HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.parts.linear import Linear, LinearStore
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.reservoir import Reservoir
from hub_mosaik.devices.parts.wear import Wear
from hub_mosaik.spec import Name


@register_device
class Storage(Reservoir):
    """Gives back the carrier that it took. Both power limits count at the hub's side."""

    type = "storage"
    role = Role.STORE

    carrier: Name
    wear: Wear | None = None
    """A battery's ageing, as a cost of discharging."""

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    def limits(self, now: Now) -> Limits:
        return self.limits_between(now, now.value(self.min_kwh), self.capacity_kwh)

    def thermostat_kw(self, now: Now) -> float:
        """The set-point that comes nearest to ending the step at `final_kwh`, or at a higher `min_kwh`."""
        level_kwh = max(self.target_kwh, now.value(self.min_kwh))
        limits = self.limits_between(now, level_kwh, self.capacity_kwh)
        return limits.default_kw or limits.high_kw

    def stored_kwh(self, now: Now) -> dict[str, float]:
        return {self.carrier: now.state["energy_kwh"] * now.value(self.discharge_efficiency)}

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = self.advance(now, setpoint_kw, {self.carrier: setpoint_kw})
        if self.wear is not None:
            money = self.wear.cost(self.capacity_kwh, now.state["energy_kwh"], outcome.state["energy_kwh"])
            outcome.costs_per_h["wear"] = money / now.step_h
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        if self.wear is not None:
            return None
        efficiencies = at.value(self.charge_efficiency), at.value(self.discharge_efficiency)
        losses = at.value(self.loss_per_h), at.value(self.standby_kw)
        reservoir = LinearStore(
            self.capacity_kwh, at.value(self.min_kwh), self.target_kwh, *efficiencies, *losses
        )
        bounds_kw = -at.value(self.max_charge_kw), at.value(self.max_discharge_kw)
        return Linear({self.carrier: 1.0}, *bounds_kw, 0.0, reservoir=reservoir)

    def constrain(self, program: Program, hub: HubModel) -> None:
        wear = self.wear if self.wear and self.wear.in_objective and self.capacity_kwh else None
        charge, discharge, energy = self.declare_store(program, hub)
        if wear is not None:
            wear.declare(program, self.capacity_kwh, energy, hub.state("energy_kwh"))
        program.exclusive(charge, discharge)
        hub.inject(self.carrier, discharge - charge)
