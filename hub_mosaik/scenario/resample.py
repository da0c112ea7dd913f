"""Lays values with times of their own onto the run's steps."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.errors import InputError
from hub_mosaik.scenario.timeline import Timeline
from hub_mosaik.values import Array

Seconds: TypeAlias = NDArray[np.int64]
"""Since 1970, in UTC."""

_DAY_S = 86400
_STEADY_ROWS = 24


def to_seconds(times: pd.DatetimeIndex, timezone: str) -> Seconds:
    """Times without an offset are in `timezone`; an hour that a clock change repeats must come twice."""
    if times.hasnans:
        raise InputError("a time is missing")
    if times.tz is None:
        backwards = len(times) > 1 and times[0] > times[-1]
        forward = times[::-1] if backwards else times
        local = forward.tz_localize(timezone, ambiguous=~forward.duplicated(), nonexistent="NaT")
        if local.hasnans:
            skipped = forward[np.asarray(local.isna())][0]
            raise InputError(f"{skipped} does not exist in {timezone}; give the series its own `timezone`")
        times = local[::-1] if backwards else local
    return np.asarray(times.tz_convert("UTC").tz_localize(None), dtype="datetime64[s]").astype(np.int64)


def resample(starts_s: Seconds, values: Array, timeline: Timeline) -> Array:
    """The mean over each step, where a row holds from its time to the next row's."""
    order = np.argsort(starts_s, kind="stable")
    starts_s, values = starts_s[order], values[order]
    if (repeated := np.flatnonzero(np.diff(starts_s) == 0)).size:
        raise InputError(f"{timeline.format(starts_s[repeated[0]])} is given twice")
    ends_s = _row_ends_s(starts_s, timeline)
    edges_s = timeline.edges_s
    if starts_s[0] > edges_s[0] or ends_s[-1] < edges_s[-1]:
        covered, needed = (
            f"{timeline.format(first)} to {timeline.format(last)}"
            for first, last in ((starts_s[0], ends_s[-1]), edges_s[[0, -1]])
        )
        raise InputError(f"it covers {covered}, but the run needs {needed}")
    borders_s = np.concatenate([starts_s, ends_s])
    pieces_s = np.union1d(edges_s, borders_s[(borders_s > edges_s[0]) & (borders_s < edges_s[-1])])
    rows = np.searchsorted(starts_s, pieces_s[:-1], side="right") - 1
    if (missing := np.flatnonzero((pieces_s[:-1] >= ends_s[rows]) | np.isnan(values[rows]))).size:
        raise MissingValueError(int(pieces_s[missing[0]]), int(order[rows[missing[0]]]), timeline)
    weights = np.diff(pieces_s) / timeline.step_s
    return np.add.reduceat(values[rows] * weights, np.searchsorted(pieces_s, edges_s[:-1]))


class MissingValueError(InputError):
    """The run needs a time that has no number. `row` is the last row at or before it."""

    def __init__(self, time_s: int, row: int, timeline: Timeline) -> None:
        super().__init__(f"it has no value for {timeline.format(time_s)}")
        self.row = row


def _row_ends_s(starts_s: Seconds, timeline: Timeline) -> Seconds:
    """Where each row's value stops holding: at the next row, unless rows are missing in between."""
    if len(starts_s) == 1:
        return starts_s + timeline.step_s
    spacing_s = np.diff(starts_s)
    lengths, counts = np.unique(spacing_s, return_counts=True)
    usual_s = int(lengths[np.argmax(counts)])
    # Days and months differ in length; and a long run of equal spacings is a change of resolution.
    regular = spacing_s <= (1.11 * usual_s if usual_s >= _DAY_S - 3600 else usual_s)
    run = np.cumsum(np.diff(spacing_s, prepend=0) != 0)
    regular |= np.bincount(run)[run] >= _STEADY_ROWS
    held_s = np.where(regular, spacing_s, usual_s)
    return np.append(starts_s[:-1] + held_s, _last_end_s(int(starts_s[-1]), int(held_s[-1]), timeline))


def _last_end_s(start_s: int, spacing_s: int, timeline: Timeline) -> int:
    months = round(spacing_s / (30.4375 * _DAY_S))
    if months and abs(spacing_s - months * 30.4375 * _DAY_S) <= 2.5 * _DAY_S:
        start = pd.Timestamp(start_s, unit="s", tz="UTC").tz_convert(timeline.timezone)
        return round((start + pd.DateOffset(months=months)).timestamp())
    return start_s + spacing_s
