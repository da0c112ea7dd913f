"""A borehole field, as a device's constraints see it."""

from __future__ import annotations

from typing import Protocol

from hub_mosaik.algebra import Quantity


class GroundPort(Protocol):
    @property
    def wall_c(self) -> Quantity:
        """The wall temperature expected at the start of each step."""
