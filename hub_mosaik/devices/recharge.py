"""Surplus heat, sent into a borehole field."""

from __future__ import annotations

from hub_mosaik.devices.parts.base import Role, Surroundings
from hub_mosaik.devices.parts.heat_injection import HeatInjection
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Name
from hub_mosaik.values import Power, Varying


@register_device
class Recharge(HeatInjection):
    """Sends the hub's heat, such as a solar or CHP surplus, into the ground. The set-point is that heat."""

    type = "recharge"
    role = Role.FREE

    carrier: Name = "heat"
    max_kw: Power
    pumping: Power = 0.0
    """The circulation's kWh of electricity for each kWh of heat. None of it reaches the ground."""

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,) if self.pumping == 0 else (self.carrier, "electricity")

    @property
    def most_kw(self) -> Varying:
        return self.max_kw

    def ratios(self, at: Surroundings[Q]) -> tuple[dict[str, Q], Q]:
        return {self.carrier: -1.0, "electricity": -at.value(self.pumping)}, 1.0
