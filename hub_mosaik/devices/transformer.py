"""A transformer between two carriers of electricity."""

from __future__ import annotations

import math

from hub_mosaik.devices.parts.appliance import Appliance
from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Efficiency, Limit, Varying


@register_device
class Transformer(Appliance):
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
