"""A load that must be served."""

from __future__ import annotations

from hub_mosaik.algebra import Program, Quantity
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Name
from hub_mosaik.values import Power


@register_device
class Demand(Device):
    """Takes `power_kw`. What the hub cannot supply shows as its `unserved`."""

    type = "demand"
    role = Role.FIXED

    carrier: Name
    power_kw: Power

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    def limits(self, now: Now) -> Limits:
        return Limits(0.0, 0.0, 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        return Outcome({self.carrier: -now.value(self.power_kw)})

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        power_kw = at.value(self.power_kw)
        return Linear({self.carrier: -1.0}, power_kw, power_kw)

    def constrain(self, program: Program, hub: HubModel) -> None:
        power = hub.value(self.power_kw)
        hub.inject(self.carrier, -power)
        hub.may_go_unserved(self.carrier, power)
