"""SimBench's profiles, which are for 2016, on any year."""

from __future__ import annotations

from datetime import date
from functools import cached_property

import numpy as np

from hub_mosaik.errors import InputError
from hub_mosaik.series.resampling import DAY_S, Intervals, Seconds, step_means
from hub_mosaik.timeline import Timeline, local_times
from hub_mosaik.values import Array

_ZONE = "Europe/Berlin"
_START_S = 1_451_602_800
"""2016-01-01T00:00+01:00. From there the rows are evenly spaced in UTC."""
_ROW_S, _YEAR_S, _WEEK_S = 900, 366 * DAY_S, 7 * DAY_S


class SimbenchYear:
    """Each year takes 2016 moved by whole weeks, so weekdays match and dates are at most four days off."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline

    @cached_property
    def _rows(self) -> tuple[Intervals, Seconds, Seconds]:
        """The run's quarter hours, and the row for each by the sun and by the clock."""
        first_s, last_s = self._timeline.edges_s[[0, -1]]
        times_s = np.arange(first_s - first_s % _ROW_S, last_s, _ROW_S)
        years, of_time = np.unique(local_times(times_s, _ZONE).year, return_inverse=True)
        weeks = np.array([round((date(year, 7, 1) - date(2016, 7, 1)).days / 7) for year in years.tolist()])
        by_sun_s = times_s - weeks[of_time] * _WEEK_S - _START_S
        by_sun_s += _WEEK_S * ((by_sun_s < 0).astype(int) - (by_sun_s >= _YEAR_S))
        # The clocks change on other dates than in 2016, so for some days only one year has summer time.
        by_clock_s = by_sun_s + _offsets_s(times_s) - _offsets_s(by_sun_s + _START_S)
        quarters = Intervals(times_s, times_s + _ROW_S, np.arange(len(times_s)))
        return quarters, by_sun_s // _ROW_S, by_clock_s // _ROW_S

    def lay_out(self, values: Array, *, on_clock: bool) -> Array:
        """The mean over each step. People keep to the clock, and the sun does not."""
        quarters, by_sun, by_clock = self._rows
        rows = by_clock if on_clock else by_sun
        try:
            if rows.max() >= len(values):
                raise InputError(f"they have {len(values):,} quarter hours, and it needs {rows.max() + 1:,}")
            return step_means(quarters, values[rows], self._timeline)[0]
        except InputError as error:
            raise InputError(f"the grid's profiles do not fit the run: {error}") from error


def _offsets_s(times_s: Seconds) -> Seconds:
    return np.asarray(local_times(times_s, _ZONE), "datetime64[s]").astype(np.int64) - times_s
