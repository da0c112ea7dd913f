"""The energy that flowed between carriers and devices, as a Sankey diagram."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.panels import FED_BACK
from hub_mosaik.results.report.style import INK, SOLD, Figure, carrier_colour, faded, layout, plain
from hub_mosaik.results.report.traces import Trace
from hub_mosaik.results.text import scaled


class _Band(NamedTuple):
    carrier: str
    energy_kwh: float
    """Positive into the carrier's balance."""
    colour: str


def sankey(flows: Mapping[str, list[Trace]], digest: Digest) -> Figure | None:
    """What would close a loop, as a store does, gets one node for what it takes and one for what it gives."""
    by_label: defaultdict[str, list[_Band]] = defaultdict(list)
    for carrier, traces in flows.items():
        for trace in traces:
            if digest.shows(trace.series):
                by_label[trace.label].append(_Band(carrier, digest.energy_kwh[trace.series], trace.colour))
    if not by_label:
        return None
    nodes: dict[tuple[str, str], tuple[int, str]] = {}  # by kind and label: the position and the colour

    def node(kind: str, label: str, colour: str) -> int:
        return nodes.setdefault((kind, label), (len(nodes), colour))[0]

    links = []
    becomes: defaultdict[str, set[str]] = defaultdict(set)
    for label, own in by_label.items():
        taken = {flow.carrier for flow in own if flow.energy_kwh < 0}
        given = {flow.carrier for flow in own if flow.energy_kwh > 0}
        loops = bool(taken & _reached(given, becomes))
        # These rows stand for one thing in each carrier; they turn none into another.
        apart = label in ("exchange", FED_BACK, "unserved", "spilled")
        for carrier in () if loops or apart else taken:
            becomes[carrier] |= given
        for carrier, energy_kwh, colour in own:
            if label in ("exchange", FED_BACK):
                name = f"{carrier} {'taken' if energy_kwh > 0 else 'fed back'}"
            else:
                name = f"{'from' if energy_kwh > 0 else 'to'} {label}" if loops else label
            tint = carrier_colour(carrier, list(flows))
            ends = node("device", name, colour), node("carrier", carrier, tint)
            band = faded(SOLD if colour == SOLD else tint, 0.3)
            links.append((*(ends if energy_kwh > 0 else ends[::-1]), abs(energy_kwh), band))
    through_kwh = np.zeros((2, len(nodes)))
    for source, target, energy_kwh, _ in links:
        through_kwh[[0, 1], [source, target]] += energy_kwh
    names = [f"<b>{plain(name)}</b>" if kind == "carrier" else plain(name) for kind, name in nodes]
    amounts = [
        " → ".join(dict.fromkeys(scaled(energy_kwh, "kWh") for energy_kwh in (taken, given) if energy_kwh))
        for given, taken in through_kwh.T
    ]
    diagram = {
        "type": "sankey",
        "valueformat": ",.4~r",
        "valuesuffix": " kWh",
        "textfont": {"color": INK, "size": 12},
        "node": {
            "label": [f"{name}<br>{amount}" for name, amount in zip(names, amounts, strict=True)],
            "customdata": names,
            "hovertemplate": "%{label}<extra></extra>",
            "color": [colour for _, colour in nodes.values()],
            "pad": 30,
            "align": "center",
            "thickness": 12,
            "line": {"width": 0},
        },
        "link": dict(zip(("source", "target", "value", "color"), zip(*links, strict=True), strict=True))
        | {"hovertemplate": "%{source.customdata} to %{target.customdata}<extra>%{value}</extra>"},
    }
    margin = {"l": 8, "r": 8, "t": 18, "b": 20}
    return {"data": [diagram], "layout": layout(min(max(360, 27 * len(nodes)), 1100), margin=margin)}


def _reached(carriers: set[str], becomes: Mapping[str, set[str]]) -> set[str]:
    further = carriers.union(*(becomes.get(carrier, ()) for carrier in carriers))
    return carriers if further == carriers else _reached(further, becomes)
