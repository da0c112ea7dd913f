"""A heat pump for any source and any lift."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hub_mosaik.devices.parts.appliance import CopHeater
from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name, Number, Positive
from hub_mosaik.values import Celsius

_ZERO_C_K = 273.15


@register_device
class CarnotHeatPump(CopHeater):
    """COP = carnot_share · supply in K / (supply − source), and at least 1. The set-point is the heat."""

    type = "carnot_heat_pump"

    source_c: Celsius
    """Of the air, brine, water or waste heat that it draws from."""
    supply_c: Celsius = 35.0
    carnot_share: Annotated[Number, Field(gt=0, le=1)] = 0.45
    """Its COP as a share of the ideal one."""
    min_lift_k: Positive = 15.0
    """A smaller lift gives no better COP."""
    carrier: Name = "heat"
    """What it gives. Each temperature in a hub is a carrier of its own."""

    def mistakes(self) -> Mistakes:
        if self.carrier == "electricity":
            yield ("carrier",), "is what it gives, and electricity is what it takes"
        else:
            yield from super().mistakes()

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", self.carrier

    def gain(self, at: Surroundings[Q]) -> Q:
        keys = self.supply_c, self.source_c, self.carnot_share, self.min_lift_k
        return formula(_cop, *map(at.value, keys))


def _cop(supply_c: Any, source_c: Any, carnot_share: float, min_lift_k: float) -> Any:
    lift_k = np.maximum(supply_c - source_c, min_lift_k)
    return np.maximum(carnot_share * (supply_c + _ZERO_C_K) / lift_k, 1.0)
