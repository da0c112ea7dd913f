"""Electricity and heat from irradiance."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from hub_mosaik.devices.appliances import Celsius
from hub_mosaik.devices.base import Surroundings
from hub_mosaik.devices.conversion import Q, formula
from hub_mosaik.devices.registry import register_device
from hub_mosaik.devices.renewable import Intermittent
from hub_mosaik.spec import Mistakes, Name, NonNegative, Number
from hub_mosaik.values import Efficiency, Power

_RATED_W_PER_M2, _RATED_CELL_C = 1000.0, 25.0
_CELL_K_PER_W_M2 = 25 / 800
"""Cells at 45 °C in air of 20 °C under 800 W/m²: a usual nominal operating temperature."""


@register_device
class Pv(Intermittent):
    """P = peak_kw · performance_ratio · G / (1000 W/m²): Huo's thesis (4-5), by rating in place of area."""

    type = "pv"

    irradiance_w_per_m2: Power
    """In the modules' plane."""
    peak_kw: NonNegative
    performance_ratio: Efficiency = 0.85
    outdoor_c: Celsius | None = None
    """With it, the output follows the cells' temperature."""
    temperature_coefficient_per_k: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004

    def mistakes(self) -> Mistakes:
        if self.outdoor_c is None and "temperature_coefficient_per_k" in self.model_fields_set:
            yield ("temperature_coefficient_per_k",), "has no effect without outdoor_c"

    def available_kw(self, at: Surroundings[Q]) -> Q:
        irradiance = at.value(self.irradiance_w_per_m2)
        power_kw = irradiance * at.value(self.performance_ratio) * (self.peak_kw / _RATED_W_PER_M2)
        if self.outdoor_c is None:
            return power_kw
        excess_k = at.value(self.outdoor_c) + irradiance * _CELL_K_PER_W_M2 - _RATED_CELL_C
        return formula(np.maximum, power_kw * (excess_k * self.temperature_coefficient_per_k + 1.0), 0.0)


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
