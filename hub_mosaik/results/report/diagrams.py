"""A network as a diagram, coloured by the worst that the run saw at each place."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.results.headline import HEAT
from hub_mosaik.results.limits_reached import Bounds, bounds_of
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.placement import Places, placed
from hub_mosaik.results.report.style import ALARM, INK, MUTED, Figure, layout, plain
from hub_mosaik.results.text import place_name, scaled

_MOST_LABELS = 30
# Up to which share of its limit a branch gets which colour and width.
_LOADINGS = ((0.5, "#b8c2cc", 1.5), (0.8, "#616e7c", 2.5), (1.001, "#f28e2b", 3.5), (math.inf, ALARM, 4.5))
_MOST_TRANSFORMERS = 200
_NOTE_PX = 24
_ROOM = ("#f7d44c", "#7fc97f", "#2c8cb5", "#1b2f6b")
"""From the least margin to the largest."""
_BROKEN = ("#67000d", "#f4513b")
_UNITS = {"grid": TOLERANCES["voltage"], "gas": TOLERANCES["pressure"], HEAT: TOLERANCES["temperature"]}
"""By network: the unit of its nodes' values, and the excess that still counts as keeping a limit."""


def network_columns(reader: Reader) -> list[str]:
    parts = (
        part for net in reader.system["networks"].values() for part in (*net["nodes"].values(), *net["edges"])
    )
    return list({column for part in parts for column in _columns(part)} & set(reader.columns))


def _columns(part: Mapping[str, Any]) -> list[str]:
    return list(part.get("columns", [part["column"]]))


def _ranges(network: Mapping[str, Any], digest: Digest) -> dict[str, tuple[float, float]]:
    """By each part's first column, over all its phases."""
    found = {}
    for part in (*network["nodes"].values(), *network["edges"]):
        spans = (digest.ranges.get(column, (math.nan,)) for column in _columns(part))
        if values := [value for span in spans for value in span if math.isfinite(value)]:
            found[part["column"]] = min(values), max(values)
    return found


def diagram(name: str, reader: Reader, digest: Digest) -> Figure | None:
    """Of `grid`, `gas` or `heat_network`; None if the run recorded no such network."""
    network, limits = reader.system["networks"].get(name), reader.system["limits"]
    ranges = {} if network is None else _ranges(network, digest)
    if network is None or not any(node["column"] in ranges for node in network["nodes"].values()):
        return None
    nodes, edges = network["nodes"], network["edges"]
    places = placed(nodes, edges)
    margins = {
        key: _margin(ranges[at], bounds_of(reader.system, at))
        for key, node in nodes.items()
        if (at := node["column"]) in ranges
    }
    branches = [_Branch.of(edge, places, ranges, limits) for edge in edges]
    data = [*_branch_traces(branches), *_node_traces(name, nodes, places, ranges, margins)]
    by_share = sorted((one for one in branches if one.share), key=lambda one: -one.share)
    worst = [next((one for one in by_share if one.is_transformer is kind), None) for kind in (True, False)]
    notes = [_Note(one.middle, f"{one.name}: {one.peak}", one.look[0]) for one in worst if one]
    made = _frame(places, [*notes, *_tightest(name, nodes, places, margins)])
    transformers = [one for one in branches if one.is_transformer][:_MOST_TRANSFORMERS]
    return {"data": data, "layout": made | {"shapes": [ring for one in transformers for ring in _rings(one)]}}


class _Note(NamedTuple):
    at: tuple[float, float]
    text: str
    colour: str


def _tightest(
    name: str, nodes: Mapping[str, Any], places: Places, margins: Mapping[str, float | None]
) -> Iterator[_Note]:
    limited = {
        key: margin for key, margin in margins.items() if margin is not None and not nodes[key]["source"]
    }
    if limited:
        key, (unit, tolerance) = min(limited, key=limited.__getitem__), _UNITS[name]
        margin, place = limited[key], place_name(nodes[key]["column"].rpartition(".")[0]).partition(",")[0]
        amount = f"{abs(margin):.1f} K" if unit == "°C" else f"{abs(margin):.4f} {unit}"
        side = f"{amount} beyond" if margin < -tolerance else f"{amount} from" if margin > tolerance else "at"
        yield _Note(places[key], f"{place}: {side} its limit", ALARM if margin < -tolerance else MUTED)


def _frame(places: Places, notes: list[_Note]) -> dict[str, Any]:
    """Each note has a row of its own above the map, so that it hides nothing at any width."""
    (left, bottom), (right, top) = (
        [pick(own) for own in zip(*places.values(), strict=True)] for pick in (min, max)
    )
    room = (right - left or 1) * 0.08  # for the labels, which plotly leaves none for
    map_px = min(max(40 * len({y for _, y in places.values()}), 100), 460)
    pixel = (top - bottom or 1) / map_px
    bottom -= (top == bottom) / 2
    callouts = []
    for row, ((x, y), text, colour) in enumerate(sorted(notes, reverse=True)):
        leftwards = 2 * x > left + right
        callouts.append(
            {
                **{
                    "x": x,
                    "y": y,
                    "axref": "x",
                    "ayref": "y",
                    "ax": x,
                    "ay": top + (36 + _NOTE_PX * row) * pixel,
                },
                **{"text": plain(text), "xanchor": "right" if leftwards else "left", "font": {"size": 11}},
                **{"bgcolor": "white", "bordercolor": colour, "borderpad": 2},
                **{"arrowhead": 2, "arrowwidth": 1, "arrowcolor": INK, "standoff": 8},
            }
        )
    above_px = 30 + _NOTE_PX * len(notes)
    across = {"visible": False, "range": [left - room, right + 2 * room]}
    upwards = {"visible": False, "range": [bottom - 28 * pixel, top + above_px * pixel]}
    height = round((top - bottom) / pixel) + above_px + 44
    return layout(height, xaxis=across, yaxis=upwards, hovermode="closest", annotations=callouts[::-1])


def _margin(span: tuple[float, float], bounds: Bounds) -> float | None:
    """Negative where a limit was broken."""
    low, high = bounds
    return min([*([span[0] - low] if low else []), *([high - span[1]] if high else [])], default=None)


def _rings(transformer: _Branch) -> Iterator[dict[str, Any]]:
    """Sized in pixels, since both its buses often have the same coordinates."""
    (x, y), colour = transformer.middle, transformer.look[0]
    for left in (-14, -4):
        yield {
            **{"type": "circle", "xsizemode": "pixel", "ysizemode": "pixel", "xanchor": x, "yanchor": y},
            **{"x0": left, "x1": left + 18, "y0": -9, "y1": 9},
            "line": {"color": INK if transformer.share <= _LOADINGS[1][0] else colour, "width": 2},
        }


class _Branch(NamedTuple):
    name: str
    ends: list[tuple[float, float]]
    share: float
    """Of its limit, at most."""
    peak: str
    """Empty where nothing was recorded."""

    @classmethod
    def of(
        cls, edge: Mapping[str, Any], places: Places, ranges: Mapping[str, Any], limits: Mapping[str, Any]
    ) -> _Branch:
        column = edge["column"]
        peak, limit = max(map(abs, ranges.get(column, [0.0]))), limits.get(column, [None, None])[1]
        text = ""
        if column in ranges:
            unit = "%" if column.endswith("_percent") else "kg/s"
            text = scaled(peak, "kW") if column.endswith("_kw") else f"{peak:,.1f} {unit}"
        name = re.sub("^trafo(3w)? ", "transformer ", edge["name"])
        return cls(name, [places[key] for key in edge["ends"]], peak / limit if limit else 0.0, text)

    @property
    def is_transformer(self) -> bool:
        return self.name.startswith("transformer ")

    @property
    def middle(self) -> tuple[float, float]:
        start, end = self.ends
        return (start[0] + end[0]) / 2, (start[1] + end[1]) / 2

    @property
    def look(self) -> tuple[str, float]:
        return next(kind[1:] for kind in _LOADINGS if self.share <= kind[0])


def _branch_traces(branches: list[_Branch]) -> Iterator[dict[str, Any]]:
    """One trace for each class of loading, since a trace a branch would be slow in a large grid."""
    paths: defaultdict[tuple[str, float], list[tuple[float | None, float | None]]] = defaultdict(list)
    for branch in branches:
        paths[branch.look] += [*branch.ends, (None, None)]
    for (colour, width), points in sorted(paths.items(), key=lambda item: item[0][1]):
        yield {**_scatter(points, "lines"), "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
    if recorded := [branch for branch in branches if branch.peak]:
        yield {
            **_scatter([branch.middle for branch in recorded], "markers"),
            "marker": {"opacity": 0},
            "hovertext": [f"{plain(branch.name)}<br>up to {branch.peak}" for branch in recorded],
            "hoverinfo": "text",
        }


def _node_traces(
    name: str,
    nodes: Mapping[str, Any],
    places: Places,
    ranges: Mapping[str, Any],
    margins: Mapping[str, float | None],
) -> Iterator[dict[str, Any]]:
    """Nodes with no limit are white, unless none has one: then they show their lowest value."""
    (unit, tolerance), spans = _UNITS[name], {key: ranges[nodes[key]["column"]] for key in margins}
    values = {key: margin for key, margin in margins.items() if margin is not None}
    title = f"margin<br>{unit.replace('°C', 'K')}" if values else unit
    broken = {key for key, margin in values.items() if margin < -tolerance}
    values = values or {key: low for key, (low, _) in spans.items()}
    # A source's limits are often other than the rest's, and would use up the scale.
    scale = _scale(
        [value for key, value in values.items() if key in broken or not nodes[key]["source"]]
        or [*values.values()],
        tolerance,
    )
    labels = {key: _few(nodes[key]["hubs"], 1) if name == "grid" else nodes[key]["name"] for key in spans}
    size = 14 if len(spans) <= 20 else 10 if len(spans) <= 200 else 5
    bar = {"title": {"text": title}, "thickness": 10, "outlinewidth": 0}
    for keys, colours in (
        ([key for key in spans if key not in values], {"color": "white"}),
        (list(values), {**scale, "color": list(values.values()), "colorbar": bar}),
    ):
        if not keys:
            continue
        yield {
            **_scatter([places[key] for key in keys], "markers+text"),
            "text": [plain(labels[key]) for key in keys]
            if sum(map(bool, labels.values())) <= _MOST_LABELS
            else "",
            "textposition": "middle right" if all(node["xy"] for node in nodes.values()) else "bottom center",
            "textfont": {"size": 11, "color": INK},
            "cliponaxis": False,
            "hoverinfo": "text",
            "hovertext": [_node_text(nodes[key], spans[key], margins[key], unit) for key in keys],
            "marker": {
                **colours,
                "opacity": 1,
                "size": [max(size, 14) if nodes[key]["source"] else size for key in keys],
                "symbol": ["square" if nodes[key]["source"] else "circle" for key in keys],
                "line": {
                    "color": [ALARM if key in broken else MUTED for key in keys],
                    "width": [size / 5 if key in broken else 1 if size > 5 else 0.2 for key in keys],
                },
            },
        }


def _node_text(node: Mapping[str, Any], span: tuple[float, float], margin: float | None, unit: str) -> str:
    digits = 1 if unit == "°C" else 4
    room = "no limit" if margin is None else f"margin {margin:z.{digits}f}"
    values = f"{span[0]:.{digits}f} to {span[1]:.{digits}f} {unit}, {room}"
    return f"{plain(node['name'])}<br>{values}<br>{plain(_few(node['hubs'], 6))}"


def _scale(margins: list[float], tolerance: float) -> dict[str, Any]:
    """It spans the margins that there are, so that a grid with room to spare still shows its weak end."""
    low, high = min(margins), max(*margins, 0.0)
    if high - low < 10 * tolerance:  # all are alike
        low, high = min(low, 0.0), max(high, 10 * tolerance)
    border = max((-tolerance - low) / (high - low), 0.0)
    stops = [[border + (1 - border) * rank / (len(_ROOM) - 1), colour] for rank, colour in enumerate(_ROOM)]
    stops[-1][0] = 1.0
    reds = [[0.0, _BROKEN[0]], [border, _BROKEN[1]]] if border else []
    return {"colorscale": [*reds, *stops], "cmin": low, "cmax": high}


def _few(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" +{len(names) - most}" if len(names) > most else "")


def _scatter(points: list[Any], mode: str) -> dict[str, Any]:
    return {"type": "scatter", "mode": mode, "x": [x for x, _ in points], "y": [y for _, y in points]}
