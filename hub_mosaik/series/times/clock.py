"""From a file's clock readings to intervals in UTC, across clock changes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.series.advice import ENDS, Remedy, filling
from hub_mosaik.series.formats.sheet import CellError
from hub_mosaik.series.formats.table import Rows
from hub_mosaik.series.resampling import DAY_S, Intervals, Seconds, localise, row_ends_s, usual_spacing_s
from hub_mosaik.series.times.time_columns import TimeColumns
from hub_mosaik.series.times.zones import fixed_zone, like_a_clock_change, standard_offset_s
from hub_mosaik.values import Array

_Flags = NDArray[np.bool_]
_Placed = tuple[Seconds, _Flags]
"""The rows' times in UTC, and which of them a clock change skips."""

_WITH_SUMMER_TIME = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
)


class SeveralSeriesError(CellError):
    """The column may hold more than one series. Each of the `rows` is from another."""

    def __init__(self, row: int, message: str, rows: Rows) -> None:
        super().__init__(row, message)
        self.rows = rows


class Clock:
    """The times of one column, which has these `values` in its rows."""

    def __init__(self, times: TimeColumns, values: Array) -> None:
        self.times, self._values, self._known = times, values, ~np.isnan(values)
        self._wall_s = times.stamps.wall_s

    def intervals(self, timezone: str, lenient: bool, lone_s: int, doubt: Callable[[str], None]) -> Intervals:
        """`lenient` leaves rows out even where they suggest another zone."""
        times = self.times
        times_s, skipped = self.in_utc(timezone)
        if (lost := np.flatnonzero(skipped & self._known)).size:
            if not lenient and not self._follows(timezone):
                raise self._skipped(int(lost[0]), timezone)
            doubt(f"{len(lost)} values at times that {timezone} skips are left out")
        rows = np.flatnonzero(~skipped)
        if not rows.size:
            raise CellError(0, f"none of its times exists in {timezone}")
        rows = rows[np.argsort(times_s[rows], kind="stable")]
        if (rest_s := times.stamps.rest_s) is not None:
            count, rows = len(rows), _last_of_each_second(times_s, rest_s, rows)
            if len(rows) < count:
                doubt(f"of rows within a second, the last is read; {count - len(rows)} are left out")
        if not np.diff(times_s[rows]).all():
            count, rows = len(rows), self._without_repeats(times_s, rows, lenient)
            doubt(f"rows that repeat the time and value of another are left out, {count - len(rows)} in all")
        times_s = times_s[rows]
        if times.labels == "end":
            return Intervals(row_ends_s(times_s, lone_s, timezone, -1), times_s, rows)
        if times.labels == "middle":
            times_s = times_s - usual_spacing_s(times_s, lone_s) // 2
        ends_s = row_ends_s(times_s, times.numbered_s or lone_s, timezone)
        if times.stamps.ends_s is not None:
            ends_s = _stated_ends_s(times_s, ends_s, self._wall_s[rows], times.stamps.ends_s[rows])
        return Intervals(times_s, ends_s, rows)

    def in_utc(self, timezone: str) -> _Placed:
        key = timezone, self._known.tobytes()
        if key not in self.times.in_utc:
            self.times.in_utc[key] = self._to_utc(timezone)
        return self.times.in_utc[key]

    def flaws(self, timezone: str) -> int:
        """How badly the rows fit a zone's clock."""
        return self._flaws(self.in_utc(timezone), usual_spacing_s(self._wall_s, 3600), slice(None))

    def _flaws(self, placed: _Placed, spacing_s: int, rows: _Flags | slice) -> int:
        times_s, skipped = (array[rows] for array in placed)
        # Days and months differ in length, which speaks against no zone.
        uneven = np.diff(np.sort(times_s[skipped == 0])) != spacing_s if spacing_s < DAY_S else np.array(0)
        return int((skipped & self._known[rows]).sum() + uneven.sum())

    def _follows(self, timezone: str) -> bool:
        """Whether the file keeps to the zone's clock, though it has values in the hour that is skipped."""
        (times_s, skipped), stated = self.in_utc(timezone), self.times.zone
        doubled = len(np.unique(times_s[~skipped])) > len(np.unique(self._wall_s[~skipped]))
        hour_missing = (np.diff(np.sort(times_s[~skipped])) == usual_spacing_s(self._wall_s, 0) + 3600).any()
        return not hour_missing and (doubled or (stated is not None and len(stated.readings) == 1))

    def _skipped(self, row: int, timezone: str) -> CellError:
        winter = fixed_zone(standard_offset_s(timezone, int(self._wall_s[row])))
        fixed = [zone for zone in (winter, "UTC") if zone == "UTC" or zone.startswith("Etc/")]
        return CellError(
            row,
            f"{self._reading(row)} does not exist in {timezone}",
            ENDS,
            Remedy.one_of(
                "timezone", fixed, "if its clock never changes, give the series its `timezone`, such as {}"
            ),
            filling("`fill` would leave it out"),
        )

    def _reading(self, row: int) -> str:
        return str(np.datetime64(int(self._wall_s[row]), "s"))[:16].replace("T", " ")

    def _without_repeats(self, times_s: Seconds, rows: Rows, lenient: bool) -> Rows:
        """`rows` are in order of time."""
        wall_s, values = self._wall_s[rows], np.nan_to_num(self._values[rows], nan=np.inf)
        again = np.append(False, np.diff(times_s[rows]) == 0)
        # All copies of the autumn's first hour were taken for its second. Their values tell them apart.
        _, firsts, group = np.unique(wall_s, return_index=True, return_inverse=True)
        first = firsts[group]
        as_first = values == values[first]
        differing = np.bincount(group, ~as_first)[group] > 0
        copies = as_first & differing & (times_s[rows] != times_s[rows[first]])
        kept, values = rows[~copies], values[~copies]
        repeats = np.flatnonzero(np.diff(times_s[kept]) == 0) + 1
        clashes = repeats[values[repeats] != values[repeats - 1]]
        # An hour of the night that comes twice is a clock change, even if its values happen to be equal.
        unstated = self.times.zone is None and np.isnan(self.times.stamps.offset_s).all()
        at_change = like_a_clock_change(wall_s[again])
        if not clashes.size and (lenient or not (unstated and at_change)):
            return np.delete(kept, repeats)
        row = int(kept[(clashes if clashes.size else repeats)[0]])
        message = f"{self._reading(row)} is given twice"
        if not at_change:
            raise SeveralSeriesError(row, message, kept[times_s[kept] == times_s[row]])
        wording = "if a clock change repeats it, give the series its `timezone`, such as {}"
        zones = [Remedy.one_of("timezone", [zone], wording) for zone in _WITH_SUMMER_TIME]
        raise CellError(row, message, ENDS, *zones, filling("`fill` would leave the copy out"))

    def _to_utc(self, timezone: str) -> _Placed:
        times, stamps = self.times, self.times.stamps
        given = ~np.isnan(stamps.offset_s)
        stated_s = self._wall_s - np.nan_to_num(stamps.offset_s).astype(np.int64)
        if given.all():
            return stated_s, ~given
        times_s, skipped = self._localise(timezone, 0)
        spacing_s = times.numbered_s or usual_spacing_s(self._wall_s, 3600)
        if (times.labels == "end" or times.from_one) and spacing_s <= 3600:
            other = self._localise(timezone, spacing_s if times.from_one else -spacing_s)
            times_s, skipped = self._better_at_each_change((times_s, skipped), other, spacing_s)
        if times.numbered_s:
            _count_through_changes(times, timezone, times_s, skipped)
        if not (stamps.clock_s % DAY_S).any() and skipped.any():  # some zones change their clocks at midnight
            times_s, skipped = np.where(skipped, self._localise(timezone, 3600)[0] + 3600, times_s), given
        return np.where(given, stated_s, times_s), skipped & ~given

    def _localise(self, timezone: str, shift_s: int) -> _Placed:
        """On the clock that holds `shift_s` after each reading."""
        wall_s, flags = self._wall_s + shift_s, self.times.stamps.flags
        times_s, skipped = localise(wall_s, timezone)
        if flags is not None:
            _order_by_flags(wall_s, flags, timezone, times_s)
        return times_s - shift_s, skipped

    def _better_at_each_change(self, usual: _Placed, other: _Placed, spacing_s: int) -> _Placed:
        """An end is written on the clock that its interval began or ended with, and files mix the two."""
        lead = self._flaws(usual, spacing_s, slice(None)) - self._flaws(other, spacing_s, slice(None))
        taken = np.zeros(len(self._wall_s), bool)
        for day in np.unique(self._wall_s[(usual[0] != other[0]) | (usual[1] != other[1])] // DAY_S):
            near = np.abs(self._wall_s // DAY_S - day) <= 1
            taken[near] = (
                self._flaws(usual, spacing_s, near) - self._flaws(other, spacing_s, near) or lead
            ) > 0
        return np.where(taken, other[0], usual[0]), np.where(taken, other[1], usual[1])


def _last_of_each_second(times_s: Seconds, rest_s: Array, rows: Rows) -> Rows:
    """Rows at the very same instant all stay. So do all if they crowd as a rule, as several series would."""
    rows = rows[np.lexsort((rest_s[rows], times_s[rows]))]
    lasts = rows[np.searchsorted(times_s[rows], times_s[rows], side="right") - 1]
    kept = rows[rest_s[rows] == rest_s[lasts]]
    return kept if 3 * len(kept) > 2 * len(rows) else rows


def _order_by_flags(wall_s: Seconds, flags: NDArray[np.generic], timezone: str, times_s: Seconds) -> None:
    """Of a repeated hour, the first pass has the flag of the rows before it, whatever the flag means."""
    readings, index = np.unique(wall_s, return_inverse=True)
    first_s, second_s = localise(readings.repeat(2), timezone)[0].reshape(-1, 2)[index].T
    for day in np.unique(wall_s[first_s != second_s] // DAY_S):
        rows = np.flatnonzero((first_s != second_s) & (wall_s // DAY_S == day))
        if (earlier := np.flatnonzero(wall_s < wall_s[rows].min())).size:
            first = flags[rows] == flags[earlier[wall_s[earlier].argmax()]]
            flagged_s = np.where(first, first_s[rows], second_s[rows])
            if len(np.unique(flagged_s)) >= len(np.unique(times_s[rows])):
                times_s[rows] = flagged_s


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
    # An end such as 00:14 or 31 January includes its last minute or day.
    short_s = from_s[1:] - to_s[:-1]
    for unit_s in (1, 60, DAY_S):
        if 2 * (short_s == unit_s).sum() > len(short_s) and not (to_s % unit_s).any():
            to_s = to_s + unit_s
    meets = np.append(to_s[:-1] == from_s[1:], False)
    if 2 * meets.sum() < len(meets) - 1:
        return likely_s
    length_s = to_s - from_s
    next_s = np.append(starts_s[1:], np.iinfo(np.int64).max)
    # Around a clock change, files state ends that lie before their starts or an hour late.
    ends_s = np.where(length_s > 0, np.minimum(starts_s + length_s, next_s), likely_s)
    ends_s = np.where(meets & (length_s > 3600), next_s, ends_s)
    return np.where((length_s >= DAY_S) & (np.abs(ends_s - likely_s) == 3600), likely_s, ends_s)
