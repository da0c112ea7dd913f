"""An air-source heat pump."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hub_mosaik.devices.parts.appliance import CopHeater
from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.supply_temperature import SuppliesAtTemperature
from hub_mosaik.spec import Mistakes
from hub_mosaik.values import Array, Celsius, Varying


@register_device
class AirHeatPump(CopHeater, SuppliesAtTemperature):
    """heat = COP · electricity, with a COP that falls as the outdoor air gets colder."""

    type = "air_heat_pump"

    outdoor_c: Celsius
    supply_c: Celsius = 45.0

    def gain(self, at: Surroundings[Q]) -> Q:
        return formula(_air_source_cop, self._supply_c(at), at.value(self.outdoor_c))

    def doubts(self, array: Callable[[Varying], Array]) -> Mistakes:
        lift_k = array(self.supply_c) - array(self.outdoor_c)
        # Most summers have some hours of a low lift, in which little heat is needed.
        worst_k = lift_k.max() if lift_k.max() > 60 else np.median(lift_k)
        if not 15 <= worst_k <= 60:
            outside = f"the lift from outdoor_c reaches {worst_k:.3g} K, but the COP is fitted for 15 to 60 K"
            yield ("supply_c",), f"{outside}; a `carnot_heat_pump` takes any lift"


def _air_source_cop(supply_c: Any, outdoor_c: Any) -> Any:
    """Staffell et al. (2012), fitted for lifts of 15 to 60 K. Its parabola turns at 96 K, at a COP of 1."""
    lift_k = np.clip(supply_c - outdoor_c, 15.0, 96.0)
    return 6.81 - 0.121 * lift_k + 0.00063 * lift_k**2
