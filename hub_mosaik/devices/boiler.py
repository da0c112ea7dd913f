"""A gas boiler."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar

from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.part_load import PartLoadConverter
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.values import Allowed, Limit, Varying

# Huo et al. (2018), equation (2): efficiency = _MARGINAL − _STANDING / (gas / rated gas).
_MARGINAL, _STANDING = 0.8218646, 0.01686
_BARELY_ON = 1e-4
"""The least load on that curve, which burns gas even for no heat: it tells on from off."""


@register_device
class Boiler(PartLoadConverter):
    """heat = efficiency · gas. The set-point is the heat."""

    type = "boiler"
    curves: ClassVar = {"huo": {"efficiency": _MARGINAL - _STANDING}}

    efficiency: Annotated[Varying, Allowed(least=0, most=1.2, open_least=True)]
    """A condensing boiler may be above 1 on the lower heating value."""
    max_heat_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "gas", "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw

    @property
    def least_load(self) -> float:
        return max(self.min_load, _BARELY_ON) if self.part_load == "huo" else super().least_load

    def shape(self, load: float) -> dict[str, float]:
        if self.part_load != "huo":
            return super().shape(load)
        return {"gas": (load * (_MARGINAL - _STANDING) + _STANDING) / _MARGINAL, "heat": load}

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        return {"gas": -1 / at.value(self.efficiency), "heat": 1.0}
