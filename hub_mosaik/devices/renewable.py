"""Generation whose available power is given."""

from __future__ import annotations

from hub_mosaik.devices.parts.base import Surroundings
from hub_mosaik.devices.parts.intermittent import Intermittent
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.values import Power


@register_device
class Renewable(Intermittent):
    """Gives up to `power_kw`."""

    type = "renewable"

    power_kw: Power
    """What is available."""

    def available_kw(self, at: Surroundings[Q]) -> Q:
        return at.value(self.power_kw)
