"""Electricity from wind speed."""

from __future__ import annotations

from typing import Any

import numpy as np

from hub_mosaik.devices.parts.base import Now, Surroundings
from hub_mosaik.devices.parts.intermittent import Intermittent
from hub_mosaik.devices.parts.plausible import Ranges, source_ranges
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, NonNegative
from hub_mosaik.values import Power


@register_device
class WindTurbine(Intermittent):
    """Linear from cut-in to rated speed, level up to cut-out, and zero beyond: Huo's thesis (4-6)."""

    type = "wind_turbine"

    wind_m_per_s: Power
    """At the height of the rotor."""
    rated_kw: NonNegative
    cut_in_m_per_s: NonNegative = 4.0
    rated_m_per_s: NonNegative = 16.0
    cut_out_m_per_s: NonNegative = 25.0

    def mistakes(self) -> Mistakes:
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            span = f"cut-in ({self.cut_in_m_per_s:g}) and at most cut-out ({self.cut_out_m_per_s:g})"
            yield ("rated_m_per_s",), f"{self.rated_m_per_s:g} must be above {span}"

    def measured_ranges(self, now: Now) -> Ranges:
        return source_ranges(self.carrier, self.rated_kw)

    def available_kw(self, at: Surroundings[Q]) -> Q:
        return formula(self._power_kw, at.value(self.wind_m_per_s))

    def _power_kw(self, wind_m_per_s: Any) -> Any:
        speeds = self.cut_in_m_per_s, self.rated_m_per_s
        return np.interp(wind_m_per_s, speeds, (0.0, self.rated_kw)) * (wind_m_per_s <= self.cut_out_m_per_s)
