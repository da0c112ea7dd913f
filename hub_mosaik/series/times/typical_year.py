"""Typical years: rows that belong to a day of the year, laid onto the run's calendar."""

from __future__ import annotations

import calendar

import numpy as np

from hub_mosaik.series.resampling import DAY_S, Intervals, Seconds, row_ends_s, usual_spacing_s
from hub_mosaik.series.times.time_columns import TimeColumns

_LEAP_DAY_S = 59 * DAY_S
_LEAP_YEAR_S = 366 * DAY_S


def starts_on_clock_s(times: TimeColumns) -> Seconds:
    wall_s = times.stamps.wall_s
    if times.labels == "start":
        return wall_s
    return wall_s - usual_spacing_s(wall_s, 3600) // (2 if times.labels == "middle" else 1)


def mixes_years(wall_s: Seconds) -> bool:
    """Whether the months follow each other, but are taken from different years."""
    months = wall_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    leaps = np.diff(months)
    leaps = leaps[leaps != 0]
    if not 0 < len(leaps) < 12:
        return False
    leaps = -leaps if (leaps % 12 == 11).all() else leaps
    return bool((leaps % 12 == 1).all() and ((leaps < 0).any() or (leaps > 1).sum() > 1))


def _within_year_s(wall_s: Seconds) -> Seconds:
    """Since New Year, on a calendar that has 29 February."""
    years = wall_s.astype("datetime64[s]").astype("datetime64[Y]")
    first_s, next_s = (year.astype("datetime64[s]").astype(np.int64) for year in (years, years + 1))
    since_s = wall_s - first_s
    return np.asarray(since_s + DAY_S * ((next_s - first_s < _LEAP_YEAR_S) & (since_s >= _LEAP_DAY_S)))


def is_one_year(wall_s: Seconds) -> bool:
    return len(np.unique(_within_year_s(wall_s))) == len(wall_s)


def lay_onto(wall_s: Seconds, offset_s: int, years: range) -> Intervals:
    """The rows in each of the years, on a clock that is `offset_s` ahead of UTC.

    Of rows for the same time of year, the first counts. Without 29 February, the 28th is repeated.
    """
    within_s, rows = np.unique(_within_year_s(wall_s), return_index=True)
    day = (within_s - _LEAP_DAY_S) // DAY_S
    if not (day == 0).any() and usual_spacing_s(within_s, DAY_S) <= DAY_S:
        within_s, rows = np.append(within_s, within_s[day == -1] + DAY_S), np.append(rows, rows[day == -1])
        order = np.argsort(within_s)
        within_s, rows = within_s[order], rows[order]
        day = (within_s - _LEAP_DAY_S) // DAY_S
    starts, taken = [], []
    for year in years:
        leap = calendar.isleap(year)
        kept = (day != 0) | leap
        new_year_s = calendar.timegm((year, 1, 1, 0, 0, 0)) - offset_s
        starts.append(new_year_s + (within_s - DAY_S * ((day > 0) & (not leap)))[kept])
        taken.append(rows[kept])
    starts_s = np.concatenate(starts)
    return Intervals(starts_s, row_ends_s(starts_s, 3600, "UTC"), np.concatenate(taken))
