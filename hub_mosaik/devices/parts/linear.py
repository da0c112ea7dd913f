"""The physics of the plainer devices as coefficients, so that the plant can step them all as arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hub_mosaik.algebra import Quantity


class LinearStore(NamedTuple):
    """The parameters of `Reservoir`'s equation."""

    capacity_kwh: Quantity
    min_kwh: Quantity
    target_kwh: Quantity
    charge_efficiency: Quantity
    discharge_efficiency: Quantity
    loss_per_h: Quantity
    standby_kw: Quantity


@dataclass(frozen=True)
class Linear:
    """flow = ratio · set-point, for each carrier, at no cost of its own."""

    ratios: Mapping[str, Quantity]
    low_kw: Quantity
    high_kw: Quantity
    default_kw: Quantity = -math.inf
    """Without a set-point, it comes as near to this as it can."""
    ramps_kw_per_h: tuple[Quantity, Quantity] | None = None
    """Up and down, for a device whose state is its last set-point."""
    reservoir: LinearStore | None = None
    """For a device whose state is its energy, which then narrows its range."""
    readings: Mapping[str, Quantity] = field(default_factory=dict)
    """Those that do not depend on the set-point."""
    unused: str | None = None
    """The name of a reading of the energy by which it stays below `high_kw` in a step."""
