"""The terminal cost: what the state that a window ends in means for the rest of the run."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hub_mosaik.values import Array

SEGMENTS = 4
"""On each side of a target. The last is what lies beyond a bound."""


class Carry(IntEnum):
    """What the outlook says of a state variable. Each includes those before it."""

    PRICE = 1
    """What one more unit is worth."""
    TARGET = 2
    """Where it should be."""
    BOUND = 3
    """How far from there it may be, if all later demand is to be served."""


class TerminalCost(NamedTuple):
    """Linear in some variables, and convex around a target in those that the program tracks."""

    variables: np.ndarray
    ages: np.ndarray
    """Steps before the window's last."""
    prices: Array
    """The money that a unit of each is worth."""
    tracked: np.ndarray
    targets: Array
    widths: Array
    """By tracked variable, side (below and above) and segment."""
    slopes: Array
    """Likewise: money for each unit of each segment but the last, which has a penalty."""

    def of(self, variable: int, values: Array) -> Array:
        """For one tracked variable. Beyond its bound, the steepest slope doubles."""
        at = int(np.flatnonzero(self.tracked == variable)[0])
        away = values - self.targets[at]
        side = (away > 0).astype(int)
        widths, slopes = self.widths[at, side], self.slopes[at, side]
        slopes = np.column_stack([slopes, np.full(len(away), 2 * self.slopes[at].max())])
        starts = np.column_stack([np.zeros(len(away)), np.cumsum(widths[:, :-1], axis=1)])
        filled = np.clip(np.abs(away)[:, None] - starts, 0.0, widths)
        price = self.prices[(self.variables == variable) & (self.ages == 0)].sum()
        return np.asarray((filled * slopes).sum(axis=1) - price * values)
