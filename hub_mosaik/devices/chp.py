"""Combined heat and power."""

from __future__ import annotations

import math

from hub_mosaik.devices.base import Surroundings
from hub_mosaik.devices.conversion import Conversion, Q
from hub_mosaik.devices.registry import register_device
from hub_mosaik.values import Efficiency, Limit, Varying


@register_device
class Chp(Conversion):
    """electricity = η_e · gas and heat = η_h · gas (Huo's thesis, 4-1). The set-point is the electricity."""

    type = "chp"

    electric_efficiency: Efficiency
    heat_efficiency: Efficiency
    max_electric_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "gas", "electricity", "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_electric_kw

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        gas = 1 / at.value(self.electric_efficiency)
        return {"gas": -gas, "electricity": 1.0, "heat": gas * at.value(self.heat_efficiency)}
