"""A hosting study's answer in words, for the terminal and the page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from hub_mosaik.results.text import place_name
from hub_mosaik.studies.hosting.result import Hosting

_KINDS = {
    "diverged": "a power flow with no solution",
    "failed": "a run that failed",
    "unserved": "unserved energy",
}


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def percent_range(least: float, most: float) -> str:
    return percent(most) if least == most else f"{100 * least:.0f} to {percent(most)}"


def spread(row: Mapping[Any, Any]) -> str:
    return (
        "none" if row["min_share"] == row["max_share"] else percent_range(row["min_share"], row["max_share"])
    )


def limit_text(row: Mapping[Any, Any]) -> str:
    kind, element = row["limit"], row["element"]
    if not kind:
        return "nothing"
    if kind in ("unserved", "discomfort"):
        return _KINDS.get(kind, kind) + (f", to spare {place_name(element)}" if element else "")
    return _KINDS.get(kind) or kind + (f" at {place_name(element)}" if element else "")


def figure_labels(currency: str) -> dict[str, tuple[str, str]]:
    """By column, its words and unit."""
    return {
        "cost": ("Cost", currency),
        "extra_cost": ("Cost beyond uncontrolled", currency),
        "unserved_kwh": ("Unserved", "kWh"),
        "discomfort_kh": ("Discomfort", "K h"),
        "curtailed_kwh": ("Curtailed", "kWh"),
        "dimmed_kwh": ("Dimmed", "kWh"),
        "max_loading_percent": ("Peak loading", "%"),
        "min_vm_pu": ("Lowest voltage", "pu"),
        "max_vm_pu": ("Highest voltage", "pu"),
    }


def capacity_rows(found: Hosting, homes: int, currency: str) -> Iterator[list[str]]:
    """A header, and then the rows of a table with a column for each regime."""
    rows = found.capacity.to_dict("records")
    yield ["", *found.capacity.index]
    yield ["Capacity", *(percent(row["share"]) for row in rows)]
    yield ["Spread of the placements", *map(spread, rows)]
    yield [f"Homes, of {homes}", *(str(row["homes"]) for row in rows)]
    yield ["Limited by", *map(limit_text, rows)]
    for column, (label, unit) in figure_labels(currency).items():
        form = ".3f" if unit == "pu" else "z,.1f"
        yield [f"{label}, {unit}", *("" if pd.isna(row[column]) else f"{row[column]:{form}}" for row in rows)]


def week_lines(found: Hosting) -> Iterator[str]:
    for start, end, reason in found.weeks.itertuples(index=False):
        yield f"{start[:16]} to {end[:16]} ({reason})".replace("T", " ")
