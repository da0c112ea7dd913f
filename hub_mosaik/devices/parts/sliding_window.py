"""The sliding time window of Li et al. (2021), equations (28) and (29)."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hub_mosaik.devices.parts.unit_commitment import whole_steps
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

        Spells take turns and do not overlap. They lie where the prices of those that discharge, less the
        prices of those that charge, add up to most; of equal choices the earliest is taken.
        """
        width, modes = whole_steps(self.length, step_h), np.zeros(len(prices))
        spells = [CHARGE, DISCHARGE] * min(self.cycles, len(prices) // (2 * width))
        if not spells:
            return modes
        sums = sliding_window_view(prices, width).sum(axis=1)
        # From the last spell back: by the step in which it begins, the most that it and the rest can gain.
        gains: list[Array] = []
        rest = np.zeros(len(sums))
        for mode in reversed(spells):
            gains.append((mode * sums + rest).round(9))
            best_from = np.maximum.accumulate(gains[-1][::-1])[::-1]
            rest = np.append(best_from, np.full(width, -np.inf))[width:]
        free = 0
        for mode, gain in zip(spells, reversed(gains), strict=True):
            first = free + int(np.argmax(gain[free:]))
            free = first + width
            modes[first:free] = mode
        return modes
