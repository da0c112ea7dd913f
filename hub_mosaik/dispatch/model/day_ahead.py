"""Rules that lay out each day from its prices, as they are forecast when the day begins."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from hub_mosaik.algebra import Signal
from hub_mosaik.dispatch.model.forecasts import Forecast
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array, Profile, Varying


def by_step(values: np.ndarray) -> Signal:
    """Each window's part of an array that covers the run."""
    return Signal(lambda window: values[window.start : window.start + window.length])


def decide_each_day(
    case: Case, made_at: Callable[[int, int], Forecast], decide: Callable[[Array], Array]
) -> Array:
    """`decide` gets a day's buying prices for a kWh: the lowest of electricity plus the lowest of gas."""
    timeline = case.timeline

    def prices(start: int, end: int) -> Array:
        forecast = made_at(start, end)

        def read(value: Varying) -> Any:
            return forecast(value) if isinstance(value, Profile) else np.full(end - start, value)

        found = np.zeros(end - start)
        for carrier in ("electricity", "gas"):
            supplies = [supply for supply in case.scenario.supplies.values() if supply.carrier == carrier]
            if supplies:
                found += np.min([supply.price_per_kwh(read) for supply in supplies], axis=0)
        return found

    edges = [0, *np.flatnonzero(timeline.period_starts("day"))[1:].tolist(), timeline.steps]
    return np.concatenate([decide(prices(*day)) for day in pairwise(edges)])
