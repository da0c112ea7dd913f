"""A heat pump for any source and any lift."""

from __future__ import annotations

from hub_mosaik.devices.parts.appliance import CopHeater
from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.carnot import MIN_LIFT_K, CarnotShare, carnot_cop
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.supply_temperature import SuppliesAtTemperature
from hub_mosaik.spec import Mistakes, Name, Positive
from hub_mosaik.values import Celsius


@register_device
class CarnotHeatPump(CopHeater, SuppliesAtTemperature):
    """COP = carnot_share · supply in K / (supply − source), and at least 1. The set-point is the heat."""

    type = "carnot_heat_pump"

    source_c: Celsius
    """Of the air, brine, water or waste heat that it draws from."""
    supply_c: Celsius = 35.0
    carnot_share: CarnotShare = 0.45
    """Its COP as a share of the ideal one."""
    min_lift_k: Positive = MIN_LIFT_K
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
        source_c, share, min_lift_k = map(at.value, (self.source_c, self.carnot_share, self.min_lift_k))
        return formula(carnot_cop, source_c, self._supply_c(at), share, min_lift_k)
