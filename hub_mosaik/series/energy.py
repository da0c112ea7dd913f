"""Energy as mean power, and the signs that a power is really an energy."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from hub_mosaik.series.advice import Remedy
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Rows
from hub_mosaik.series.resampling import Intervals, Seconds, usual_spacing_s
from hub_mosaik.values import Array

_ENERGY_UNIT = re.compile(r"(?<![a-z/])(?<!per[ _])[km]?wh(?![a-z]|/h\b)", re.IGNORECASE)
_CUMULATIVE = Remedy("cumulative", {"true": True}, "if it is a meter's register, set `cumulative: true`")
_PER_INTERVAL = Remedy(
    "per_interval", {"true": True}, "if it is the energy of each row, set `per_interval: true`"
)
_FEWEST_RISES = 6
_LEAP = 100
"""As a multiple of a register's usual high rise."""


def mean_power(intervals: Intervals, energy: Array) -> Array:
    return energy * 3600 / (intervals.ends_s - intervals.starts_s)


class Register:
    """A meter's readings, in order of time. `rows` are their positions in the column."""

    def __init__(self, times_s: Seconds, rows: Rows, readings: Array) -> None:
        read = ~np.isnan(readings)
        if read.sum() < 2:
            raise CellError(0, "a register needs at least two readings")
        self._spacing_s = usual_spacing_s(times_s, 0)
        times_s, self._readings = times_s[read], readings[read]
        self.intervals = Intervals(times_s[:-1], times_s[1:], rows[read][1:])
        self._energy = np.diff(self._readings)
        self.falls: dict[int, CellError] = {}
        """By the row that ends an interval, the fall that leaves its energy unknown."""
        self._find_falls()
        self._energy[np.isin(self.intervals.rows, list(self.falls))] = np.nan
        self.power = mean_power(self.intervals, self._energy)

    def _find_falls(self) -> None:
        readings, rows, changes = self._readings, self.intervals.rows, np.flatnonzero(self._energy)
        for place in np.flatnonzero(self._energy[changes] < 0):
            first = last = changes[place]
            before, after = readings[first : first + 2]
            fall = CellError(int(rows[first]), f"the register falls from {before:.12g} to {after:.12g}")
            # Neither the way up to a stray reading nor the way back from a drop-out is consumption.
            if first and after >= readings[first - 1] > 0:
                first -= 1
            elif place + 1 < len(changes) and readings[changes[place + 1] + 1] >= before:
                last = changes[place + 1]
            self.falls |= dict.fromkeys(rows[first : last + 1].tolist(), fall)

    def doubts(self) -> Iterator[CellError]:
        (starts_s, ends_s, rows), rising = self.intervals, self._energy > 0
        if self.falls:
            fall = next(iter(self.falls.values()))
            yield CellError(fall.row, f"{fall}; wherever it falls, the energy is not known")
        if (gaps := np.flatnonzero(ends_s - starts_s > 1.5 * self._spacing_s)).size:
            yield CellError(
                int(rows[gaps[0]]),
                f"readings are missing before this one, in {gaps.size} places in all; "
                "the energy of each gap is spread evenly over it",
            )
        if not rising.any():
            return
        high = [
            values > _LEAP * np.quantile(values[rising], 0.9, method="lower")
            for values in (self._energy, self.power)
        ]
        for place in np.flatnonzero(high[0] & high[1])[:1]:
            before, after = self._readings[place : place + 2]
            message = f"the register leaps from {before:.12g} to {after:.12g}, which is read as consumption"
            yield CellError(int(rows[place]), message)


def _like_a_register(values: Array) -> str | None:
    changes = np.diff(values)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if len(rises) < max(_FEWEST_RISES, len(changes) / 10) or len(rises) < 20 * falls:
        return None
    if not falls:
        return "only ever rises"
    # A ramp that starts anew each day stays too low for a register that was reset.
    return "rises nearly always" if values.max() > 200 * np.median(rises) else None


def signs_of_energy(
    name: str, intervals: Intervals, values: Array, scale: float
) -> Iterator[tuple[str, Remedy]]:
    """For a column that is used as a power as it stands."""
    if how := _like_a_register(values[~np.isnan(values)]):
        yield f"'{name}' {how}", _CUMULATIVE
    elif scale == 1 and _ENERGY_UNIT.search(name) and usual_spacing_s(intervals.starts_s, 3600) != 3600:
        yield f"'{name}' is read as a power", _PER_INTERVAL
