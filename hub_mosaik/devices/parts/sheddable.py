"""The base of loads that can make do with less."""

from __future__ import annotations

from hub_mosaik.devices.parts.base import Device, Role


class SheddableLoad(Device):
    """Its hub serves it like a demand. What is then lacking comes off the set-point, not as unserved."""

    role = Role.FIXED
