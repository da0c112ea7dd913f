"""An inverter, a compressor or a fuse that several devices share."""

from __future__ import annotations

from collections.abc import Collection
from typing import Self

from hub_mosaik.algebra import Program
from hub_mosaik.devices.parts.base import HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.parts.coupled import Coupled, Member
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Mistakes, Name
from hub_mosaik.values import Limit


@register_device
class SharedLimit(Coupled):
    """The net flow of some devices is at most `max_kw`, either way. It has no flow or set-point itself."""

    type = "shared_limit"
    role = Role.FIXED

    devices: tuple[Name, ...]
    """In its hub. Where their set-points ask for too much, the last gives way first."""
    max_kw: Limit
    carrier: Name = "electricity"

    def mistakes(self) -> Mistakes:
        if not self.devices or len(set(self.devices)) < len(self.devices):
            yield ("devices",), "must name at least one device, and each only once"

    @property
    def carriers(self) -> tuple[str, ...]:
        return ()

    def members(self, own_name: str) -> list[Member]:
        return [Member(name, self.carrier, 1.0, "devices") for name in self.devices]

    def range_kw(self, at: Surroundings[Q]) -> tuple[Q, Q]:
        return -at.value(self.max_kw), at.value(self.max_kw)

    def among(self, built: Collection[str], own_name: str) -> Self | None:
        """An inverter that is not built passes nothing."""
        left = tuple(name for name in self.devices if name in built)
        max_kw = self.max_kw if own_name in built else 0.0
        return self.model_copy(update={"devices": left, "max_kw": max_kw}) if left else None

    def limits(self, now: Now) -> Limits:
        return Limits(0.0, 0.0, 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        return Outcome({})

    def constrain(self, program: Program, hub: HubModel) -> None:
        """The coupling is all that there is to it."""
