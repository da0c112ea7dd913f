"""A gas boiler."""

from __future__ import annotations

import math
from typing import Annotated

from hub_mosaik.devices.base import Surroundings
from hub_mosaik.devices.conversion import Conversion, Q
from hub_mosaik.devices.registry import register_device
from hub_mosaik.values import Allowed, Limit, Varying


@register_device
class Boiler(Conversion):
    """heat = efficiency · gas. The set-point is the heat."""

    type = "boiler"

    efficiency: Annotated[Varying, Allowed(least=0, most=1.2, open_least=True)]
    """A condensing boiler may be above 1 on the lower heating value."""
    max_heat_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "gas", "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        return {"gas": -1 / at.value(self.efficiency), "heat": 1.0}
