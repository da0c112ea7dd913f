"""Ready converters with one input and one output. The set-point of each is its output."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from hub_mosaik.algebra import Quantity
from hub_mosaik.devices.base import Now, Outcome, Surroundings
from hub_mosaik.devices.conversion import Q, formula
from hub_mosaik.devices.linear import Linear
from hub_mosaik.devices.part_load import Curved
from hub_mosaik.devices.registry import register_device
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Allowed, Efficiency, Limit, Ratio, Varying

Celsius = Annotated[Varying, Allowed(least=-90, most=150)]
"""The range refuses a temperature in kelvin."""


class _Appliance(Curved):
    @abstractmethod
    def gain(self, at: Surroundings[Q]) -> Q:
        """Output for each kW of input."""

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        source, product = self.carriers
        return {source: -1 / self.gain(at), product: 1.0}


@register_device
class Transformer(_Appliance):
    """output = efficiency · input, one way. Its two sides are carriers of their own."""

    type = "transformer"

    input: Name = "grid_electricity"
    output: Name = "electricity"
    efficiency: Efficiency
    max_output_kw: Limit = math.inf

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if self.input == self.output:
            yield ("output",), "is also the input; give the two sides different carriers"

    @property
    def carriers(self) -> tuple[str, ...]:
        return self.input, self.output

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_output_kw

    def gain(self, at: Surroundings[Q]) -> Q:
        return at.value(self.efficiency)


class _Heater(_Appliance):
    max_heat_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw


@register_device
class ElectricHeater(_Heater):
    """heat = efficiency · electricity (Li et al., 4)."""

    type = "electric_heater"

    efficiency: Efficiency = 1.0

    def gain(self, at: Surroundings[Q]) -> Q:
        return at.value(self.efficiency)


@register_device
class AirHeatPump(_Heater):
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
        taken_kw = -outcome.flows_kw["electricity"]
        outcome.readings["cop"] = setpoint_kw / taken_kw if taken_kw else self.gain(now)
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        form = super()._linear(at)
        return form and replace(form, readings={"cop": self.gain(at)})


def _air_source_cop(supply_c: Any, outdoor_c: Any) -> Any:
    """Staffell et al. (2012), fitted for lifts of 15 to 60 K. Its parabola turns at 96 K, at a COP of 1."""
    lift_k = np.clip(supply_c - outdoor_c, 15.0, 96.0)
    return 6.81 - 0.121 * lift_k + 0.00063 * lift_k**2


class _Chiller(_Appliance):
    cop: Ratio
    max_cooling_kw: Limit = math.inf

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_cooling_kw

    def gain(self, at: Surroundings[Q]) -> Q:
        return at.value(self.cop)


@register_device
class ElectricChiller(_Chiller):
    """cooling = COP · electricity."""

    type = "electric_chiller"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "cooling"


@register_device
class AbsorptionChiller(_Chiller):
    """cooling = COP · heat (Li et al., 6)."""

    type = "absorption_chiller"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "heat", "cooling"
