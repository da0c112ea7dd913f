"""Combined heat and power."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar

from pydantic import Field

from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.part_load import PartLoadConverter
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Number
from hub_mosaik.values import Efficiency, Limit, Varying


def _micro_turbine_efficiency(load: float) -> float:
    """Li et al. (2021), equation (1)."""
    return ((0.0753 * load - 0.3095) * load + 0.4174) * load + 0.1068


@register_device
class Chp(PartLoadConverter):
    """electricity = η_e · gas and heat = η_h · gas (Huo's thesis, 4-1). The set-point is the electricity."""

    type = "chp"
    curves: ClassVar = {"li": {"electric_efficiency": _micro_turbine_efficiency(1.0)}}

    electric_efficiency: Efficiency
    heat_efficiency: Efficiency
    max_electric_kw: Limit = math.inf
    heat_loss: Annotated[Number, Field(ge=0, le=0.5)] = 0.15
    """On Li's curve, the share of the gas that is neither electricity nor exhaust heat. Assumed."""

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if self.part_load != "li" and "heat_loss" in self.model_fields_set:
            yield ("heat_loss",), "has no effect without `part_load: li`"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "gas", "electricity", "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_electric_kw

    def shape(self, load: float) -> dict[str, float]:
        if self.part_load != "li":
            return super().shape(load)
        efficiency, at_full_load = _micro_turbine_efficiency(load), _micro_turbine_efficiency(1.0)
        gas = load * at_full_load / efficiency
        exhaust = (1 - efficiency - self.heat_loss) / (1 - at_full_load - self.heat_loss)
        return {"gas": gas, "electricity": load, "heat": gas * exhaust}

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        gas = 1 / at.value(self.electric_efficiency)
        return {"gas": -gas, "electricity": 1.0, "heat": gas * at.value(self.heat_efficiency)}
