"""A chiller that heat drives."""

from __future__ import annotations

from hub_mosaik.devices.parts.appliance import Chiller
from hub_mosaik.devices.parts.registry import register_device


@register_device
class AbsorptionChiller(Chiller):
    """cooling = COP · heat (Li et al., 6)."""

    type = "absorption_chiller"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "heat", "cooling"
