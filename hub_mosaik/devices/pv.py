"""Photovoltaic modules."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from hub_mosaik.devices.parts.base import Now, Surroundings
from hub_mosaik.devices.parts.intermittent import Intermittent
from hub_mosaik.devices.parts.orientation import Oriented
from hub_mosaik.devices.parts.plausible import Ranges, source_ranges
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, NonNegative, Number
from hub_mosaik.values import Celsius, Efficiency, Power

_RATED_W_PER_M2, _RATED_CELL_C = 1000.0, 25.0
_CELL_K_PER_W_M2 = 25 / 800
"""Cells at 45 °C in air of 20 °C under 800 W/m²: a usual nominal operating temperature."""


@register_device
class Pv(Oriented, Intermittent):
    """P = peak_kw · performance_ratio · G / (1000 W/m²): Huo's thesis (4-5), by rating in place of area."""

    type = "pv"

    irradiance_w_per_m2: Power
    """In the modules' plane, or global horizontal if `tilt_deg` is given."""
    peak_kw: NonNegative
    performance_ratio: Efficiency = 0.85
    outdoor_c: Celsius | None = None
    """With it, the output follows the cells' temperature."""
    temperature_coefficient_per_k: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if self.outdoor_c is None and "temperature_coefficient_per_k" in self.model_fields_set:
            yield ("temperature_coefficient_per_k",), "has no effect without outdoor_c"

    def measured_ranges(self, now: Now) -> Ranges:
        return source_ranges(self.carrier, self.peak_kw)

    def available_kw(self, at: Surroundings[Q]) -> Q:
        irradiance = self.in_plane_w_per_m2(at, at.value(self.irradiance_w_per_m2))
        power_kw = irradiance * at.value(self.performance_ratio) * (self.peak_kw / _RATED_W_PER_M2)
        if self.outdoor_c is None:
            return power_kw
        excess_k = at.value(self.outdoor_c) + irradiance * _CELL_K_PER_W_M2 - _RATED_CELL_C
        return formula(np.maximum, power_kw * (excess_k * self.temperature_coefficient_per_k + 1.0), 0.0)
