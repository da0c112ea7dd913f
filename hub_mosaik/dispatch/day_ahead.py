"""Rules that lay out each day from its prices, which are taken as published before the day begins."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hub_mosaik.algebra import Signal
from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array


def by_step(values: np.ndarray) -> Signal:
    """Each window's part of an array that covers the run."""
    return Signal(lambda window: values[window.start : window.start + window.length])


def decide_each_day(case: Case, decide: Callable[[Array], Array]) -> Signal:
    """`decide` gets a day's buying prices for a kWh: the lowest of electricity plus the lowest of gas."""
    read: Callable[..., Any] = case.inputs.array
    prices = np.zeros(case.timeline.steps)
    for carrier in ("electricity", "gas"):
        supplies = [supply for supply in case.scenario.supplies.values() if supply.carrier == carrier]
        if supplies:
            prices += np.min([supply.price_per_kwh(read) for supply in supplies], axis=0)
    days = np.split(prices, np.flatnonzero(case.timeline.period_starts("day"))[1:])
    return by_step(np.concatenate([decide(day) for day in days]))
