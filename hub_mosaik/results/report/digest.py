"""Boils a run of any length down to what its plots need, in one pass over its parts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hub_mosaik.results.headline import in_use, without_idle
from hub_mosaik.results.reader import Reader
from hub_mosaik.values import Array

_ROUND_SPANS_MIN = (2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)
_NOISE = 1e-6


@dataclass(frozen=True)
class Series:
    """One number a step, made from columns."""

    columns: tuple[str, ...]
    across: Literal["sum", "mean", "min", "max"] = "sum"
    minus: tuple[str, ...] = ()
    sign: int = 0
    """If not zero, only values of this sign count. A mean over time would let in and out cancel."""
    sign_first: bool = True
    """Whether that goes for each column, and not only for their sum."""
    cumulative: bool = False
    within: tuple[tuple[float | None, float | None], ...] = ()
    """Each column's limits, if it is its margin to them that counts."""
    ranked: bool = False
    """Whether every step's value is kept, for a duration curve."""

    @property
    def over_time(self) -> str:
        """How several steps become one point."""
        return "last" if self.cumulative else self.across.replace("sum", "mean")


def steps_a_point(steps: int, step_s: int, most_points: int) -> int:
    """Enough to stay within `most_points`, and a round span of time where the step allows."""
    least = -(-steps // most_points)
    days = -(-least * step_s // 86400)
    spans_s = [step_s, *(60 * minutes for minutes in _ROUND_SPANS_MIN), 86400 * days]
    return next((span // step_s for span in spans_s if span >= least * step_s and not span % step_s), least)


class Digest:
    """The points of each series, and the sum, lowest and highest value of each column in `watched`."""

    def __init__(
        self, reader: Reader, wanted: Iterable[Series], most_points: int, watched: Iterable[str] = ()
    ) -> None:
        time, steps = reader.summary["time"], reader.steps
        self.step_s: int = time["step_s"]
        self.size = steps_a_point(steps, self.step_s, most_points)
        edges = np.append(np.arange(0, steps, self.size), steps)
        start = pd.Timestamp(time["start"]).tz_convert(time["timezone"])
        self.edges = (start + pd.to_timedelta(edges * self.step_s, "s")).tz_localize(None)
        """Of the points' spans, by the local clock: plotly knows no time zones."""
        tallies = {series: _Tally(series, len(edges) - 1) for series in wanted}
        watched = list(dict.fromkeys(watched))
        used = (name for series in tallies for name in (*series.columns, *series.minus))
        columns, idle = list(dict.fromkeys([*watched, *used])), in_use(reader.system)
        columns = list(dict.fromkeys([*columns, *(idle[name] for name in columns if name in idle)]))
        position = {column: index for index, column in enumerate(columns)}
        lows = highs = np.full(len(columns), np.nan)
        sums, done = np.zeros(len(watched)), 0
        for rows in reader.parts(columns):
            values = np.asfortranarray(without_idle(rows[columns], idle))
            points = np.arange(done, done + len(values)) // self.size
            for series, tally in tallies.items():
                plus, minus = ([position[name] for name in names] for names in (series.columns, series.minus))
                tally.add(points, _combine(series, values[:, plus], values[:, minus]))
            lows, highs = np.fmin(lows, np.fmin.reduce(values)), np.fmax(highs, np.fmax.reduce(values))
            sums += np.nansum(values[:, : len(watched)], axis=0)
            done += len(values)
        self.points = {series: tally.points() for series, tally in tallies.items()}
        self.energy_kwh = {series: tally.total * self.step_s / 3600 for series, tally in tallies.items()}
        """For the series that are powers."""
        self.sorted = {
            series: np.sort(np.concatenate(tally.kept)) for series, tally in tallies.items() if tally.kept
        }
        self.sums = dict(zip(watched, sums.tolist(), strict=True))
        self.ranges = {name: (lows.item(position[name]), highs.item(position[name])) for name in watched}

    def shows(self, series: Series) -> bool:
        """A flow that never flows would only crowd the legend."""
        return bool(
            abs(self.energy_kwh[series]) > _NOISE if series.sign else np.isfinite(self.points[series]).any()
        )


def _combine(series: Series, plus: Array, minus: Array) -> Array:
    def signed(values: Array) -> Array:
        return np.where(values * series.sign < 0, 0.0, values) if series.sign else values

    if series.within:
        lows, highs = np.array(series.within, dtype=float).T
        plus = np.fmin(plus - lows, highs - plus)
    if series.across in ("min", "max"):  # a bus that is cut off has no voltage, and hides no other's
        return signed((np.fmin if series.across == "min" else np.fmax).reduce(plus, axis=1))
    if series.across == "mean":
        known = np.isfinite(plus)
        return _ratio(np.where(known, plus, 0.0).sum(axis=1), known.sum(axis=1))
    return signed((signed(plus) if series.sign_first else plus).sum(axis=1) - minus.sum(axis=1))


def _ratio(sums: Array, counts: Array) -> Array:
    return np.asarray(np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0))


class _Tally:
    def __init__(self, series: Series, points: int) -> None:
        self._how = series.over_time
        self._gather = {"min": np.fmin, "max": np.fmax}.get(self._how, np.add)
        self._values = np.full(points, 0.0 if self._gather is np.add else np.nan)
        self._counts = np.zeros(points)
        self.total = 0.0
        self.kept: list[Array] | None = [] if series.ranked else None

    def add(self, points: np.ndarray, values: Array) -> None:
        known = np.isfinite(values)
        self._gather.at(self._values, points[known], values[known])
        np.add.at(self._counts, points[known], 1.0)
        self.total += float(values[known].sum())
        if self.kept is not None:
            self.kept.append(values[known])

    def points(self) -> Array:
        values = self._values
        if self._how == "mean":
            values = _ratio(values, self._counts)
        elif self._how == "last":
            values = np.cumsum(values)
        return np.where(np.abs(values) < _NOISE, 0.0, values)
