"""What a plot over time is made of."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from hub_mosaik.results.report.digest import Series
from hub_mosaik.results.report.style import PALETTE

_MOST_LINES = 10


@dataclass(frozen=True)
class Trace:
    label: str
    series: Series
    colour: str
    style: Literal["area", "steps", "dashed", "state"] = "steps"
    """A state holds at the end of its step, and the others throughout."""


@dataclass(frozen=True)
class Panel:
    topic: str
    title: str
    unit: str
    traces: list[Trace]
    limits: tuple[float, ...] = ()
    """Each holds for all that the panel shows."""


def like(columns: Iterable[str], start: str, end: str = "") -> list[str]:
    return [column for column in columns if column.startswith(start) and column.endswith(end)]


def each_or_range(columns: dict[str, str], of: str = "") -> list[Trace]:
    """Of columns by their labels."""
    if len(columns) > _MOST_LINES:
        return highest_and_lowest(list(columns.values()), of)
    return [
        Trace(label, Series((column,)), colour)
        for (label, column), colour in zip(columns.items(), PALETTE, strict=False)
    ]


def highest_and_lowest(columns: Sequence[str], of: str) -> list[Trace]:
    return [
        Trace(f"highest{of}", Series(tuple(columns), "max"), PALETTE[1]),
        Trace(f"lowest{of}", Series(tuple(columns), "min"), PALETTE[0]),
    ]
