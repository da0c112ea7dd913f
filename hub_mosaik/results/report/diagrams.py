"""A network as a diagram, coloured by the worst that the run saw at each place."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.style import ALARM, INK, MUTED, Figure, layout, plain

_Places = dict[str, tuple[float, float]]
_MOST_LABELS = 30
# Up to which share of its limit a branch gets which colour and width.
_LOADINGS = ((0.5, "#b8c2cc", 1.5), (0.8, "#616e7c", 2.5), (1.001, "#f28e2b", 3.5), (math.inf, ALARM, 4.5))
_VOLTAGE_SCALE = [[0, "#b2182b"], [0.35, "#f9b86b"], [0.5, "#f4f4f0"], [0.65, "#8fc1de"], [1, "#313695"]]
_PRESSURE_SCALE = [[0, "#b2182b"], [0.3, "#f9b86b"], [0.6, "#f4f4f0"], [1, "#4e79a7"]]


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
    """Of `grid` or `gas`; None if the run recorded no such network."""
    network, limits = reader.system["networks"].get(name), reader.system["limits"]
    ranges = {} if network is None else _ranges(network, digest)
    if network is None or not any(node["column"] in ranges for node in network["nodes"].values()):
        return None
    nodes, edges = network["nodes"], network["edges"]
    mapped = {key: tuple(node["xy"]) for key, node in nodes.items() if node["xy"]}
    to_scale = len(mapped) == len(nodes) and 2 * len(set(mapped.values())) > len(nodes)
    places = mapped if to_scale else _tree(nodes, edges)
    data = [*_edges(edges, places, ranges, limits), _nodes(name, nodes, places, ranges, limits)]
    rows = len({y for _, y in places.values()})
    hidden = {"visible": False}
    left, right = (pick(x for x, _ in places.values()) for pick in (min, max))
    room = (right - left or 1) * 0.08  # for the labels, which plotly leaves none for
    across = {**hidden, "range": [left - room, right + 2 * room]}
    height = min(max(100 + 40 * rows, 200), 560)
    return {"data": data, "layout": layout(height, xaxis=across, yaxis=hidden, hovermode="closest")}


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


def _edges(
    edges: list[dict[str, Any]], places: _Places, ranges: Mapping[str, Any], limits: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """One trace for each class of loading, since a trace a branch would be slow in a large grid."""
    paths: defaultdict[tuple[str, float], list[tuple[float | None, float | None]]] = defaultdict(list)
    middles, texts = [], []
    for edge in edges:
        start, end = (places[key] for key in edge["ends"])
        peak = max(map(abs, ranges.get(edge["column"], [0.0])))
        limit = limits.get(edge["column"], [None, None])[1]
        share = peak / limit if limit else 0.0
        paths[next(kind[1:] for kind in _LOADINGS if share <= kind[0])] += [start, end, (None, None)]
        if edge["column"] in ranges:
            middles.append(((start[0] + end[0]) / 2, (start[1] + end[1]) / 2))
            unit = "kW" if edge["column"].endswith("_kw") else "%"
            texts.append(f"{plain(edge['name'])}<br>up to {peak:,.1f} {unit}")
    for (colour, width), points in sorted(paths.items(), key=lambda item: item[0][1]):
        yield {**_scatter(points, "lines"), "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
    if middles:
        yield {
            **_scatter(middles, "markers"),
            "marker": {"opacity": 0},
            "hovertext": texts,
            "hoverinfo": "text",
        }


def _nodes(
    name: str, nodes: Mapping[str, Any], places: _Places, ranges: Mapping[str, Any], limits: Mapping[str, Any]
) -> dict[str, Any]:
    live = {key: node for key, node in nodes.items() if node["column"] in ranges}
    spans = [ranges[node["column"]] for node in live.values()]
    bounds = [limits.get(node["column"], [None, None]) for node in live.values()]
    if name == "grid":
        unit, worst = "pu", [max(span, key=lambda value: abs(value - 1)) for span in spans]
        allowed = min(
            (abs(bound - 1) for pair in bounds for bound in pair if bound and bound != 1), default=0.1
        )
        reach = max(allowed, *(abs(value - 1) for value in worst))
        scale = {"colorscale": _VOLTAGE_SCALE, "cmin": 1 - reach, "cmax": 1 + reach}
    else:
        unit, worst = "bar", [low for low, _ in spans]
        floor = min([*worst, *(low for low, _ in bounds if low)])
        scale = {"colorscale": _PRESSURE_SCALE, "cmin": floor, "cmax": max(*worst, floor + 1e-3)}
    broken = [
        low < (bound[0] or 0.0) - 1e-4 or high > (bound[1] or math.inf) + 1e-4
        for (low, high), bound in zip(spans, bounds, strict=True)
    ]
    labels = [node["name"] if name == "gas" else _few(node["hubs"], 1) for node in live.values()]
    size = 14 if len(live) <= 20 else 10 if len(live) <= 200 else 5
    return {
        **_scatter([places[key] for key in live], "markers+text"),
        "text": [plain(label) for label in labels] if sum(map(bool, labels)) <= _MOST_LABELS else "",
        "textposition": "middle right" if all(node["xy"] for node in live.values()) else "top center",
        "textfont": {"size": 11, "color": INK},
        "cliponaxis": False,
        "hoverinfo": "text",
        "hovertext": [
            f"{plain(node['name'])}<br>{low:.4f} to {high:.4f} {unit}<br>{plain(_few(node['hubs'], 6))}"
            for node, (low, high) in zip(live.values(), spans, strict=True)
        ],
        "marker": {
            **scale,
            "color": worst,
            "opacity": 1,
            "size": [max(size, 14) if node["source"] else size for node in live.values()],
            "symbol": ["square" if node["source"] else "circle" for node in live.values()],
            "line": {
                "color": [ALARM if bad else MUTED for bad in broken],
                "width": [size / 4 if bad else 1 if size > 5 else 0.2 for bad in broken],
            },
            "colorbar": {"title": {"text": unit}, "thickness": 10, "outlinewidth": 0},
        },
    }


def _few(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" +{len(names) - most}" if len(names) > most else "")


def _scatter(points: list[Any], mode: str) -> dict[str, Any]:
    return {"type": "scatter", "mode": mode, "x": [x for x, _ in points], "y": [y for _, y in points]}
