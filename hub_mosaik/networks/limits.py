"""Limits on result columns, and the check of results against them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hub_mosaik.events import Event
from hub_mosaik.values import Array

TOLERANCES = {
    "voltage": ("pu", 1e-4),
    "loading": ("%", 0.1),
    "pressure": ("bar", 1e-4),
    "flow": ("kW", 0.01),
    "unbalance": ("%", 0.01),
}
"""By kind: the unit, and the excess that still counts as keeping the limit."""


class ColumnLimit(NamedTuple):
    column: str
    kind: Literal["voltage", "loading", "pressure", "flow", "unbalance"]
    low: float
    high: float

    @property
    def place(self) -> str:
        return self.column.rpartition(".")[0]


def violation(limit: ColumnLimit, value: float) -> Event:
    unit = TOLERANCES[limit.kind][0]
    side, bound = ("above", limit.high) if value > limit.high else ("below", limit.low)
    detail = f"{value:.5g} {unit} is {side} the limit of {bound:g}"
    return Event(limit.kind, limit.place, abs(value - bound), unit, detail)


def exceeded(limit: str, excess_kw: float) -> Iterator[Event]:
    """For a limit of a hub or a supply. The summary counts these, and does not warn of them."""
    if excess_kw > TOLERANCES["flow"][1]:
        yield Event("exceeded", limit, float(excess_kw), "kW", "")


class LimitCheck:
    """For rows of results that have these `columns`. `lows` and `highs` include the tolerances."""

    def __init__(self, limits: Iterable[ColumnLimit], columns: Sequence[str]) -> None:
        position = {column: index for index, column in enumerate(columns)}
        self._limits = [limit for limit in limits if limit.column in position]
        self._positions = np.array([position[limit.column] for limit in self._limits], dtype=int)
        self.lows = np.array([limit.low - TOLERANCES[limit.kind][1] for limit in self._limits])
        self.highs = np.array([limit.high + TOLERANCES[limit.kind][1] for limit in self._limits])

    def violations(self, row: Array) -> Iterator[Event]:
        values = row[self._positions]
        for index in np.flatnonzero((values < self.lows) | (values > self.highs)).tolist():
            yield violation(self._limits[index], float(values[index]))
