"""A compression chiller."""

from __future__ import annotations

from hub_mosaik.devices.parts.appliance import Chiller
from hub_mosaik.devices.parts.registry import register_device


@register_device
class ElectricChiller(Chiller):
    """cooling = COP · electricity."""

    type = "electric_chiller"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "cooling"
