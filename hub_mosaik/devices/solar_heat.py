"""Solar thermal collectors."""

from __future__ import annotations

import numpy as np

from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.intermittent import Intermittent
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name, NonNegative
from hub_mosaik.values import Celsius, Efficiency, Power


@register_device
class SolarHeat(Intermittent):
    """Q = area · (efficiency · G − loss · (fluid_c − outdoor_c)), and never below zero."""

    type = "solar_heat"

    carrier: Name = "heat"
    irradiance_w_per_m2: Power
    """In the collector's plane."""
    area_m2: NonNegative
    efficiency: Efficiency
    """With the fluid at outdoor temperature."""
    loss_w_per_m2_k: NonNegative = 0.0
    outdoor_c: Celsius | None = None
    fluid_c: Celsius = 50.0

    def mistakes(self) -> Mistakes:
        if self.loss_w_per_m2_k and self.outdoor_c is None:
            yield ("outdoor_c",), "is needed for loss_w_per_m2_k"
        elif self.outdoor_c is not None and "loss_w_per_m2_k" not in self.model_fields_set:
            yield ("outdoor_c",), "has no effect without loss_w_per_m2_k"

    def available_kw(self, at: Surroundings[Q]) -> Q:
        gain_w = at.value(self.irradiance_w_per_m2) * at.value(self.efficiency)
        if self.outdoor_c is not None:
            gain_w = gain_w - (at.value(self.fluid_c) - at.value(self.outdoor_c)) * self.loss_w_per_m2_k
        return formula(np.maximum, gain_w * (self.area_m2 / 1000), 0.0)
