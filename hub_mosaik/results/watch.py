"""Checks each step's network results against their limits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hub_mosaik.events import Event
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.values import Array

# By kind: the unit, and the excess that still counts as keeping the limit.
_KINDS = {"voltage": ("pu", 1e-4), "loading": ("%", 0.1), "pressure": ("bar", 1e-4)}


class Watch:
    def __init__(self, limits: Iterable[ColumnLimit], columns: Sequence[str]) -> None:
        position = {column: index for index, column in enumerate(columns)}
        self._limits = [limit for limit in limits if limit.column in position]
        self._positions = np.array([position[limit.column] for limit in self._limits], dtype=int)
        self._lows = np.array([limit.low - _KINDS[limit.kind][1] for limit in self._limits])
        self._highs = np.array([limit.high + _KINDS[limit.kind][1] for limit in self._limits])

    def violations(self, row: Array) -> Iterator[Event]:
        values = row[self._positions]
        for index in np.flatnonzero((values < self._lows) | (values > self._highs)).tolist():
            limit, value = self._limits[index], float(values[index])
            unit = _KINDS[limit.kind][0]
            side, bound = ("below", limit.low) if value < limit.low else ("above", limit.high)
            detail = f"{value:.5g} {unit} is {side} the limit of {bound:g}"
            yield Event(limit.kind, limit.column.rpartition(".")[0], abs(value - bound), unit, detail)
