"""A scenario's distributions, fitted by hour of the day and correlated with each other."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np

from hub_mosaik.errors import InputError, KeyPath
from hub_mosaik.series.history import History
from hub_mosaik.timeline import Timeline, local_times
from hub_mosaik.uncertainty import tables
from hub_mosaik.values import Array, Drawn

_FITS = {"beta": tables.fit_beta, "weibull": tables.fit_weibull, "empirical": tables.empirical}
_FEWEST_PAIRS = 5


class Hours:
    """Which hours of the day each step covers. Steps that cover the same ones share a row."""

    def __init__(self, timeline: Timeline) -> None:
        local = local_times(timeline.edges_s[:-1], timeline.timezone)
        starts_min, self.row_of_step = np.unique(local.hour * 60 + local.minute, return_inverse=True)
        covered = (starts_min[:, None] + np.arange(timeline.step_s // 60)) // 60 % 24
        shares = np.array([np.bincount(hours, minlength=24) / len(hours) for hours in covered])
        self.shares, merged = np.unique(shares, axis=0, return_inverse=True)
        """By row and hour."""
        self.row_of_step = merged.ravel()[self.row_of_step]
        self.used: list[int] = np.flatnonzero(shares.any(axis=0)).tolist()


@dataclass(eq=False)
class Law:
    """One distribution, in the units of its finished value."""

    key: KeyPath
    drawn: Drawn
    history: History | None
    hours: Hours
    hourly: Array = field(init=False)
    """A table for each hour."""

    def __post_init__(self) -> None:
        self.hourly = np.zeros((24, len(tables.SCORES)))
        for hour in self.hours.used:
            self.hourly[hour] = self.drawn.finish(self._source(hour))

    def _source(self, hour: int) -> Array:
        def given(parameter: tuple[float, ...] | None) -> float:
            return 1.0 if parameter is None else parameter[hour % len(parameter)]

        drawn = self.drawn
        if self.history is not None:
            return _FITS[drawn.distribution](self.history.of_hour(hour))
        if drawn.distribution == "beta":
            return tables.beta(given(drawn.alpha), given(drawn.beta), given(drawn.peak))
        return tables.weibull(given(drawn.shape), given(drawn.scale_m_per_s))

    def on(self, hours: Hours) -> Law:
        other = copy.copy(self)
        other.hours = hours
        vars(other).pop("by_row", None)
        return other

    @cached_property
    def by_row(self) -> Array:
        """A step of several hours has the mean of their quantiles."""
        return self.hours.shares @ self.hourly

    def values(self, steps: slice, scores: Array) -> Array:
        """By step and draw, as `scores` is."""
        return tables.look_up(self.by_row, self.hours.row_of_step[steps, None], scores)


Scores: TypeAlias = Callable[[Law], Array]
"""Gives standard normal scores by step and draw, independent from law to law."""


class Copula:
    """A distribution, and those that are `correlated_with` it: a Gaussian copula for each hour."""

    def __init__(self, leader: Law) -> None:
        self.laws = [leader]
        self._to_leader: list[Array] = [np.ones(24)]

    def add(self, law: Law) -> None:
        leader, correlation = self.laws[0], law.drawn.correlation
        if correlation == "line":
            _replace_by_line(leader, law)
            self._to_leader.append(np.ones(24))
        else:
            self._to_leader.append(_score_correlations(leader, law, correlation))
        self.laws.append(law)

    def on(self, hours: Hours) -> Copula:
        """The same for steps of another length."""
        other = Copula(self.laws[0])
        other.laws, other._to_leader = [law.on(hours) for law in self.laws], self._to_leader
        return other

    @cached_property
    def _mixing(self) -> Array:
        to_leader = np.array(self._to_leader).T
        matrices = to_leader[:, :, None] * to_leader[:, None, :]
        fitted = [at for at, law in enumerate(self.laws) if at and law.drawn.correlation == "pearson"]
        for first, second in combinations(fitted, 2):
            try:
                found = _score_correlations(self.laws[first], self.laws[second], "pearson")
            except InputError:  # with no times in common, they correlate through the leader alone
                continue
            matrices[:, first, second] = matrices[:, second, first] = found
        matrices[:, np.eye(len(self.laws), dtype=bool)] = 1.0
        by_row = np.tensordot(self.laws[0].hours.shares, matrices, 1)
        return np.array([tables.mixing_matrix(matrix) for matrix in by_row])

    def draw(self, law: Law, steps: slice, scores: Scores) -> Array:
        """By step and draw."""
        if len(self.laws) == 1:
            return law.values(steps, scores(law))
        weights = self._mixing[law.hours.row_of_step[steps], self.laws.index(law)]
        mixed = sum(weights[:, at, None] * scores(other) for at, other in enumerate(self.laws))
        return law.values(steps, np.asarray(mixed))


def _pairs(first: Law, second: Law) -> Iterator[tuple[int, Array, Array]]:
    """For each hour, the finished values that two histories have at the same times."""
    one, other = first.history, second.history
    if one is None or other is None or (one.starts_s is None) != (other.starts_s is None):
        raise InputError("a fit needs a `history` with times on both sides; else give a `correlation`")
    if one.starts_s is None and len(one.values) != len(other.values):
        raise InputError("two histories without times must be equally long, with no gaps, to be correlated")
    keys = [np.arange(len(side.values)) if side.starts_s is None else side.starts_s for side in (one, other)]
    _, left, right = np.intersect1d(keys[0], keys[1], return_indices=True)
    x, y = first.drawn.finish(one.values[left]), second.drawn.finish(other.values[right])
    for hour in first.hours.used:
        chosen = np.ones(len(x), dtype=bool) if one.hours is None else one.hours[left] == hour
        if one.hours is not None and chosen.sum() < _FEWEST_PAIRS:
            shared = f"{chosen.sum()} times in the hour from {hour:02}:00"
            raise InputError(f"the two histories share {shared}; a fit needs at least {_FEWEST_PAIRS}")
        yield hour, x[chosen], y[chosen]


def _score_correlations(first: Law, second: Law, correlation: str | float) -> Array:
    found = np.zeros(24)
    if isinstance(correlation, str):
        for hour, x, y in _pairs(first, second):
            found[hour] = np.corrcoef(x, y)[0, 1] if np.ptp(x) and np.ptp(y) else 0.0
    else:
        found[:] = correlation
    for hour in first.hours.used:
        found[hour] = tables.score_correlation(first.hourly[hour], second.hourly[hour], found[hour])
    return found


def _replace_by_line(leader: Law, law: Law) -> None:
    """The thesis's (5-17) as printed: no variance of its own is left."""
    for hour, x, y in _pairs(leader, law):
        slope = np.cov(x, y)[0, 1] / x.var(ddof=1) if np.ptp(x) else 0.0
        line = y.mean() + slope * (leader.hourly[hour] - x.mean())
        law.hourly[hour] = np.clip(line, law.hourly[hour].min(), law.hourly[hour].max())
