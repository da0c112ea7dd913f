"""The figures that open the terminal's text and the report: the verdict on the limits, and the headline."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hub_mosaik.results.text import (
    counted_steps,
    headline_rows,
    moment,
    not_checked,
    place_name,
    scaled,
    violated,
)

VERDICT = "Network limits"
_EXTREMES = {
    "max_loading_percent": ("Peak loading", "{:,.1f} %"),
    "min_vm_pu": ("Lowest voltage", "{:.4f} pu"),
    "max_vm_pu": ("Highest voltage", "{:.4f} pu"),
    "max_unbalance_percent": ("Highest unbalance", "{:.2f} %"),
    "min_pressure_bar": ("Lowest gas pressure", "{:.4f} bar"),
    "min_supply_c": ("Lowest supply", "{:.1f} °C"),
    "max_return_c": ("Highest return", "{:.1f} °C"),
    "peak_import_kw": ("Peak import", ""),
    "peak_export_kw": ("Peak export", ""),
}
_KIND_NEEDS = {
    "Voltage": "min_vm_pu",
    "Loading": "max_loading_percent",
    "Pressure": "min_pressure_bar",
    "Flow": "min_pressure_bar",
}
"""The key of the headline without which a run has no such limit."""


class Stated(NamedTuple):
    """A figure in words."""

    label: str
    value: str
    note: str = ""
    key: str = ""
    """In the summary's `headline`."""


def planner_figures(summary: Mapping[str, Any]) -> Iterator[Stated]:
    """The verdict on the networks' limits, the summary's `headline` in words, and the limits that bound."""
    figures = summary.get("headline", {})
    yield from _verdict(summary)
    for key, (label, pattern) in _EXTREMES.items():
        if key in figures and (figures[key] or key != "peak_export_kw"):
            at = summary["headline_at"][key]
            value = scaled(figures[key], "kW") if key.endswith("_kw") else pattern.format(figures[key])
            place = f"{place_name(at['place'])}, " if "." in at["place"] else "electricity, "
            yield Stated(label, value, place + moment(at["time"]), key)
    if binding := sorted(summary.get("binding", ()), key=lambda entry: -entry["steps"]):
        first, steps = binding[0], summary.get("binding_steps")
        value = f"at least {counted_steps(first['steps'])}" if steps is None else counted_steps(steps)
        note = f"{place_name(first['place'])} in {counted_steps(first['steps'])}"
        more = f", and {len(binding) - 1:,} more" if binding[1:] else ""
        yield Stated("Binding limits", value, note + more, "binding_steps")
    yield from _network_energies(summary, figures)
    if "curtailed_kwh" in figures:
        curtailed_kwh = figures["curtailed_kwh"]
        available_kwh = curtailed_kwh + figures["renewable_kwh"]
        note = f"{_share(curtailed_kwh, available_kwh)}of the {scaled(available_kwh, 'kWh')} available"
        yield Stated("Curtailed", scaled(curtailed_kwh, "kWh"), note)
    if "self_consumption" in figures:
        made = scaled(figures["renewable_kwh"], "kWh")
        yield Stated("Self-consumption", f"{100 * figures['self_consumption']:.1f} %", f"of the {made} made")


def _verdict(summary: Mapping[str, Any]) -> Iterator[Stated]:
    """None for a run with no network."""
    figures, broken = summary.get("headline", {}), violated(summary)
    unchecked = not_checked(summary.get("not_checked", {})).values()
    extremes = summary.get("headline_at", {}).values()
    if broken or unchecked:
        unsolved = "the extremes leave out steps with no solution" * bool(
            summary["violations"].get("diverged_steps")
        )
        note = "; ".join(filter(None, [broken, *unchecked, unsolved]))
        yield Stated(VERDICT, "broken" if broken else "not checked", note)
    elif figures.get("dimmed_kwh") or figures.get("capped_kwh"):
        yield Stated(VERDICT, "reached", "they held because the operator stepped in")
    elif summary.get("binding"):
        yield Stated(VERDICT, "reached", "they held because the dispatcher planned for them")
    elif reached := summary.get("limits_reached"):
        note = f"{place_name(reached[0]['place'])} stood at its limit in {counted_steps(reached[0]['steps'])}"
        yield Stated(VERDICT, "reached", note + ", and other places at theirs" * bool(reached[1:]))
    elif any("." in at["place"] for at in extremes):
        yield Stated(VERDICT, "kept")


def _network_energies(summary: Mapping[str, Any], figures: Mapping[str, float]) -> Iterator[Stated]:
    for key, label, what in (("dimmed_kwh", "Dimmed", "load"), ("capped_kwh", "Capped", "feed-in")):
        if figures.get(key):
            yield Stated(label, scaled(figures[key], "kWh"), f"{what} that the operator held back", key)
    if "heat_loss_kwh" in figures:
        loss_kwh, fed_kwh = figures["heat_loss_kwh"], figures["heat_fed_kwh"]
        note = f"{_share(loss_kwh, fed_kwh)}of the {scaled(fed_kwh, 'kWh')} fed in"
        yield Stated("Heat network loss", scaled(loss_kwh, "kWh"), note)
        yield Stated("Pumping", scaled(figures["pump_kwh"], "kWh"), "for the heat network")
    if figures.get("heat_unserved_kwh", 0.0) >= 0.005:
        short = [
            one for one in summary["warnings"] if one["kind"] == "unserved" and one["place"].endswith(".heat")
        ]
        causes = [one["detail"] for one in sorted(short, key=lambda one: -one.get("energy_kwh", 0.0))]
        yield Stated("Unserved heat", scaled(figures["heat_unserved_kwh"], "kWh"), "".join(causes[:1]))
    if "max_line_pack_kwh" in figures:
        least_kwh, most_kwh = figures["min_line_pack_kwh"], figures["max_line_pack_kwh"]
        note = f"the pipes held {scaled(least_kwh, 'kWh')} to {scaled(most_kwh, 'kWh')}"
        yield Stated("Line pack swing", scaled(most_kwh - least_kwh, "kWh"), note)


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:z.1f} % " if whole > 0 else ""


def all_figures(summary: Mapping[str, Any]) -> list[Stated]:
    """The networks stand first, so that no cost is read without what it did to them."""
    planner, counts, rest = list(planner_figures(summary)), [], []
    for label, value in headline_rows(summary):
        if not label.endswith((" violations", " power flows")):
            rest.append(Stated(label, value))
        elif value != counted_steps(0) or _KIND_NEEDS.get(label.split()[0]) in (
            None,
            *summary.get("headline", ()),
        ):
            counts.append(Stated(label, value))
    verdict = [figure for figure in planner if figure.label == VERDICT]
    return [*verdict, *counts, *planner[len(verdict) :], *rest]


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    """For the terminal."""
    rows = all_figures(summary)
    left, right = max(len(row.label) for row in rows), max(len(row.value) for row in rows)
    return [f"{row.label:<{left}}  {row.value:>{right}}  {row.note}".rstrip() for row in rows]
