"""Panels as plotly figures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.style import ALARM, MUTED, RULE, Figure, faded, layout, plain, prefixed
from hub_mosaik.results.report.traces import Panel, Trace
from hub_mosaik.values import Array

PANEL_HEIGHT = 240


def shown(panels: Iterable[Panel], digest: Digest) -> list[Panel]:
    """Without the traces that show nothing, and the panels that this leaves empty."""
    thinned = (replace(p, traces=[trace for trace in p.traces if digest.shows(trace.series)]) for p in panels)
    return [panel for panel in thinned if panel.traces and not _is_a_constant(panel, digest)]


def _is_a_constant(panel: Panel, digest: Digest) -> bool:
    """Whether it shows only a parameter, such as a fixed COP, or a reading that is always zero."""
    flat = all(np.ptp(digest.points[trace.series]) < 1e-9 for trace in panel.traces)
    zero = not any(digest.points[trace.series].any() for trace in panel.traces)
    return panel.topic == "stores" and (
        (flat and not panel.unit) or (zero and panel.title.endswith("in a step"))
    )


def unit_of(panel: Panel, digest: Digest) -> tuple[str, float]:
    """As `prefixed` gives it for the panel's largest value. Areas count by the height of their stack."""
    heights: dict[object, Array] = {}
    for trace in panel.traces:
        stack = trace.series.sign if trace.style == "area" else trace
        heights[stack] = heights.get(stack, 0.0) + np.abs(np.nan_to_num(digest.points[trace.series]))
    return prefixed(panel.unit, max(float(height.max()) for height in heights.values()))


def limit_marks(limits: Sequence[float], axis: str) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The shapes and the annotations."""
    line = {"type": "line", "x0": 0, "x1": 1, "line": {"color": ALARM, "width": 1, "dash": "dash"}}
    label = {"x": 1, "xanchor": "right", "yanchor": "bottom", "borderpad": 0, "showarrow": False}
    on, font = {"xref": "paper", "yref": axis}, {"size": 11, "color": ALARM}
    return (
        [{**line, **on, "y0": limit, "y1": limit} for limit in limits],
        [{**label, **on, "y": limit, "text": f"limit {limit:g}", "font": font} for limit in limits],
    )


def look(trace: Trace) -> dict[str, Any]:
    """A plotly trace, all but its points."""
    line = {
        "color": trace.colour,
        "width": 0 if trace.style == "area" else 1.5,
        "shape": "linear" if trace.style == "state" else "hv",
        "dash": "dot" if trace.style == "dashed" else "solid",
    }
    area = {"stackgroup": "in" if trace.series.sign > 0 else "out", "fillcolor": faded(trace.colour, 0.9)}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": plain(trace.label),
        "line": line,
        "yhoverformat": ",.5~r",
        **(area if trace.style == "area" else {}),
    }


def frame(panels: Sequence[Panel], digest: Digest, gap_px: int = 0) -> dict[str, Any]:
    """The layout of panels that stand above each other, on one time axis."""
    height = len(panels) * (PANEL_HEIGHT + gap_px)
    margin = {"l": 52, "r": 8, "t": 16, "b": 44}
    made = layout(height, hovermode="x unified", margin=margin, shapes=[], annotations=[])
    for row, panel in enumerate(panels):
        axis, top = _axis(row), 1 - row / len(panels)
        made[f"yaxis{axis}"] = {
            "domain": [max(0.0, top - 1 / len(panels)), top - gap_px / height],
            "gridcolor": RULE,
            "zerolinecolor": MUTED,
            "fixedrange": True,
            "automargin": True,
            "exponentformat": "none",
            "ticksuffix": " ",
        }
        if not any(np.any(digest.points[trace.series]) for trace in panel.traces):
            made[f"yaxis{axis}"]["range"] = [-1, 1]
        lines, labels = limit_marks(panel.limits, f"y{axis}")
        made["shapes"] += lines
        made["annotations"] += labels
    made["xaxis"] = {
        "type": "date",
        "gridcolor": RULE,
        "ticks": "outside",
        "tickcolor": RULE,
        "anchor": f"y{_axis(len(panels) - 1)}",
    }
    return made


def stacked(panels: Sequence[Panel], digest: Digest) -> Figure:
    """One figure that stands alone, with titles, legends and points. Callers add to it in kW and kWh."""
    made: dict[str, Any] = frame(panels, digest, gap_px=36) | {"showlegend": True}
    data = []
    for row, panel in enumerate(panels):
        axis = _axis(row)
        top = made[f"yaxis{axis}"]["domain"][1]
        title = f"<b>{plain(panel.title)}</b> {plain(panel.unit)}"
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
        made["annotations"].append({"text": title, "showarrow": False, **place})
        made[f"legend{axis}"] = {"y": top, "yanchor": "top", "tracegroupgap": 0, "traceorder": "normal"}
        labels = [trace.label for trace in panel.traces]
        for index, trace in enumerate(panel.traces):
            legend = {
                "legend": f"legend{axis}",
                "legendgroup": f"{row} {trace.label}",
                "showlegend": labels.index(trace.label) == index,
            }
            data.append({**look(trace), **_points(trace, digest), **legend, "yaxis": f"y{axis}"})
    return {"data": data, "layout": made}


def _axis(row: int) -> str:
    return str(row + 1) if row else ""


def _points(trace: Trace, digest: Digest) -> dict[str, Any]:
    """report.js places its points by the same rules."""
    values, edges = digest.points[trace.series], digest.edges
    if trace.style != "state":
        return {"x": edges, "y": np.append(values, values[-1])}
    if trace.series.cumulative:
        return {"x": edges[1:], "y": values}
    return {"x": edges[1:] - pd.Timedelta(seconds=(digest.size - 1) * digest.step_s / 2), "y": values}
