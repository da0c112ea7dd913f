"""A borehole field, as a device's constraints see it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from hub_mosaik.algebra import Expression, Quantity


class GroundPort(Protocol):
    @property
    def wall_c(self) -> Quantity:
        """The wall temperature expected at the start of each step."""

    def draw(self, heat_kw: Expression) -> None:
        """Take heat from the field, or if negative put it in: what `Outcome.ground_kw` is to the plant."""

    def extra_drive_kw(
        self, drive_kw: Expression, cop: Callable[..., Any], *others: Quantity
    ) -> Expression | float:
        """What a drive, stated for the COP at `wall_c`, takes more as the plan moves the wall from there.

        `cop` takes the wall temperature, and then the `others`.
        """
