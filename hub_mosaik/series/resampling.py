"""Lays values with times of their own onto the run's steps."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.errors import InputError
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array
from hub_mosaik.values.file import Fill

Seconds: TypeAlias = NDArray[np.int64]
"""Since 1970, in UTC."""

DAY_S = 86400
_MONTH_S = 30.4375 * DAY_S
_STEADY_ROWS = 24


class Intervals(NamedTuple):
    """When each value holds, in order of time. `rows` are the values' positions in their source."""

    starts_s: Seconds
    ends_s: Seconds
    rows: NDArray[np.intp]


class MissingValueError(InputError):
    """The run needs a time that has no number. `row` is the last row at or before it."""

    def __init__(self, time_s: int, row: int, timeline: Timeline) -> None:
        super().__init__(f"it has no value for {timeline.format(time_s)}")
        self.row = row


def localise(wall_s: Seconds, timezone: str) -> tuple[Seconds, NDArray[np.bool_]]:
    """Clock readings in UTC, and which of them a clock change skips.

    Of an hour that a clock change repeats, the first in the order of the rows is the earlier.
    """
    order = slice(None, None, -1 if np.sign(np.diff(wall_s)).sum() < 0 else 1)
    clock = pd.DatetimeIndex(wall_s[order].astype("datetime64[s]"))
    local = clock.tz_localize(timezone, ambiguous=~clock.duplicated(), nonexistent="NaT")[order]
    skipped = np.asarray(local.isna())
    return np.where(skipped, 0, _seconds(local.tz_convert(None))), skipped


def to_seconds(times: pd.DatetimeIndex, timezone: str) -> Seconds:
    """Times without an offset are in `timezone`; an hour that a clock change repeats must come twice."""
    if times.hasnans:
        raise InputError("a time is missing")
    if times.tz is not None:
        return _seconds(times.tz_convert(None))
    times_s, skipped = localise(_seconds(times), timezone)
    if skipped.any():
        raise InputError(f"{times[skipped][0]} does not exist in {timezone}; give the index its own zone")
    return times_s


def _seconds(times: pd.DatetimeIndex) -> Seconds:
    return np.asarray(times, dtype="datetime64[s]").astype(np.int64)


def resample(starts_s: Seconds, values: Array, timeline: Timeline) -> Array:
    """The mean over each step, where a row holds from its time to the next row's."""
    order = np.argsort(starts_s, kind="stable")
    starts_s = starts_s[order]
    if (repeated := np.flatnonzero(np.diff(starts_s) == 0)).size:
        raise InputError(f"{timeline.format(starts_s[repeated[0]])} is given twice")
    ends_s = row_ends_s(starts_s, timeline.step_s, timeline.timezone)
    return step_means(Intervals(starts_s, ends_s, order), values[order], timeline)[0]


def step_means(
    intervals: Intervals, values: Array, timeline: Timeline, fill: Fill | None = None
) -> tuple[Array, NDArray[np.intp]]:
    """The mean over each step, and the steps that had to be filled. There is one value an interval."""
    starts_s, ends_s, _ = intervals
    edges_s = timeline.edges_s
    known = ~np.isnan(values)
    short = starts_s[0] > edges_s[0] or ends_s[-1] < edges_s[-1]
    # A file that misses the run altogether is a mistake that no filling should hide.
    if short and (fill is None or starts_s[0] >= edges_s[-1] or ends_s[-1] <= edges_s[0]):
        covered, needed = (
            f"{timeline.format(first)} to {timeline.format(last)}"
            for first, last in ((starts_s[0], ends_s[-1]), edges_s[[0, -1]])
        )
        raise InputError(f"it covers {covered}, but the run needs {needed}")
    borders_s = np.concatenate([starts_s, ends_s])
    pieces_s = _distinct(np.append(edges_s, borders_s[(borders_s > edges_s[0]) & (borders_s < edges_s[-1])]))
    rows = np.searchsorted(starts_s, pieces_s[:-1], side="right") - 1
    pieces = values[rows]
    gaps = np.flatnonzero((rows < 0) | (pieces_s[:-1] >= ends_s[rows]) | ~known[rows])
    if gaps.size:
        if fill is None or not known.any():
            row = int(intervals.rows[max(rows[gaps[0]], 0)])
            raise MissingValueError(int(pieces_s[gaps[0]]), row, timeline)
        middles_s = (pieces_s[gaps] + pieces_s[gaps + 1]) / 2
        pieces[gaps] = _filling(fill, middles_s, (starts_s + ends_s)[known] / 2, values[known])
    weights = np.diff(pieces_s) / timeline.step_s
    means = np.add.reduceat(pieces * weights, np.searchsorted(pieces_s, edges_s[:-1]))
    return means, np.unique(np.searchsorted(edges_s, pieces_s[gaps], side="right") - 1)


def _filling(fill: Fill, wanted_s: Array, known_s: Array, values: Array) -> Array:
    if fill == "linear":
        return np.asarray(np.interp(wanted_s, known_s, values))
    if fill == "hold":
        return np.asarray(values[np.maximum(np.searchsorted(known_s, wanted_s) - 1, 0)])
    return np.zeros(len(wanted_s))


def _distinct(times_s: Seconds) -> Seconds:
    """As np.unique, which is twenty times slower on times that are nearly in order."""
    ordered_s = np.sort(times_s, kind="stable")
    return np.delete(ordered_s, np.flatnonzero(np.diff(ordered_s) == 0))


def usual_spacing_s(times_s: Seconds, default_s: int) -> int:
    """The most frequent distance between neighbouring times."""
    lengths, counts = np.unique(np.diff(_distinct(times_s)), return_counts=True)
    return int(lengths[np.argmax(counts)]) if lengths.size else default_s


def row_ends_s(times_s: Seconds, lone_s: int, timezone: str, direction: int = 1) -> Seconds:
    """Where each row's value stops holding: at the next row, unless rows are missing in between.

    A lone row holds for `lone_s`. With a `direction` of -1, rows hold back towards the one before.
    """
    if len(times_s) == 1:
        return times_s + direction * lone_s
    times_s = times_s[::direction]
    spacing_s = np.abs(np.diff(times_s))
    usual_s = usual_spacing_s(times_s, lone_s)
    # Months differ in length and loggers drift; and a long run of equal spacings is a change of resolution.
    regular = spacing_s <= 1.13 * usual_s
    run = np.cumsum(np.diff(spacing_s, prepend=0) != 0)
    regular |= np.bincount(run)[run] >= _STEADY_ROWS
    held_s = direction * np.where(regular, spacing_s, usual_s)
    last_s = _on_calendar_s(int(times_s[-1]), int(held_s[-1]), timezone)
    return np.append(times_s[:-1] + held_s, last_s)[::direction]


def _on_calendar_s(time_s: int, spacing_s: int, timezone: str) -> int:
    """One spacing later, where a spacing of about a day or a month is one of the calendar."""
    months, days = round(spacing_s / _MONTH_S), round(spacing_s / DAY_S)
    if months and abs(spacing_s - months * _MONTH_S) <= 2.5 * DAY_S:
        shift = pd.DateOffset(months=months)
    elif days and abs(spacing_s - days * DAY_S) <= 3600:
        shift = pd.DateOffset(days=days)
    else:
        return time_s + spacing_s
    clock = pd.Timestamp(time_s, unit="s", tz="UTC").tz_convert(timezone).tz_localize(None) + shift
    return round(clock.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward").timestamp())
