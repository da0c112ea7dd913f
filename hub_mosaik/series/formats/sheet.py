"""The cells of a file, before its table is found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

import pandas as pd

from hub_mosaik.series.advice import Remedy

MAX_CELLS = 50_000_000


class Typed(str):
    """A number that was stored as one, so that its point is a decimal point whatever the other cells say."""

    __slots__ = ()


def as_text(cell: object) -> str:
    """A cell that was stored with a type."""
    if isinstance(cell, int | float | Decimal):
        return Typed(int(cell) if isinstance(cell, bool) else cell)
    if isinstance(cell, datetime) and cell.year <= 1900:  # Excel's way to store 24:00
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell).strip()


class CellError(Exception):
    """What is wrong in one row of a column. The table knows the row's line."""

    def __init__(self, row: int, message: str, *remedies: Remedy) -> None:
        super().__init__(message)
        self.row, self.remedies = row, remedies


@dataclass
class Sheet:
    name: str
    """As messages give it."""
    form: str
    """The kind of file, in words."""
    rows: list[list[str]]
    """As text. Empty if the format fixes the header and has `columns`."""
    lines: Sequence[int]
    separator: str | None = None
    title: str | None = None
    """Within a workbook."""
    header: list[str] | None = None
    """Given if the format fixes it; `rows` then holds nothing but data."""
    columns: Sequence[pd.Series[Any]] = ()
    """As stored, if the format has types."""
    notes: Sequence[tuple[int, list[str]]] = ()
    """The lines around the table, with their numbers, if the `header` is given."""
    weather_offset_s: int | None = None
    """An EPW file's standard time, ahead of UTC."""
    missing: Mapping[str, float] = field(default_factory=dict)
    """By column, the number from which the format means no value."""
    zone_doubt: str | None = None
    """To be said unless the scenario gives a time zone."""
