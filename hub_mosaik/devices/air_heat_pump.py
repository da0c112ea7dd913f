"""An air-source heat pump."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hub_mosaik.algebra import Quantity
from hub_mosaik.devices.parts.appliance import Heater
from hub_mosaik.devices.parts.base import Now, Outcome, Surroundings
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.values import Celsius


@register_device
class AirHeatPump(Heater):
    """heat = COP · electricity, with a COP that falls as the outdoor air gets colder."""

    type = "air_heat_pump"

    outdoor_c: Celsius
    supply_c: Celsius = 45.0

    @property
    def readings(self) -> tuple[str, ...]:
        return ("cop",)

    def gain(self, at: Surroundings[Q]) -> Q:
        return formula(_air_source_cop, at.value(self.supply_c), at.value(self.outdoor_c))

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = super().step(now, setpoint_kw)
        taken_kw = -now.measured.get("electricity_kw", outcome.flows_kw["electricity"])
        outcome.readings["cop"] = setpoint_kw / taken_kw if taken_kw else self.gain(now)
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        form = super()._linear(at)
        return form and replace(form, readings={"cop": self.gain(at)})


def _air_source_cop(supply_c: Any, outdoor_c: Any) -> Any:
    """Staffell et al. (2012), fitted for lifts of 15 to 60 K. Its parabola turns at 96 K, at a COP of 1."""
    lift_k = np.clip(supply_c - outdoor_c, 15.0, 96.0)
    return 6.81 - 0.121 * lift_k + 0.00063 * lift_k**2
