"""The report's plots one by one, for notebooks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hub_mosaik.errors import ResultsError, hint
from hub_mosaik.results.reader import AnyResults, Reader
from hub_mosaik.results.report.diagrams import diagram, network_columns
from hub_mosaik.results.report.digest import Digest
from hub_mosaik.results.report.panels import PanelCatalogue
from hub_mosaik.results.report.ranked import (
    above_each_other,
    cost_bars,
    cost_columns,
    duration_curve,
    hub_costs,
)
from hub_mosaik.results.report.sankey import sankey
from hub_mosaik.results.report.style import Figure
from hub_mosaik.results.report.timeplot import shown, stacked

if TYPE_CHECKING:
    from plotly import graph_objects

_OF_A_HUB = ("flows", "dispatch", "stores")
_OF_NETWORKS = (
    "grid",
    "grid_diagram",
    "gas",
    "gas_diagram",
    "heat_network",
    "heat_network_diagram",
    "duration",
)
_NAMES = (*_OF_A_HUB, *_OF_NETWORKS, "households", "boreholes", "emissions", "plan")
MOST_POINTS = 9000
"""A leap year of hours fits."""


def plot(results: AnyResults, name: str, hub: str | None = None) -> graph_objects.Figure:
    """One of the report's plots, of results or a results folder. docs/report.md lists the names.

    `flows`, `dispatch` and `stores` are of one `hub`, or else of all together.
    """
    from plotly import graph_objects

    reader = Reader(results)
    if name not in _NAMES:
        raise ResultsError(f"there is no plot '{name}'{hint(name, _NAMES)}")
    if hub is not None and name not in _OF_A_HUB:
        raise ResultsError(f"the plot '{name}' is of the whole system, and takes no hub")
    if hub is not None and hub not in reader.system["hubs"]:
        raise ResultsError(f"there is no hub '{hub}'{hint(hub, reader.system['hubs'])}")
    figure = _figure(reader, name, hub) if reader.steps else None
    if figure is None:
        raise ResultsError(f"these results have nothing to show in the plot '{name}'")
    return graph_objects.Figure(figure["data"], {**figure["layout"], "template": "none"})


def _figure(reader: Reader, name: str, hub: str | None) -> Figure | None:
    if name.endswith("_diagram"):
        return diagram(name.removesuffix("_diagram"), reader, Digest(reader, [], 1, network_columns(reader)))
    if name == "households":
        billed = cost_columns(reader)
        digest = Digest(reader, [], 1, (column for own in billed.values() for column in own))
        return (
            above_each_other([cost_bars(hub_costs(billed, digest), reader.summary["currency"])])
            if billed
            else None
        )
    panels = PanelCatalogue(reader)
    if name == "duration":
        keys = list(panels.networks.key_figures())
        digest = Digest(reader, (panel.traces[0].series for panel in keys), 1)
        curves = [duration_curve(panel, digest) for panel in shown(keys, digest)]
        return above_each_other(curves) if curves else None
    if name == "flows":
        flows = panels.flows(hub)
        return sankey(flows, Digest(reader, (trace.series for own in flows.values() for trace in own), 1))
    chosen = [panel for panel in (*panels.of_hub(hub), *panels.of_system()) if panel.topic == name]
    digest = Digest(reader, (trace.series for panel in chosen for trace in panel.traces), MOST_POINTS)
    chosen = shown(chosen, digest)
    return stacked(chosen, digest) if chosen else None
