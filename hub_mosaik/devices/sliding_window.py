"""The sliding time window of Li et al. (2021), equations (28) and (29)."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hub_mosaik.devices.switch import whole_steps
from hub_mosaik.spec import Count, Duration, Mistakes, Spec, format_duration
from hub_mosaik.values import Array

CHARGE, DISCHARGE = -1.0, 1.0


class SlidingWindow(Spec):
    """Fixes each day's spells of charging and discharging from that day's prices alone."""

    length: Duration = timedelta(hours=2)
    """Of each spell, rounded up to whole steps."""
    cycles: Count = 2

    def mistakes(self) -> Mistakes:
        if not self.length:
            yield ("length",), "must be longer than zero"
        elif self.cycles > timedelta(hours=12) / self.length:
            spells = f"{2 * self.cycles} spells of {format_duration(self.length)}"
            yield ("cycles",), f"{spells} do not fit into a day"

    def modes(self, prices: Array, step_h: float) -> Array:
        """CHARGE, DISCHARGE or 0 for each step of one day. A short day gets as many cycles as fit.

        In turn, each spell takes the cheapest or the dearest window that begins after the one before
        has ended, and that leaves time for the rest. Of equal windows it takes the first.
        """
        width, modes = whole_steps(self.length, step_h), np.zeros(len(prices))
        spells, free = [CHARGE, DISCHARGE] * min(self.cycles, len(prices) // (2 * width)), 0
        for done, mode in enumerate(spells, 1):
            end = len(prices) - (len(spells) - done) * width
            sums = sliding_window_view(prices[free:end], width).sum(axis=1)
            first = free + int(np.argmax(mode * sums.round(9)))
            free = first + width
            modes[first:free] = mode
        return modes
