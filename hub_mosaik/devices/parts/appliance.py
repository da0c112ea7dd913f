"""The bases of converters with one input and one output. The set-point of each is its output."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace

from hub_mosaik.algebra import Quantity
from hub_mosaik.devices.parts.base import Now, Outcome, Surroundings
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.part_load import PartLoadConverter
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.values import Limit, Ratio, Varying


class Appliance(PartLoadConverter):
    @abstractmethod
    def gain(self, at: Surroundings[Q]) -> Q:
        """Output for each kW of input."""

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        source, product = self.carriers
        return {source: -1 / self.gain(at), product: 1.0}


class Heater(Appliance):
    max_heat_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw


class CopHeater(Heater):
    """A heat pump whose gain is a result column."""

    @property
    def readings(self) -> tuple[str, ...]:
        return ("cop",)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = super().step(now, setpoint_kw)
        taken_kw = -now.measured.get("electricity_kw", outcome.flows_kw["electricity"])
        outcome.readings["cop"] = setpoint_kw / taken_kw if taken_kw else self.gain(now)
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        form = super()._linear(at)
        return form and replace(form, readings={"cop": self.gain(at)})


class Chiller(Appliance):
    cop: Ratio
    max_cooling_kw: Limit = math.inf

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_cooling_kw

    def gain(self, at: Surroundings[Q]) -> Q:
        return at.value(self.cop)
