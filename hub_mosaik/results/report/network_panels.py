"""The networks' plots over time. A limit is drawn only with the places that it applies to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hub_mosaik.results.headline import HEAT, import_columns
from hub_mosaik.results.limits_reached import Bounds, bounds_of, source_columns
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Series
from hub_mosaik.results.report.style import BOUGHT, INK, LOST, MUTED, PALETTE, SOLD
from hub_mosaik.results.report.traces import Panel, Trace, each_or_range, highest_and_lowest, like

_MOST_GROUPS = 3
_WAYS: Any = (("import", "max", 1, BOUGHT), ("export", "min", -1, SOLD))
"""A point that stands for several steps shows their peak."""
_BY_PHASE: Any = (("highest", "max", "dashed"), ("lowest", "min", "steps"))


class NetworkPanels:
    def __init__(self, reader: Reader) -> None:
        self._system, networks = reader.system, reader.system["networks"]
        self._imports = tuple(import_columns(reader.system, reader.columns))
        self._grid, self._gas = like(reader.columns, "grid."), like(reader.columns, "gas.")
        self._heat = like(reader.columns, f"{HEAT}.") if HEAT in networks else []
        self._sources = source_columns(reader.system)

    def grid(self) -> Iterator[Panel]:
        yield from self._limited("grid", "Voltage", "pu", like(self._grid, "", ".vm_pu"), _voltages)
        unbalances = like(self._grid, "", ".unbalance_percent")
        yield from self._limited(
            "grid", "Voltage unbalance", "%", unbalances, lambda own: highest_and_lowest(own, " bus")[:1]
        )
        loadings = like(self._grid, "", ".loading_percent")
        yield from self._limited("grid", "Loading", "%", loadings, _most_loaded)
        slack = [
            Trace(label, Series((column,), across, sign=sign), colour, "area")
            for column in like(self._grid, "grid.slack_kw")
            for label, across, sign, colour in _WAYS
        ]
        yield Panel("grid", "Power at the slack", "kW", slack)
        held = {
            "loads dimmed": ("grid.dimmed_kw", PALETTE[3]),
            "feed-in capped": ("grid.capped_kw", PALETTE[4]),
        }
        yield Panel("grid", "Held back by the operator", "kW", _traces(self._grid, held, flows=True))

    def gas(self) -> Iterator[Panel]:
        yield from self._limited(
            "gas", "Gas pressure", "bar", like(self._gas, "gas.node.", "_bar"), self._nodes
        )
        packed = like(self._gas, "gas.line_pack_kwh")
        yield Panel(
            "gas", "Line pack", "kWh", [Trace("all pipes", Series((at,)), INK, "state") for at in packed]
        )

    def heat(self) -> Iterator[Panel]:
        def own(**lines: tuple[str, str]) -> dict[str, tuple[str, str]]:
            return {
                label.replace("_", " "): (f"{HEAT}.{key}", colour) for label, (key, colour) in lines.items()
            }

        heat, nodes = self._heat, f"{HEAT}.node."
        leaving = _traces(heat, own(set_at_the_sources=("supply_c", INK)), style="dashed")
        supplies = like(heat, nodes, ".supply_c")
        yield from self._limited(
            HEAT, "Supply temperature", "°C", supplies, lambda at: self._nodes(at) + leaving
        )
        yield Panel(HEAT, "Return temperature", "°C", self._nodes(like(heat, nodes, ".return_c")))
        if limited := [at for at in like(heat, f"{HEAT}.pipe.") if _given(bounds_of(self._system, at))]:
            yield self._margin(HEAT, "Flow", "kg/s", limited)
        flows = own(fed_in=("fed_kw", PALETTE[1]), delivered=("delivered_kw", PALETTE[0]))
        yield Panel(HEAT, "Heat fed in and delivered", "kW", _traces(heat, flows))
        spent = own(lost_to_the_ground=("loss_kw", LOST), pumping=("pump_kw", PALETTE[0]))
        yield Panel(HEAT, "Losses and pumping", "kW", _traces(heat, spent))
        content = _traces(heat, own(water_and_walls=("content_kwh", INK)), style="state")
        yield Panel(HEAT, "Heat in the pipes", "kWh", content)

    def heat_kept(self) -> Iterator[Trace]:
        """What the hubs feed into the heat network and do not get back, as parts of their balance."""
        for label, key, colour in (("network losses", "loss_kw", LOST), ("pipes", "stored_kw", MUTED)):
            if (column := f"{HEAT}.{key}") in self._heat:
                yield from (
                    Trace(label, Series((), minus=(column,), sign=sign), colour, "area") for sign in (-1, 1)
                )

    def key_figures(self) -> Iterator[Panel]:
        """Those by which runs are compared, and which have duration curves. Each has one trace."""
        voltages = like(self._grid, "", ".vm_pu")
        for title, unit, columns, across in (
            ("Highest line loading", "%", like(self._grid, "grid.line."), "max"),
            ("Highest transformer loading", "%", like(self._grid, "grid.trafo"), "max"),
            ("Lowest voltage", "pu", voltages, "min"),
            ("Highest voltage", "pu", voltages, "max"),
            ("Lowest gas pressure", "bar", like(self._gas, "gas.node.", "_bar"), "min"),
            ("Lowest supply temperature", "°C", like(self._heat, f"{HEAT}.node.", ".supply_c"), "min"),
        ):
            groups = self._groups(columns, side=int(across == "max"))
            if len(groups) > 1:  # where others have a limit, the places without one decide nothing
                groups.pop((None, None), None)
            for bounds, own in (groups if len(groups) <= _MOST_GROUPS else {(None, None): columns}).items():
                series = Series(tuple(own), "max" if across == "max" else "min", ranked=True)
                named = _named(title, bounds) if 1 < len(groups) <= _MOST_GROUPS else title
                yield Panel("compare", named, unit, [Trace("", series, INK)], _given(bounds))
        if self._imports:
            total = Series(self._imports, "sum" if self._imports[1:] else "max", ranked=True)
            yield Panel("compare", "Import of electricity", "kW", [Trace("", total, INK)])

    def _nodes(self, columns: list[str]) -> list[Trace]:
        """In a small network, a node has the same colour in every plot."""
        traces = each_or_range({column.split(".")[2]: column for column in columns}, " node")
        names = (
            list(self._system["networks"].get(columns[0].partition(".")[0], {}).get("nodes", ()))
            if columns
            else []
        )
        if len(names) > len(PALETTE):
            return traces
        colours = dict(zip(names, PALETTE, strict=False))
        return [replace(trace, colour=colours.get(trace.label, trace.colour)) for trace in traces]

    def _groups(self, columns: Sequence[str], side: int | None = None) -> dict[Bounds, list[str]]:
        """By their limits, or those on one side, the largest first. Sources alone make no group."""
        groups: defaultdict[Bounds, list[str]] = defaultdict(list)
        for column in columns:
            low, high = bounds_of(self._system, column)
            groups[None if side == 1 else low, None if side == 0 else high].append(column)
        fed = {bounds: own for bounds, own in groups.items() if not self._sources.issuperset(own)}
        return dict(sorted((fed or groups).items(), key=lambda group: (not _given(group[0]), -len(group[1]))))

    def _limited(
        self,
        topic: str,
        title: str,
        unit: str,
        columns: list[str],
        traces: Callable[[list[str]], list[Trace]],
    ) -> Iterator[Panel]:
        """One panel for each set of limits. Where there are many, one for all and one for the margin."""
        groups = self._groups(columns)
        if len(groups) <= _MOST_GROUPS:
            for bounds, own in groups.items():
                named = _named(title, bounds) if len(groups) > 1 else title
                yield Panel(topic, named, unit, traces(own), _given(bounds))
            return
        yield Panel(topic, title, unit, traces(columns))
        yield self._margin(topic, title, unit, columns)

    def _margin(self, topic: str, title: str, unit: str, columns: list[str]) -> Panel:
        margin = Series(tuple(columns), "min", within=tuple(bounds_of(self._system, at) for at in columns))
        least = Trace("least margin", margin, INK)
        return Panel(
            topic, f"{title}: margin to each place's own limit", unit.replace("°C", "K"), [least], (0.0,)
        )


def _given(bounds: Bounds) -> tuple[float, ...]:
    return tuple(bound for bound in bounds if bound is not None)


def _named(title: str, bounds: Bounds) -> str:
    """The unit follows the title."""
    limits = " and ".join(f"{bound:g}" for bound in _given(bounds))
    if not limits:
        return f"{title}, where there is no limit"
    return f"{title}, where the limit{'s are' if None not in bounds else ' is'} {limits}"


def _traces(
    recorded: list[str], lines: Mapping[str, tuple[str, str]], style: Any = "steps", *, flows: bool = False
) -> list[Trace]:
    """`lines` has a column and a colour by label. Flows are stacked, and hidden if they never flow."""
    return [
        Trace(label, Series((column,), sign=int(flows)), colour, "area" if flows else style)
        for label, (column, colour) in lines.items()
        if column in recorded
    ]


def _voltages(columns: list[str]) -> list[Trace]:
    by_phase = [
        Trace(f"{word} of phase {phase}", Series(tuple(own), across), colour, style)
        for phase, colour in zip("123", PALETTE, strict=False)
        if (own := [name for name in columns if name.split(".")[3] == phase])
        for word, across, style in _BY_PHASE
    ]
    return by_phase or highest_and_lowest(columns, " bus")


def _most_loaded(columns: list[str]) -> list[Trace]:
    kinds = {"line": like(columns, "grid.line."), "transformer": like(columns, "grid.trafo")}
    return [
        Trace(f"most loaded {kind}", Series(tuple(own), "max"), colour)
        for (kind, own), colour in zip(kinds.items(), PALETTE, strict=False)
        if own
    ]
