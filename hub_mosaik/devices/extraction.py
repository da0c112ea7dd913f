"""The steam extraction that makes a condensing turbine a CHP with a free ratio of heat to power."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import Field

from hub_mosaik.devices.converter import Converter
from hub_mosaik.devices.generator import Generator
from hub_mosaik.devices.parts.base import Device, Surroundings
from hub_mosaik.devices.parts.coupled import Coupled, Member
from hub_mosaik.devices.parts.proportional import Proportional, Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name, Number, Positive
from hub_mosaik.values import Limit, Varying


@register_device
class Extraction(Proportional, Coupled):
    """Net power = turbine − power_loss · heat ≥ power_to_heat · heat. The set-point is the heat."""

    type = "extraction"

    turbine: Name
    """A `converter` or `generator` in its hub, as it runs with no extraction."""
    power_loss: Annotated[Number, Field(gt=0, lt=1)] = 0.15
    """The electricity that each kWh of heat costs, at the same fuel."""
    power_to_heat: Positive
    """The least net electricity for each kWh of heat: the back-pressure line."""
    max_heat_kw: Limit = math.inf

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "heat"

    @property
    def steered(self) -> str:
        return "heat"

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        return {"electricity": -self.power_loss, "heat": 1.0}

    def members(self, own_name: str) -> list[Member]:
        return [
            Member(own_name, "heat", -(self.power_loss + self.power_to_heat), "type"),
            Member(self.turbine, "electricity", 1.0, "turbine"),
        ]

    def range_kw(self, at: Surroundings[Q]) -> tuple[Q, Q]:
        return 0.0, math.inf

    def among(self, built: Collection[str], own_name: str) -> Self | None:
        return self if own_name in built and self.turbine in built else None

    def member_mistakes(self, devices: Mapping[str, Device]) -> Mistakes:
        turbine = devices[self.turbine]
        if isinstance(turbine, Converter) and (efficiency := turbine.outputs.get("electricity")) is not None:
            most_output = (1 + self.power_to_heat) / (self.power_loss + self.power_to_heat)
            if isinstance(efficiency, float) and (share := efficiency * most_output) > 1 + 1e-9:
                yield ("power_to_heat",), f"power and heat would be {share:.3g} times the turbine's fuel"
        elif not isinstance(turbine, Generator):
            yield ("turbine",), "must be a `converter` or a `generator` that gives electricity"
