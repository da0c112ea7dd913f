"""Any carrier into any others."""

from __future__ import annotations

import math

from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.part_load import PartLoadConverter
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Limit, Ratio, Varying


@register_device
class Converter(PartLoadConverter):
    """output = efficiency · input, for each output. The set-point is the input."""

    type = "converter"

    input: Name
    outputs: dict[Name, Ratio]
    """Efficiency by carrier."""
    max_input_kw: Limit = math.inf

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if not self.outputs:
            yield ("outputs",), "needs at least one carrier; to get rid of a surplus, use a dump"
        if self.input in self.outputs:
            yield ("outputs", self.input), "is also the input; give the two sides different carriers"

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.input, *self.outputs)

    @property
    def steered(self) -> str:
        return self.input

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_input_kw

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        return {self.input: -1.0, **{carrier: at.value(ratio) for carrier, ratio in self.outputs.items()}}
