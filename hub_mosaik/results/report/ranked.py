"""Plots whose values are sorted by size: duration curves, and the hubs' costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.style import MUTED, PALETTE, RULE, Figure, layout, plain
from hub_mosaik.results.report.timeplot import limit_marks
from hub_mosaik.results.report.traces import Panel

_POINTS = 150
_MOST_NAMES = 60
_MARGIN = {"l": 52, "r": 8, "t": 16, "b": 34}
_Y_AXIS = {
    "gridcolor": RULE,
    "zerolinecolor": MUTED,
    "fixedrange": True,
    "automargin": True,
    "ticksuffix": " ",
}


class Ranked(NamedTuple):
    title: str
    unit: str
    trace: dict[str, Any]
    layout: dict[str, Any]


def duration_curve(panel: Panel, digest: Digest) -> Ranked:
    """The worst steps come first. The points lie closest at both ends, and each is a step's own value."""
    series = panel.traces[0].series
    values = digest.sorted[series] if series.across == "min" else digest.sorted[series][::-1]
    ends = np.rint(np.geomspace(1, len(values), _POINTS)).astype(int) - 1
    ranks = np.unique(
        [*ends, *(len(values) - 1 - ends), *np.linspace(0, len(values) - 1, _POINTS, dtype=int)]
    )
    hours = np.append(ranks, len(values)) * digest.step_s / 3600
    trace = {
        "type": "scatter",
        "mode": "lines",
        "x": hours.round(4).tolist(),
        "y": values[np.append(ranks, -1)].round(6).tolist(),
        "line": {"color": PALETTE[0], "width": 2, "shape": "hv"},
        "yhoverformat": ",.5~r",
    }
    across = {
        "gridcolor": RULE,
        "ticksuffix": " h",
        "ticks": "outside",
        "tickcolor": RULE,
        "exponentformat": "none",
        "zeroline": False,
    }
    made = layout(240, margin=_MARGIN, hovermode="x unified", xaxis=across, yaxis=_Y_AXIS)
    made["shapes"], made["annotations"] = limit_marks(panel.limits, "y")
    return Ranked(panel.title, panel.unit, trace, made)


def cost_columns(reader: Reader) -> dict[str, list[str]]:
    """For each hub with a meter of its own: its bills, and its devices' own costs."""
    recorded, found = set(reader.columns), {}
    for hub, spec in reader.system["hubs"].items():
        if bills := [
            at for name in reader.system["supplies"] if (at := f"supply.{name}.{hub}.cost") in recorded
        ]:
            found[hub] = bills + [at for name in spec["devices"] if (at := f"{hub}.{name}.cost") in recorded]
    return found


def hub_costs(columns: Mapping[str, list[str]], digest: Digest) -> dict[str, float]:
    """The dearest comes first."""
    costs = {hub: round(sum(digest.sums[column] for column in own), 6) for hub, own in columns.items()}
    return dict(sorted(costs.items(), key=lambda item: -item[1]))


def cost_bars(costs: Mapping[str, float], currency: str) -> Ranked:
    trace = {
        "type": "bar",
        "x": [plain(hub) for hub in costs],
        "y": list(costs.values()),
        "marker": {"color": PALETTE[0]},
        "yhoverformat": ",.2f",
    }
    across = {
        "type": "category",
        "showgrid": False,
        "automargin": True,
        "showticklabels": len(costs) <= _MOST_NAMES,
    }
    made = layout(300, margin=_MARGIN | {"b": 8}, hovermode="x unified", xaxis=across, yaxis=_Y_AXIS)
    return Ranked("Cost of the whole run", currency, trace, made)


def above_each_other(plots: list[Ranked]) -> Figure:
    """One figure that stands alone."""
    height = sum(plot.layout["height"] + 40 for plot in plots)
    made = layout(height, margin=_MARGIN | {"t": 28}, hovermode="x unified", shapes=[], annotations=[])
    made["grid"] = {"rows": len(plots), "columns": 1, "pattern": "independent"}
    data = []
    for row, (title, unit, trace, own) in enumerate(plots):
        axis = str(row + 1) if row else ""
        made |= {f"xaxis{axis}": own["xaxis"], f"yaxis{axis}": own["yaxis"]}
        for key in ("shapes", "annotations"):
            made[key] += [mark | {"yref": f"y{axis}"} for mark in own.get(key, ())]
        place = {
            "xref": "paper",
            "yref": f"y{axis} domain",
            "x": 0,
            "y": 1,
            "xanchor": "left",
            "yanchor": "bottom",
        }
        made["annotations"].append(
            {"text": f"<b>{plain(title)}</b> {plain(unit)}", "showarrow": False, **place}
        )
        data.append(trace | {"name": plain(title), "xaxis": f"x{axis}", "yaxis": f"y{axis}"})
    return {"data": data, "layout": made}
