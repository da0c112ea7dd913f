"""Cooling against a borehole field."""

from __future__ import annotations

import math

from hub_mosaik.devices.parts.base import Role, Surroundings
from hub_mosaik.devices.parts.heat_injection import HeatInjection
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Name
from hub_mosaik.values import Limit, Ratio, Varying


@register_device
class GroundCooling(HeatInjection):
    """cooling = EER · electricity, and the ground gets their sum. The set-point is the cooling."""

    type = "ground_cooling"
    role = Role.CONVERTER

    carrier: Name = "cooling"
    eer: Ratio
    """Cooling for each unit of electricity: about 5 for a chiller, and 20 or more for circulation alone."""
    max_cooling_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", self.carrier

    @property
    def most_kw(self) -> Varying:
        return self.max_cooling_kw

    def ratios(self, at: Surroundings[Q]) -> tuple[dict[str, Q], Q]:
        drive = 1 / at.value(self.eer)
        return {"electricity": -drive, self.carrier: 1.0}, 1 + drive
