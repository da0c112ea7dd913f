"""The unit of money that the solver counts in, so that its tolerances mean the same in any currency."""

from __future__ import annotations

import numpy as np

from hub_mosaik.values import Array

_WIDEST_PRICES = 2.0**24
"""The highest price over the unit."""


class MoneyUnits:
    def __init__(self) -> None:
        self.money = 1.0
        self.penalty = 1.0
        """The highest cost of a unit of any variable, in `money`."""
        self.slopes = np.zeros(0)
        """By variable, the most that a unit of it costs or earns."""
        self._used_slope = np.inf
        """A cost of a unit that plans really pay, where that is far below what others would cost."""
        self._may_be_coarse = False

    def choose(self, slopes: Array, highest_terminal: float, step_h: float) -> None:
        self.slopes = slopes
        given = np.sort(slopes[slopes > 0]) if slopes.any() else [step_h]
        highest = max(given[-1], highest_terminal)
        usual = max(given[(len(given) - 1) // 2], highest / 1024)
        usual = max(min(usual, self._used_slope), highest / _WIDEST_PRICES)
        # Powers of two change seldom from window to window, and so do the scaled costs.
        self.money, highest = (2.0 ** np.ceil(np.log2([usual, highest]))).tolist()
        # The lightest penalty is a hundred times this, so a very dear price needs no such margin.
        ratio = highest / self.money
        self.penalty = max(min(ratio, 1024.0), ratio / 32)
        self._may_be_coarse = self.money > 16 * given[0] or self._used_slope < np.inf

    def adapt(self, values: Array) -> bool:
        """To the prices that a plan pays, given by variable and slot. True if they must be chosen anew.

        Tie-breaks and tolerances are shares of the unit, so a dear device that never runs must not set it.
        """
        if not self._may_be_coarse:
            return False
        used = np.abs(values).sum(axis=1)
        if not (amount := used[self.slopes > 0].sum()):
            return False
        slope = float(self.slopes @ used / amount)
        if slope > 16 * self._used_slope:
            self._used_slope = np.inf
        elif 16 * slope < min(self.money, self._used_slope):
            self._used_slope = slope
            return True
        return False
