"""A network as a diagram, coloured by the worst that the run saw at each place."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hub_mosaik.results.headline import HEAT
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.network_panels import Bounds, bounds_of
from hub_mosaik.results.report.style import ALARM, INK, MUTED, Figure, layout, plain
from hub_mosaik.results.text import place_name, scaled

_Places = dict[str, tuple[float, float]]
_MOST_LABELS = 30
# Up to which share of its limit a branch gets which colour and width.
_LOADINGS = ((0.5, "#b8c2cc", 1.5), (0.8, "#616e7c", 2.5), (1.001, "#f28e2b", 3.5), (math.inf, ALARM, 4.5))
_MOST_TRANSFORMERS = 200
_ROOM = ("#f7d44c", "#7fc97f", "#2c8cb5", "#1b2f6b")
"""From the least margin to the largest."""
_BROKEN = ("#67000d", "#f4513b")
_UNITS = {"grid": ("pu", 1e-4), "gas": ("bar", 1e-4), HEAT: ("°C", 0.05)}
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
    mapped = {key: tuple(node["xy"]) for key, node in nodes.items() if node["xy"]}
    to_scale = len(mapped) == len(nodes) and 2 * len(set(mapped.values())) > len(nodes)
    places = mapped if to_scale else _tree(nodes, edges)
    margins = {
        key: _margin(ranges[at], bounds_of(reader.system, at))
        for key, node in nodes.items()
        if (at := node["column"]) in ranges
    }
    branches = [_Branch.of(edge, places, ranges, limits) for edge in edges]
    data = [*_branch_traces(branches), *_node_traces(name, nodes, places, ranges, margins)]
    transformers = sorted((one for one in branches if one.is_transformer), key=lambda one: -one.share)
    named = transformers[:1]
    lines = [one for one in branches if one.share and not one.is_transformer]
    named += sorted(lines, key=lambda one: -one.share)[:1]
    notes = [(one.middle, f"{one.name}: {one.peak}", one.look[0], -1) for one in named if one.peak]
    limited = {
        key: margin for key, margin in margins.items() if margin is not None and not nodes[key]["source"]
    }
    if limited:
        key, unit = min(limited, key=limited.__getitem__), _UNITS[name][0].replace("°C", "K")
        margin, place = limited[key], place_name(nodes[key]["column"].rpartition(".")[0]).partition(",")[0]
        broken = margin < -_UNITS[name][1]
        amount = f"{abs(margin):.{1 if unit == 'K' else 4}f} {unit}"
        side = "beyond" if broken else "from"
        text = f"{place}: {f'{amount} {side}' if abs(margin) > _UNITS[name][1] else 'at'} its limit"
        notes.append((places[key], text, ALARM if broken else MUTED, 1))
    rows = len({y for _, y in places.values()})
    hidden = {"visible": False}
    left, right = (pick(x for x, _ in places.values()) for pick in (min, max))
    room = (right - left or 1) * 0.08  # for the labels, which plotly leaves none for
    across = {**hidden, "range": [left - room, right + 2 * room]}
    height = min(max(160 + 40 * rows, 260), 560)
    marks = {
        "shapes": [ring for one in transformers[:_MOST_TRANSFORMERS] for ring in _rings(one)],
        "annotations": [_callout(*note, leftwards=2 * note[0][0] > left + right) for note in notes],
    }
    return {"data": data, "layout": layout(height, xaxis=across, yaxis=hidden, hovermode="closest", **marks)}


def _margin(span: tuple[float, float], bounds: Bounds) -> float | None:
    """Negative where a limit was broken."""
    low, high = bounds
    return min([*([span[0] - low] if low else []), *([high - span[1]] if high else [])], default=None)


def _callout(
    at: tuple[float, float], text: str, colour: str, down: int, *, leftwards: bool
) -> dict[str, Any]:
    return {
        **{"x": at[0], "y": at[1], "ax": -16 if leftwards else 16, "ay": 34 * down, "standoff": 7},
        "xanchor": "right" if leftwards else "left",
        "text": plain(text),
        **{"bgcolor": "rgba(255,255,255,0.85)", "bordercolor": colour, "borderpad": 2, "font": {"size": 11}},
        **{"arrowhead": 0, "arrowwidth": 1, "arrowcolor": MUTED},
    }


def _rings(transformer: _Branch) -> Iterator[dict[str, Any]]:
    """Sized in pixels, since both its buses often have the same coordinates."""
    (x, y), colour = transformer.middle, transformer.look[0]
    for left in (-14, -4):
        yield {
            **{"type": "circle", "xsizemode": "pixel", "ysizemode": "pixel", "xanchor": x, "yanchor": y},
            **{"x0": left, "x1": left + 18, "y0": -9, "y1": 9},
            "line": {"color": INK if transformer.share <= _LOADINGS[1][0] else colour, "width": 2},
        }


def _tree(nodes: Mapping[str, Any], edges: list[dict[str, Any]]) -> _Places:
    """Sources on the left and each hop one to the right. A node's largest branch carries its row on."""
    neighbours = defaultdict(list)
    for first, second in (edge["ends"] for edge in edges):
        neighbours[first].append(second)
        neighbours[second].append(first)
    depth: dict[str, int] = {}
    children: dict[str, list[str]] = {}
    roots = []
    for root in sorted(nodes, key=lambda key: not nodes[key]["source"]):
        if root not in depth:
            roots.append(root)
            depth[root], queue = 0, [root]
            for key in queue:
                children[key] = [other for other in dict.fromkeys(neighbours[key]) if other not in depth]
                depth |= dict.fromkeys(children[key], depth[key] + 1)
                queue += children[key]
    rows: dict[str, int] = {}
    for key in reversed(depth):
        rows[key] = sum(rows[child] for child in children[key]) or 1
    top: dict[str, int] = {}
    for first, group in ((None, roots), *children.items()):
        row = 0 if first is None else top[first]
        for key in sorted(group, key=lambda key: -rows[key]):
            top[key], row = row, row + rows[key]
    return {key: (depth[key], -top[key]) for key in nodes}


class _Branch(NamedTuple):
    name: str
    ends: list[tuple[float, float]]
    share: float
    """Of its limit, at most."""
    peak: str
    """Empty where nothing was recorded."""

    @classmethod
    def of(
        cls, edge: Mapping[str, Any], places: _Places, ranges: Mapping[str, Any], limits: Mapping[str, Any]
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
    places: _Places,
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
            "textposition": "middle right" if all(node["xy"] for node in nodes.values()) else "top center",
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
    low = min(margins)
    high = max(*margins, low + 10 * tolerance, 0.0)
    border = max((-tolerance - low) / (high - low), 0.0)
    stops = [[border + (1 - border) * rank / (len(_ROOM) - 1), colour] for rank, colour in enumerate(_ROOM)]
    stops[-1][0] = 1.0
    reds = [[0.0, _BROKEN[0]], [border, _BROKEN[1]]] if border else []
    return {"colorscale": [*reds, *stops], "cmin": low, "cmax": high}


def _few(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" +{len(names) - most}" if len(names) > most else "")


def _scatter(points: list[Any], mode: str) -> dict[str, Any]:
    return {"type": "scatter", "mode": mode, "x": [x for x, _ in points], "y": [y for _, y in points]}
