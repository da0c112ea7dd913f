"""The look that all plots share, and how names and units are written in them."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any, TypeAlias

Figure: TypeAlias = dict[str, Any]
"""As plotly takes it. Plain data is many times quicker to make than its checked objects."""

INK, MUTED, RULE, ALARM = "#1f2933", "#7b8794", "#e4e7eb", "#d7191c"
BOUGHT, SOLD, LOST = "#9aa5b1", "#00796b", "#7a5c45"
PALETTE = (
    *("#4e79a7", "#f28e2b", "#59a14f", "#b07aa1", "#edc948", "#76b7b2", "#9c755f", "#ff9da7"),
    *("#2f4b7c", "#a0cbe8", "#b6992d", "#8cd17d", "#8b1e3f", "#499894", "#ffbe7d", "#6f4e9c"),
)
_CARRIERS = {"electricity": "#2b6cb0", "heat": "#dd5b3f", "gas": "#c9a227", "cooling": "#2fb1c4"}
# By the end of a column's name, the longer ones first.
_UNITS = {
    "_kwh": "kWh",
    "_kw": "kW",
    "_kvar": "kvar",
    "_bar": "bar",
    "_c": "°C",
    "_k": "K",
    "_kh": "K h",
    "_kg": "kg",
    "_pu": "pu",
    "_percent": "%",
}


def carrier_colour(carrier: str, carriers: Sequence[str]) -> str:
    return _CARRIERS.get(carrier) or PALETTE[-1 - carriers.index(carrier) % len(PALETTE)]


def faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def plain(name: str) -> str:
    """Keep a name text: plotly reads tags, links among them, in every label."""
    return html.escape(name, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def split_unit(name: str) -> tuple[str, str]:
    """`wall_c` gives `wall` and `°C`. The unit is empty where the name has none."""
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix) and "_per_" not in name), "")
    return name.removesuffix(suffix).replace("_", " "), _UNITS.get(suffix, "")


def prefixed(unit: str, largest: float) -> tuple[str, float]:
    """The unit in which values up to `largest` read best, and how many of the given unit it is."""
    if unit in ("kW", "kWh", "kvar"):
        for prefix, size in (("G", 1e6), ("M", 1e3)):
            if largest >= size:
                return prefix + unit[1:], size
    return unit, 1.0


def layout(height: int, **more: Any) -> dict[str, Any]:
    return {
        "height": height,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "hoverlabel": {"namelength": -1},
        "showlegend": False,
        **more,
    }
