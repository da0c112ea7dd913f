"""A resistance heater."""

from __future__ import annotations

from hub_mosaik.devices.parts.appliance import Heater
from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.values import Efficiency


@register_device
class ElectricHeater(Heater):
    """heat = efficiency · electricity (Li et al., 4)."""

    type = "electric_heater"

    efficiency: Efficiency = 1.0

    def gain(self, at: Surroundings[Q]) -> Q:
        return at.value(self.efficiency)
