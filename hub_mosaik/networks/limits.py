"""A limit on a result column."""

from __future__ import annotations

from typing import Literal, NamedTuple


class ColumnLimit(NamedTuple):
    column: str
    kind: Literal["voltage", "loading", "pressure"]
    low: float
    high: float
