"""The base of devices that tie the flows of others in their hub together."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

from hub_mosaik.devices.parts.base import Device, Surroundings
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.spec import Mistakes


class Member(NamedTuple):
    device: str
    carrier: str
    weight: float
    key: str
    """The parameter that names the device, for error messages."""


class Coupled(Device):
    """low ≤ Σ weight · flow ≤ high, over its members. Both the plant and the dispatcher keep that.

    A machine with two set-points is thus two devices and one coupling.
    """

    @abstractmethod
    def members(self, own_name: str) -> list[Member]:
        """By priority: in the plant, later ones make room for earlier ones."""

    @abstractmethod
    def range_kw(self, at: Surroundings[Q]) -> tuple[Q, Q]:
        """Low and high."""

    @abstractmethod
    def among(self, built: Collection[str], own_name: str) -> Self | None:
        """What is left of it where a design builds only these of its hub's devices."""

    def member_mistakes(self, devices: Mapping[str, Device]) -> Mistakes:
        """What else is wrong with members that exist, and have their carriers."""
        yield from ()
