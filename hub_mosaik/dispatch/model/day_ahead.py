"""Rules that lay out each day from its prices, as they are forecast when the day begins."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hub_mosaik.algebra import Signal, Window
from hub_mosaik.dispatch.model.forecasts import Forecast, Forecasts
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array, Profile, Varying


def by_step(values: np.ndarray) -> Signal:
    """Each window's part of an array that covers the run."""
    return Signal(lambda window: values[window.start : window.start + window.length])


def decide_each_day(
    case: Case, made_at: Callable[[int, int], Forecast], decide: Callable[[Array], Array]
) -> Array:
    """`decide` gets a day's buying prices for a kWh: the lowest of electricity plus the lowest of gas."""
    return np.concatenate([decide(_prices(case, made_at(*day), *day)) for day in pairwise(_day_edges(case))])


def decide_as_published(case: Case, decide: Callable[[Array], Array]) -> Signal:
    """The same for each window, which knows no more of a later day than has been published."""
    forecasts, edges = Forecasts(case), _day_edges(case)
    if not len(forecasts.publications):
        return by_step(decide_each_day(case, partial(forecasts.made_at, state=Measurements()), decide))

    def decided(window: Window) -> Array:
        first = bisect_right(edges, window.start) - 1
        days = []
        for start, end in pairwise(edges[first : bisect_left(edges, window.start + window.length) + 1]):
            forecast = forecasts.made_at(start, end, Measurements(), known_at=min(start, window.start))
            days.append(decide(_prices(case, forecast, start, end)))
        return np.concatenate(days)[window.start - edges[first] :][: window.length]

    return Signal(decided)


def _day_edges(case: Case) -> list[int]:
    return [0, *np.flatnonzero(case.timeline.period_starts("day"))[1:].tolist(), case.timeline.steps]


def _prices(case: Case, forecast: Forecast, start: int, end: int) -> Array:
    def read(value: Varying) -> Any:
        return forecast(value) if isinstance(value, Profile) else np.full(end - start, value)

    found = np.zeros(end - start)
    for carrier in ("electricity", "gas"):
        supplies = [supply for supply in case.scenario.supplies.values() if supply.carrier == carrier]
        if supplies:
            found += np.min([supply.price_per_kwh(read) for supply in supplies], axis=0)
    return found
