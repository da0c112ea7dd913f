"""From a file's clock readings to intervals in UTC, across clock changes."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.resampling import DAY_S, Intervals, Seconds, localise, row_ends_s, usual_spacing_s
from hub_mosaik.series.times.time_columns import TimeColumns

_Flags = NDArray[np.bool_]


def standard_offset_s(timezone: str, time_s: int) -> int:
    """How far a zone is ahead of UTC in that year, without summer time."""
    year = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)).year
    offsets = [ZoneInfo(timezone).utcoffset(datetime(year, month, 15)) or timedelta() for month in (1, 7)]
    return round(min(offsets).total_seconds())


def to_intervals(times: TimeColumns, timezone: str, required: _Flags, lone_s: int) -> Intervals:
    """Rows in the hour that a clock change skips are left out. It is an error if one is `required`."""
    times_s, skipped = _to_utc(times, timezone)
    if (wrong := np.flatnonzero(skipped & required)).size:
        row = int(wrong[0])
        wall_s = int(times.stamps.wall_s[row])
        fixed = f"Etc/GMT{-round(standard_offset_s(timezone, wall_s) / 3600):+d}"
        raise CellError(
            row,
            f"{_on_clock(wall_s)} does not exist in {timezone}; give the series its own `timezone`, "
            f"such as UTC, or {fixed} for standard time all year",
        )
    rows = np.flatnonzero(~skipped)
    if not rows.size:
        raise CellError(0, f"none of its times exists in {timezone}")
    rows = rows[np.argsort(times_s[rows], kind="stable")]
    times_s = times_s[rows]
    if (repeated := np.flatnonzero(np.diff(times_s) == 0)).size:
        row = int(rows[repeated[0] + 1])
        advice = (
            "; if a clock change repeats it, give the series its `timezone`" if repeated.size <= 60 else ""
        )
        raise CellError(row, f"{_on_clock(int(times.stamps.wall_s[row]))} is given twice{advice}")
    if times.ending:
        return Intervals(row_ends_s(times_s, lone_s, timezone, -1), times_s, rows)
    ends_s = row_ends_s(times_s, times.numbered_s or lone_s, timezone)
    if times.stamps.ends_s is not None:
        ends_s = _stated_ends_s(times_s, ends_s, times.stamps.wall_s[rows], times.stamps.ends_s[rows])
    return Intervals(times_s, ends_s, rows)


def _on_clock(wall_s: int) -> str:
    return str(np.datetime64(wall_s, "s"))[:16].replace("T", " ")


def _to_utc(times: TimeColumns, timezone: str) -> tuple[Seconds, _Flags]:
    stamps = times.stamps
    given = ~np.isnan(stamps.offset_s)
    stated_s = stamps.wall_s - np.nan_to_num(stamps.offset_s).astype(np.int64)
    if given.all():
        return stated_s, ~given
    times_s, skipped = localise(stamps.wall_s, timezone)
    if times.ending and (spacing_s := usual_spacing_s(stamps.wall_s, 3600)) <= 3600:
        # An end may be written on the clock that its interval began with: 02:00, then 04:00 in spring.
        starts_s, others = localise(stamps.wall_s - spacing_s, timezone)
        if _flaws(starts_s, others, spacing_s) < _flaws(times_s, skipped, spacing_s):
            times_s, skipped = starts_s + spacing_s, others
    if times.numbered_s:
        _count_through_changes(times, timezone, times_s, skipped)
    if not (stamps.clock_s % DAY_S).any() and skipped.any():  # some zones change their clocks at midnight
        times_s, skipped = np.where(skipped, localise(stamps.wall_s + 3600, timezone)[0], times_s), given
    return np.where(given, stated_s, times_s), skipped & ~given


def _flaws(times_s: Seconds, skipped: _Flags, spacing_s: int) -> int:
    return int(skipped.sum() + (np.diff(np.sort(times_s[~skipped])) != spacing_s).sum())


def _count_through_changes(times: TimeColumns, timezone: str, times_s: Seconds, skipped: _Flags) -> None:
    """Periods that are numbered up to 23 or 25 hours count from midnight, not on the clock."""
    stamps = times.stamps
    days = np.unique(stamps.days)
    (midnights_s, gone), (next_s, next_gone) = (localise((days + n) * DAY_S, timezone) for n in (0, 1))
    for index in np.flatnonzero((next_s - midnights_s != DAY_S) & ~gone & ~next_gone):
        rows = stamps.days == days[index]
        if stamps.clock_s[rows].max() + times.numbered_s == next_s[index] - midnights_s[index]:
            times_s[rows], skipped[rows] = midnights_s[index] + stamps.clock_s[rows], False


def _stated_ends_s(starts_s: Seconds, likely_s: Seconds, from_s: Seconds, to_s: Seconds) -> Seconds:
    """The ends that a file states on its clock, if they meet the next starts as a rule."""
    meets = np.append(to_s[:-1] == from_s[1:], False)
    if 2 * meets.sum() < len(meets) - 1:
        return likely_s
    length_s = to_s - from_s
    next_s = np.append(starts_s[1:], np.iinfo(np.int64).max)
    # Around a clock change, files state ends that lie before their starts or an hour late.
    ends_s = np.where(length_s > 0, np.minimum(starts_s + length_s, next_s), likely_s)
    ends_s = np.where(meets & (length_s > 3600), next_s, ends_s)
    return np.where((length_s >= DAY_S) & (np.abs(ends_s - likely_s) == 3600), likely_s, ends_s)
