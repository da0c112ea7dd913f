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
    "temperature": ("°C", 0.05),
    "mass_flow": ("kg/s", 1e-3),
}
"""By kind: the unit, and the excess that still counts as keeping the limit."""


class ColumnLimit(NamedTuple):
    column: str
    kind: Literal["voltage", "loading", "pressure", "flow", "unbalance", "temperature", "mass_flow"]
    low: float
    high: float
    while_column: str | None = None
    """If given, the limit applies only in the steps in which this column is above zero."""

    @property
    def place(self) -> str:
        return self.column.rpartition(".")[0]


def violation(limit: ColumnLimit, value: float) -> Event:
    unit = TOLERANCES[limit.kind][0]
    side, bound = ("above", limit.high) if value > limit.high else ("below", limit.low)
    detail = f"{value:.5g} {unit} is {side} the limit of {bound:g}"
    return Event(limit.kind, limit.place, abs(value - bound), unit.replace("°C", "K"), detail)


def exceeded(limit: str, excess_kw: float) -> Iterator[Event]:
    """For a limit of a hub or a supply. The summary counts these, and does not warn of them."""
    if excess_kw > TOLERANCES["flow"][1]:
        yield Event("exceeded", limit, float(excess_kw), "kW", "")


def columns_of(limits: Sequence[ColumnLimit]) -> list[str]:
    """All that checking them needs: their own columns first."""
    return [limit.column for limit in limits] + [limit.while_column for limit in limits if limit.while_column]


class LimitCheck:
    """For rows of results that have these `columns`. `lows` and `highs` include the tolerances."""

    def __init__(self, limits: Iterable[ColumnLimit], columns: Sequence[str]) -> None:
        position = {column: index for index, column in enumerate(columns)}
        self._limits = [limit for limit in limits if limit.column in position]
        self._positions = np.array([position[limit.column] for limit in self._limits], dtype=int)
        self.lows = np.array([limit.low - TOLERANCES[limit.kind][1] for limit in self._limits])
        self.highs = np.array([limit.high + TOLERANCES[limit.kind][1] for limit in self._limits])
        guarded = {
            at: position[name] for at, limit in enumerate(self._limits) if (name := limit.while_column)
        }
        self._guarded, self._guards = np.array([[*guarded], [*guarded.values()]], dtype=int)

    def values(self, rows: Array) -> Array:
        """By limit, of one row or of several. Where a limit does not apply, a value that keeps it."""
        values, at = rows[..., self._positions], self._guarded
        if len(at):
            within = values[..., at].clip(self.lows[at], self.highs[at])
            values[..., at] = np.where(rows[..., self._guards] > 0, values[..., at], within)
        return values

    def violations(self, row: Array) -> Iterator[Event]:
        values = self.values(row)
        for index in np.flatnonzero((values < self.lows) | (values > self.highs)).tolist():
            yield violation(self._limits[index], float(values[index]))
