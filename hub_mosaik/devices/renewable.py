"""Generation that is there or not: sun, wind, waste heat."""

from __future__ import annotations

from pydantic import StrictBool

from hub_mosaik.algebra import Program
from hub_mosaik.devices.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.registry import register_device
from hub_mosaik.spec import Name
from hub_mosaik.values import Power, Price


@register_device
class Renewable(Device):
    """Gives up to `power_kw`. The set-point caps the output; without one it gives all that it has."""

    type = "renewable"
    role = Role.FREE

    carrier: Name = "electricity"
    power_kw: Power
    """What is available."""
    curtailable: StrictBool = True
    curtailment_cost: Price = 0.0
    """Money for each kWh that is available and not used."""

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    def limits(self, now: Now) -> Limits:
        available_kw = now.value(self.power_kw)
        return Limits(0.0 if self.curtailable else available_kw, available_kw, available_kw)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = Outcome({self.carrier: setpoint_kw})
        if self.curtailment_cost != 0:
            curtailed_kw = now.value(self.power_kw) - setpoint_kw
            outcome.costs_per_h["curtailment"] = now.value(self.curtailment_cost) * curtailed_kw
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        available = hub.value(self.power_kw)
        if not self.curtailable:
            hub.inject(self.carrier, available)
            return
        output = program.variable(upper=available)
        if self.curtailment_cost != 0:
            program.pay((available - output) * hub.value(self.curtailment_cost))
        hub.inject(self.carrier, output)
        hub.control(output, release_at_kw=available)
