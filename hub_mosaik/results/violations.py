"""Checks each step's network results against their limits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hub_mosaik.events import Event
from hub_mosaik.networks.limits import TOLERANCES, ColumnLimit, violation
from hub_mosaik.values import Array


class LimitCheck:
    def __init__(self, limits: Iterable[ColumnLimit], columns: Sequence[str]) -> None:
        position = {column: index for index, column in enumerate(columns)}
        self._limits = [limit for limit in limits if limit.column in position]
        self._positions = np.array([position[limit.column] for limit in self._limits], dtype=int)
        self._lows = np.array([limit.low - TOLERANCES[limit.kind][1] for limit in self._limits])
        self._highs = np.array([limit.high + TOLERANCES[limit.kind][1] for limit in self._limits])

    def violations(self, row: Array) -> Iterator[Event]:
        values = row[self._positions]
        for index in np.flatnonzero((values < self._lows) | (values > self._highs)).tolist():
            yield violation(self._limits[index], float(values[index]))
