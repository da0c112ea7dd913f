"""The base of heat pumps whose COP depends on the temperature that they supply."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.part_load import PartLoadConverter
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.spec import Mistakes
from hub_mosaik.values import Celsius


class SuppliesAtTemperature(PartLoadConverter):
    supply_c: Celsius
    follows_network: Annotated[bool, Field(strict=True)] = False
    """Whether it works at the heat network's supply temperature, in place of `supply_c`."""

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if self.follows_network and "supply_c" in self.model_fields_set:
            yield ("supply_c",), "has no effect with `follows_network`"

    @property
    def follows_heat_network(self) -> bool:
        return self.follows_network

    def _supply_c(self, at: Surroundings[Q]) -> Q:
        return at.network_supply_c if self.follows_network else at.value(self.supply_c)
