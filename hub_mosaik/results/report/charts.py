"""One run's plots as the data that report.js draws."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hub_mosaik.results.headline import HEAT
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.diagrams import diagram, network_columns
from hub_mosaik.results.report.digest import Digest, Series
from hub_mosaik.results.report.panels import PanelCatalogue
from hub_mosaik.results.report.plots import MOST_POINTS
from hub_mosaik.results.report.ranked import Ranked, cost_bars, cost_columns, duration_curve, hub_costs
from hub_mosaik.results.report.sankey import sankey
from hub_mosaik.results.report.style import INK, Figure, prefixed
from hub_mosaik.results.report.timeplot import frame, look, shown, unit_of
from hub_mosaik.results.report.traces import Panel, Trace
from hub_mosaik.values import Array

_MISSING = 65535
_MARGINS = "Each {0} has the colour of its least margin to its own {1} limit, and is red if it broke it. "
_UNLIMITED = "White has no limit. If none has one, the colour is the lowest {}. Squares are sources. "
_PIPES = "Pipes with a limit are orange from 80 % of it, and red above it."
_CAPTIONS = {
    "grid": _MARGINS.format("bus", "voltage")
    + "Branches are dark from 50 % of their limit, orange from 80 % "
    "and red above it. Two rings are a transformer, and a square is a slack.",
    "gas": _MARGINS.format("node", "pressure") + _UNLIMITED.format("pressure") + _PIPES,
    HEAT: _MARGINS.format("consumer", "temperature") + _UNLIMITED.format("supply temperature") + _PIPES,
}


def charts_of(reader: Reader, hubs: Sequence[str], most_values: int, *, compared: bool) -> dict[str, Any]:
    """With a view of all hubs together, and one for each of `hubs`. Runs share the `overlaid` charts."""
    panels = PanelCatalogue(reader)
    views = {hub: panels.of_hub(hub) for hub in (None, *hubs)}
    shared = panels.of_system()
    keys, billed = list(panels.networks.key_figures()), cost_columns(reader)
    so_far = Trace("", panels.cost_so_far(), INK, "state")
    cost = Panel("compare", "Cost so far", reader.summary["currency"], [so_far])
    every = [*keys, cost, *shared, *(panel for view in views.values() for panel in view)]
    wanted = {trace.series for panel in every for trace in panel.traces}
    # Most flows go one way only, and their other half is not stored.
    stored = sum(0.5 if series.sign else 1.0 for series in wanted)
    most_points = min(MOST_POINTS, max(int(most_values / stored), 50))
    watched = [*network_columns(reader), *(column for own in billed.values() for column in own)]
    digest = Digest(reader, wanted, most_points, watched)
    used: dict[Series, int] = {}

    def over_time(chosen: list[Panel]) -> list[dict[str, Any]]:
        return [_time_chart(panel, digest, used) for panel in shown(chosen, digest)]

    def flows(hub: str | None) -> list[dict[str, Any]]:
        return _still("flows", "", sankey(panels.flows(hub), digest), "Energy over the whole run.")

    maps = [
        chart
        for name, caption in _CAPTIONS.items()
        for chart in _still(name, "The worst of the whole run", diagram(name, reader, digest), caption)
    ]
    ranked = [_ranked_chart("duration", duration_curve(panel, digest)) for panel in shown(keys, digest)]
    costs = hub_costs(billed, digest)
    if len(costs) > 1:
        ranked.append(_ranked_chart("households", cost_bars(costs, reader.summary["currency"])))
    return {
        "views": [{"hub": hub, "charts": [*flows(hub), *over_time(view)]} for hub, view in views.items()],
        "shared": [*maps, *over_time(shared)],
        "overlaid": [*over_time([*keys, cost] if compared else []), *ranked],
        "billed": [[hub, ", ".join(reader.system["hubs"][hub]["devices"])] for hub in costs],
        "series": [_packed(digest.points[series]) for series in used],
        "edges": np.diff(digest.edges.as_unit("s").asi8, prepend=0).tolist(),
        "step_s": digest.step_s,
        "span_s": digest.step_s * digest.size,
    }


def _still(topic: str, title: str, figure: Figure | None, caption: str) -> list[dict[str, Any]]:
    return [] if figure is None else [{"topic": topic, "title": title, "caption": caption, **figure}]


def _ranked_chart(topic: str, plot: Ranked) -> dict[str, Any]:
    unit, per = prefixed(plot.unit, max(map(abs, plot.trace["y"])))
    described = {"topic": topic, "title": plot.title, "unit": unit, "per": per}
    return {**described, "lines": [{"look": plot.trace, "style": "steps"}], "layout": plot.layout}


def _time_chart(panel: Panel, digest: Digest, used: dict[Series, int]) -> dict[str, Any]:
    lines = [
        {
            "label": trace.label,
            "look": look(trace),
            "style": trace.style,
            "series": used.setdefault(trace.series, len(used)),
            "over_time": trace.series.over_time,
        }
        for trace in panel.traces
    ]
    unit, per = unit_of(panel, digest)
    described = {"topic": panel.topic, "title": panel.title, "unit": unit, "per": per, "timed": True}
    return {**described, "lines": lines, "layout": frame([panel], digest)}


def _packed(values: Array) -> dict[str, Any]:
    """Two bytes a value: value = (offset + code) · 10^exponent, to within 1/13,000 of their range."""
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    reach = max(high - low, abs(high) / 100, 1e-6)
    exponent = math.ceil(math.log10(reach / (_MISSING - 2)))
    offset = round(low / 10.0**exponent)
    codes = np.where(known, np.rint(values / 10.0**exponent) - offset, _MISSING).astype("<u2")
    return {"exponent": exponent, "offset": offset, "codes": base64.b64encode(codes.tobytes()).decode()}
