"""Which plots over time a run has. They follow from its columns' names, whatever the devices are."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Series
from hub_mosaik.results.report.network_panels import NetworkPanels
from hub_mosaik.results.report.style import ALARM, BOUGHT, INK, MUTED, PALETTE, SOLD, split_unit
from hub_mosaik.results.report.traces import Panel, Trace, each_or_range, like

FED_BACK = "fed back"
"""The negative part of a hub's exchange."""
_MOST_NAMES = 20
_FIXED_COLOURS = {
    "unserved": ALARM,
    "spilled": "#c51b8a",
    "exchange": BOUGHT,
    FED_BACK: SOLD,
    "links": "#cbb89d",
}
_IN_A_STEP = ("curtailed_kwh", "unserved_kwh")
_QUANTITIES = {"°C": "temperature", "kW": "power", "kWh": "energy", "bar": "pressure", "kg": "mass"}


class PanelCatalogue:
    """Wherever a `hub` is asked for, None stands for all together."""

    def __init__(self, reader: Reader) -> None:
        self._system, self._currency = reader.system, reader.summary["currency"]
        self.networks = NetworkPanels(reader)
        self._hubs = hubs = reader.system["hubs"]
        self.carriers = list(dict.fromkeys(name for hub in hubs.values() for name in hub["carriers"]))
        self._under: defaultdict[str, list[str]] = defaultdict(list)
        for column in reader.columns:
            self._under[column.partition(".")[0]].append(column)
        names = dict.fromkeys(name for hub in hubs.values() for name in hub["devices"])
        self._by_type = len(names) > _MOST_NAMES
        types = dict.fromkeys(kind for hub in hubs.values() for kind in hub["devices"].values())
        self._colours: dict[str, str] = dict(_FIXED_COLOURS)
        for label in types if self._by_type else names:
            self._colour(label)

    def of_hub(self, hub: str | None) -> list[Panel]:
        dispatch = [
            Panel("dispatch", (carrier[:1].upper() + carrier[1:]).replace("_", " "), "kW", traces)
            for carrier, traces in self.flows(hub).items()
        ]
        return [self._prices(hub), *dispatch, *self._readings(hub)]

    def of_system(self) -> list[Panel]:
        panels = [*self._by_unit("boreholes", "Borehole", self._under["borehole"])]
        panels += [*self.networks.grid(), *self.networks.heat(), *self.networks.gas()]
        panels += self._by_unit("gas", "Compressor", like(self._under["gas"], "gas.compressor."), skip=2)
        emitted = like(self._under["emissions"], "", "_kg")
        return [*panels, *self._by_unit("emissions", "Emitted", emitted), *self._plan()]

    def flows(self, hub: str | None) -> dict[str, list[Trace]]:
        """By carrier: what each group of devices gives to the balance, and what it takes."""
        groups: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        for owner, name, quantity, column in self._hub_columns(hub):
            if self._is_flow(owner, quantity) and (hub is not None or name != "exchange"):
                groups[quantity.removesuffix("_kw"), self._label(owner, name, hub)].append(column)
        flows: dict[str, list[Trace]] = {carrier: [] for carrier in self.carriers}
        for (carrier, label), columns in groups.items():
            # What a link gives one hub it takes from another, so that together only their losses count.
            sign_first = label != "links"
            for sign in (1, -1):
                series = Series(tuple(columns), sign=sign, sign_first=sign_first)
                name = FED_BACK if label == "exchange" and sign < 0 else label
                shown = "link losses" if label == "links" and hub is None else name
                flows[carrier].append(Trace(shown, series, self._colour(name), "area"))
        if hub is None:
            flows.get("heat", []).extend(self.networks.heat_kept())
            recorded = set(self._under["supply"])
            for index, (name, carrier) in enumerate(self._system["supplies"].items()):
                bought, sold = f"supply.{name}.bought_kw", f"supply.{name}.sold_kw"
                rank = list(self._system["supplies"].values())[:index].count(carrier)
                if bought in recorded:
                    colour = self._colour(bought if rank else "exchange")
                    flows[carrier].append(Trace(f"{name} bought", Series((bought,), sign=1), colour, "area"))
                if sold in recorded:
                    colour = self._colour(sold if rank else FED_BACK)
                    flows[carrier].append(
                        Trace(f"{name} sold", Series((), minus=(sold,), sign=-1), colour, "area")
                    )
        return flows

    def cost_so_far(self) -> Series:
        return Series(tuple(self._under["cost"]), cumulative=True)

    def _hub_columns(self, hub: str | None) -> Iterator[tuple[str, str, str, str]]:
        for owner in self._hubs if hub is None else [hub]:
            for column in self._under[owner]:
                _, name, *rest = column.split(".", 2)
                if rest:
                    yield owner, name, rest[0], column

    def _is_flow(self, hub: str, quantity: str) -> bool:
        return quantity.endswith("_kw") and quantity[:-3] in self._hubs[hub]["carriers"]

    def _label(self, owner: str, name: str, hub: str | None) -> str:
        devices = self._hubs[owner]["devices"]
        if hub is not None or name in ("unserved", "spilled"):
            return name
        if name not in devices:
            return "links" if name in self._system.get("links", [name]) else name
        return str(devices[name]) if self._by_type else name

    def _colour(self, label: str) -> str:
        taken = len(self._colours) - len(_FIXED_COLOURS)
        return self._colours.setdefault(label, PALETTE[taken % len(PALETTE)])

    def _prices(self, hub: str | None) -> Panel:
        carriers = self.carriers if hub is None else self._hubs[hub]["carriers"]
        lines: dict[str, Series] = {}
        for column in like(self._under["supply"], "", "_price"):
            _, name, key = column.split(".")
            if self._system["supplies"][name] in carriers:
                lines[f"{name}, to {key.removesuffix('_price')}"] = Series((column,))
        given = len(lines)
        for carrier in carriers:
            columns = like(self._under["price"], f"price.{hub}." if hub else "", f".{carrier}")
            if columns:
                mean = ", mean of hubs" if len(columns) > 1 else ""
                lines[f"marginal {carrier}{mean}"] = Series(tuple(columns), "mean")
        traces = [
            Trace(label, series, PALETTE[index % len(PALETTE)], "steps" if index < given else "dashed")
            for index, (label, series) in enumerate(lines.items())
        ]
        return Panel("dispatch", "Prices", f"{self._currency}/kWh", traces)

    def _readings(self, hub: str | None) -> Iterator[Panel]:
        found: defaultdict[str, defaultdict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for owner, name, quantity, column in self._hub_columns(hub):
            if not self._is_flow(owner, quantity):
                found[quantity][self._label(owner, name, hub)].append(column)
        for quantity in sorted(found, key=lambda quantity: quantity != "energy_kwh"):
            title, unit = split_unit(quantity)
            adds_up = unit in ("kW", "kWh", "kvar", "kg")
            traces = [
                Trace(
                    f"{label} ({'sum' if adds_up else 'mean'} of {len(columns)})" if columns[1:] else label,
                    Series(tuple(columns), "sum" if adds_up else "mean"),
                    self._colour(label),
                    "state" if unit in ("kWh", "bar", "°C") and quantity not in _IN_A_STEP else "steps",
                )
                for label, columns in found[quantity].items()
            ]
            title += " in a step" * (quantity in _IN_A_STEP)
            title = {"energy": "Stored energy", "reactive": "Reactive power", "cop": "COP"}.get(
                title, title.capitalize()
            )
            yield Panel("stores", title, unit, traces)

    def _by_unit(self, topic: str, title: str, columns: list[str], skip: int = 1) -> Iterator[Panel]:
        """One panel for each unit. Numbers without one share no axis."""
        found: defaultdict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for column in columns:
            *place, last = column.split(".")[skip:]
            name, unit = split_unit(last)
            found[unit, _QUANTITIES.get(unit, name)][", ".join([*place, name])] = column
        for (unit, quantity), lines in sorted(found.items(), key=lambda item: item[0][0] != "°C"):
            yield Panel(topic, f"{title} {quantity}", unit, each_or_range(lines))

    def _plan(self) -> Iterator[Panel]:
        planned, costs = ("dispatch.planned_cost",), tuple(self._under["cost"])
        if planned[0] in self._under["dispatch"] and costs:
            both = [Trace("plant", Series(costs), PALETTE[0]), Trace("plan", Series(planned), INK, "dashed")]
            yield Panel("plan", "Cost of a step", self._currency, both)
            drift = Trace("plant − plan", Series(costs, minus=planned, cumulative=True), MUTED, "state")
            yield Panel("plan", "Cost above the plan, so far", self._currency, [drift])
