"""A limit on a result column."""

from __future__ import annotations

from typing import Literal, NamedTuple

from hub_mosaik.events import Event

TOLERANCES = {"voltage": ("pu", 1e-4), "loading": ("%", 0.1), "pressure": ("bar", 1e-4), "flow": ("kW", 0.01)}
"""By kind: the unit, and the excess that still counts as keeping the limit."""


class ColumnLimit(NamedTuple):
    column: str
    kind: Literal["voltage", "loading", "pressure", "flow"]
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
