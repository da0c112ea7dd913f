"""Rows of text, which every kind of file is first turned into."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

MAX_CELLS = 50_000_000


class Typed(str):
    """A number that was stored as one, so that its point is a decimal point whatever the other cells say."""

    __slots__ = ()


class CellError(Exception):
    """What is wrong in one row of a column. The table knows the row's line."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


@dataclass
class Sheet:
    name: str
    """As messages give it."""
    form: str
    """The kind of file, in words."""
    rows: list[list[str]]
    lines: Sequence[int]
    separator: str | None = None
    title: str | None = None
    """Within a workbook."""
    header: list[str] | None = None
    """Given if the format fixes it; `rows` then holds nothing but data."""
    weather_offset_s: int | None = None
    """An EPW file's standard time, ahead of UTC."""
    missing: Mapping[str, float] = field(default_factory=dict)
    """By column, the number from which the format means no value."""
    zone_doubt: str | None = None
    """To be said unless the scenario gives a time zone."""
