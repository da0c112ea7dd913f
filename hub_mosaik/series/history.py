"""The readings that a distribution is fitted to, without their gaps and absurd values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.errors import InputError
from hub_mosaik.series import standard
from hub_mosaik.series.column import Column
from hub_mosaik.series.files import SeriesFiles
from hub_mosaik.series.resampling import Seconds, to_seconds
from hub_mosaik.timeline import Timeline, local_times
from hub_mosaik.values import Array, Drawn, FileColumn, Readings, Weather

_FEWEST_AN_HOUR = 5


@dataclass(frozen=True)
class History:
    values: Array
    starts_s: Seconds | None = None
    hours: NDArray[np.intp] | None = None
    """Of the day, on the scenario's clock. None if each reading stands for every hour."""

    def of_hour(self, hour: int) -> Array:
        if self.hours is None:
            return self.values
        found: Array = self.values[self.hours == hour]
        if len(found) < _FEWEST_AN_HOUR:
            count = f"{len(found)} usable readings for the hour from {hour:02}:00"
            raise InputError(f"the history has {count}; a fit needs at least {_FEWEST_AN_HOUR}")
        return found


def read_history(
    drawn: Drawn, files: SeriesFiles, timeline: Timeline, doubt: Callable[[str], None]
) -> History:
    starts_s, values = _read(drawn.history, files, timeline, doubt)
    if starts_s is None:
        if drawn.months is not None:
            raise InputError("`months` needs a history with times")
        return History(values[_usable(drawn, values, lambda row: f"entry {row + 1}", 0, doubt)])
    order = np.argsort(starts_s, kind="stable")
    starts_s, values = starts_s[order], values[order]
    spacing_s = np.diff(starts_s)
    if (repeated := np.flatnonzero(spacing_s == 0)).size:
        raise InputError(f"the history gives {timeline.format(starts_s[repeated[0]])} twice")
    local = local_times(starts_s, timeline.timezone)
    wanted = np.isin(local.month, drawn.months or range(1, 13))
    skipped = np.round(spacing_s / np.median(spacing_s)) - 1 if len(spacing_s) else spacing_s
    absent = int(np.maximum(skipped, 0)[wanted[:-1] & wanted[1:]].sum())
    times_s, values, hours = starts_s[wanted], values[wanted], local.hour.to_numpy(np.intp)[wanted]
    usable = _usable(drawn, values, lambda row: timeline.format(times_s[row]), absent, doubt)
    return History(values[usable], times_s[usable], hours[usable])


def _read(
    source: object, files: SeriesFiles, timeline: Timeline, doubt: Callable[[str], None]
) -> tuple[Seconds | None, Array]:
    match source:
        case FileColumn():
            starts_s, values = files.use(source, timeline.timezone, 3600, _read_column, doubt)
            return starts_s, source.finish(values)
        case Weather():
            year = Timeline(datetime(2010, 1, 1, tzinfo=UTC), timedelta(hours=1), 8760, timeline.timezone)
            return year.edges_s[:-1], source.finish(standard.weather(source, year))
        case Readings(times=None | ()):
            return None, np.array(source.values, dtype=float)
        case Readings(times=tuple(times)):
            index = pd.to_datetime(list(times), utc=times[0].tzinfo is not None)
            return to_seconds(index, timeline.timezone), np.array(source.values, dtype=float)
    raise InputError("there is no history")


def _read_column(column: Column) -> tuple[Seconds | None, Array]:
    if column.times is None:
        column.doubts.append(f"{column.table.name} has no time column, so each reading stands for every hour")
        return None, column.without_times()
    intervals, values = column.read(range(2010, 2011))
    return intervals.starts_s, values


def _usable(
    drawn: Drawn, values: Array, where: Callable[[int], str], absent: int, doubt: Callable[[str], None]
) -> NDArray[np.bool_]:
    read = np.isfinite(values)
    if not read.any():
        raise InputError("the history has no readings" + (" in these months" if drawn.months else ""))
    least, most = drawn.plausible or _plausible(values[read], drawn.distribution != "empirical")
    usable: NDArray[np.bool_] = read & (values >= least) & (values <= most)
    if missing := absent + int((~read).sum()):
        doubt(f"the history lacks {missing:,} of {absent + len(values):,} readings; the fit uses the rest")
    if (absurd := np.flatnonzero(read & ~usable)).size:
        worst = int(absurd[np.argmax(np.maximum(values[absurd] - most, least - values[absurd]))])
        outside = f"{len(absurd):,} of the history's readings outside {least:.4g} to {most:.4g}"
        furthest = f"the furthest is {values[worst]:g} at {where(worst)}"
        doubt(f"the fit leaves out {outside}; {furthest}. `plausible` sets that range")
    if not usable.any():
        raise InputError(f"no reading of the history is between {least:g} and {most:g}")
    return usable


def _plausible(values: Array, never_negative: bool) -> tuple[float, float]:
    """Up to three times as far beyond the bulk of the readings as the bulk is wide."""
    low, high = np.quantile(values, [0.005, 0.995])
    reach = 3 * (high - low) or np.inf
    return max(low - reach, 0.0 if never_negative else -np.inf), high + reach
