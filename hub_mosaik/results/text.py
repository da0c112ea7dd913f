"""A summary in words, for the terminal and the report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from hub_mosaik.results.end_state import allowance

VERDICT = "Network limits"
_SHOWN_OF_A_KIND = 5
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


def flattened(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of nested mappings, by dotted keys such as `cost.total`."""
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def scaled(value: float, unit: str) -> str:
    """A power or an energy in kW or kWh, in the unit that suits its size."""
    for prefix, size in (("G", 1e6), ("M", 1e3)):
        if abs(value) >= size:
            return f"{value / size:,.2f} {prefix}{unit[1:]}"
    return f"{value:z,.{1 if abs(value) >= 10 else 2}f} {unit}"


def place_name(place: str) -> str:
    """`grid.bus.n7.2` is `bus n7, phase 2`."""
    match place.split("."):
        case ["grid", table, name, *phase]:
            kind = "transformer" if table == "trafo" else table
            return ", phase ".join([f"{kind} {name}", *phase])
        case ["gas" | "heat_network" as network, "node" | "pipe" | "compressor" as table, name]:
            return f"{network.partition('_')[0]} {table} {name}"
    return place


def moment(label: str) -> str:
    return label[:16].replace("T", " ")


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
        value = f"at least {_steps(first['steps'])}" if steps is None else _steps(steps)
        note = f"{place_name(first['place'])} in {_steps(first['steps'])}"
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
        yield Stated(
            VERDICT, "broken" if broken else "not checked", "; ".join(filter(None, [broken, *unchecked]))
        )
    elif figures.get("dimmed_kwh") or figures.get("capped_kwh"):
        yield Stated(VERDICT, "reached", "they held because the operator stepped in")
    elif summary.get("binding"):
        yield Stated(VERDICT, "reached", "they held because the dispatcher planned for them")
    elif reached := [at["place"] for at in extremes if at.get("limit") == "reached"]:
        yield Stated(VERDICT, "reached", f"{place_name(reached[0])} stood at its limit")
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


def violated(summary: Mapping[str, Any]) -> str:
    """The kinds of network limit that were broken, and how often. Empty if none was."""
    counts = {key.removesuffix("_steps"): steps for key, steps in summary["violations"].items() if steps}
    broken = ", ".join(f"{kind.replace('_', ' ')} in {steps:,}" for kind, steps in counts.items())
    return broken and f"{broken} of {_steps(summary['steps_recorded'])}"


def all_figures(summary: Mapping[str, Any]) -> list[Stated]:
    """The networks stand first, so that no cost is read without what it did to them."""
    planner, counts, rest = list(planner_figures(summary)), [], []
    for label, value in headline_rows(summary):
        if not label.endswith((" violations", " power flows")):
            rest.append(Stated(label, value))
        elif value != _steps(0) or _KIND_NEEDS.get(label.split()[0]) in (None, *summary.get("headline", ())):
            counts.append(Stated(label, value))
    verdict = [figure for figure in planner if figure.label == VERDICT]
    return [*verdict, *counts, *planner[len(verdict) :], *rest]


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    """For the terminal."""
    rows = all_figures(summary)
    left, right = max(len(row.label) for row in rows), max(len(row.value) for row in rows)
    return [f"{row.label:<{left}}  {row.value:>{right}}  {row.note}".rstrip() for row in rows]


def headline_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    currency = summary["currency"]
    yield "Total cost", f"{summary['cost']['total']:,.2f} {currency}"
    for part, money in summary["cost"].items():
        if part != "total":
            yield f"  {part.replace('_', ' ', 1)}", f"{money:z,.2f} {currency}"
    for name, mass_kg in summary.get("emissions", {}).get("kg", {}).items():
        yield f"Emitted {name}", f"{mass_kg:,.2f} kg"
    yield "Unserved", f"{summary['unserved_kwh']:,.2f} kWh"
    yield "Spilled", f"{summary['spilled_kwh']:,.2f} kWh"
    if "discomfort_kh" in summary:
        yield "Discomfort", f"{summary['discomfort_kh']:,.2f} K h"
    unchecked = not_checked(summary.get("not_checked", {}))
    for key, steps in summary["violations"].items():
        kind = key.removesuffix("_steps")
        if kind in unchecked:
            yield (
                f"{_title(kind)} violations",
                f"{_steps(steps)}; {unchecked[kind]}" if steps else unchecked[kind],
            )
        elif kind != "diverged":
            yield f"{_title(kind)} violations", _steps(steps)
        elif steps:
            yield "Diverged power flows", _steps(steps)
    if confidence := summary.get("confidence"):
        held = summary["limits_held"]
        yield "Confidence", f"{100 * confidence:g} %"
        scope = ", among those that were checked" if unchecked else ""
        yield "Least held limit", f"{100 * held['least']:.1f} % of steps{scope}"
        for entry in held["limits"][:1]:
            yield "  which is", entry["limit"]
    if summary["dispatch"]:
        deviation = summary["dispatch"].get("deviation", {"cost": 0.0, "exchange_kwh": {}})
        if abs(deviation["cost"]) >= 0.005 + 1e-3 * abs(summary["cost"]["total"]):
            yield "Cost beyond the plan", f"{deviation['cost']:,.2f} {currency}"
        for carrier, energy_kwh in deviation["exchange_kwh"].items():
            if energy_kwh >= 0.005:
                yield f"Off the plan, {carrier}", f"{energy_kwh:,.2f} kWh"
        yield "Largest proven gap", f"{100 * summary['dispatch']['max_gap']:.3f} %"


def not_checked(places_by_kind: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """A summary's `not_checked` in words, by kind of limit."""
    return {
        kind: f"{kind} not checked at {places[0]}" + (f" and {len(places) - 1:,} more" if places[1:] else "")
        for kind, places in places_by_kind.items()
    }


def count_not_checked(summary: Mapping[str, Any]) -> int:
    return sum(map(len, summary["not_checked"].values()))


def baseline_name(summary: Mapping[str, Any]) -> str:
    """Of a run that others are set against."""
    return "baseline" if summary["dispatch"] or summary.get("baseline") == "rules" else "merit order"


def against(summary: Mapping[str, Any], base: Mapping[str, Any], name: str, *, limits: bool = True) -> str:
    """How one run's cost compares with that of another, which has this name, if both ended alike."""
    if any(summary[key] != base[key] for key in ("time", "steps_recorded", "currency")):
        return f"not comparable with {name}: other steps or currency"
    stored = allowance(summary, base)
    more = summary["cost"]["total"] - base["cost"]["total"] - stored.money
    if abs(more) < 0.005:
        text = f"the same as {name}"
    else:
        share = f" ({100 * abs(more / base['cost']['total']):.1f} %)" if base["cost"]["total"] > 0 else ""
        text = f"{abs(more):,.2f} {summary['currency']}{share} {'more' if more > 0 else 'less'} than {name}"
    if abs(stored.money) >= 0.005:
        ends = "fuller" if stored.money > 0 else "emptier"
        text += f", counting {abs(stored.money):,.2f} {summary['currency']} for stores that end {ends}"
    if stored.unpriced_kwh >= 0.005:
        text += f", not counting stores that end {stored.unpriced_kwh:,.2f} kWh apart"
    short_kwh = summary["unserved_kwh"] - base["unserved_kwh"]
    if abs(short_kwh) >= 0.005:
        text += f", with {abs(short_kwh):,.2f} kWh {'more' if short_kwh > 0 else 'less'} unserved"
    outside_kh = summary.get("discomfort_kh", 0.0) - base.get("discomfort_kh", 0.0)
    if abs(outside_kh) >= 0.005:
        text += f", with {abs(outside_kh):,.2f} K h {'more' if outside_kh > 0 else 'less'} discomfort"
    if limits and (
        broken := [whose for whose, one in (("this run", summary), (name, base)) if violated(one)]
    ):
        text += f"; network limits are broken in {' and in '.join(broken)}"
    return text


def shortfall(summary: Mapping[str, Any]) -> str | None:
    """What is missing from results that are not complete."""
    if summary["status"] == "complete":
        return None
    return f"only {summary['steps_recorded']:,} of {_steps(summary['time']['steps'])} were recorded"


def worst_warnings(summary: Mapping[str, Any]) -> Iterator[tuple[str, list[dict[str, Any]], int]]:
    """Each kind in words, its worst few warnings, and the number of the others. Broken limits come first."""
    by_kind = defaultdict(list)
    for warning in sorted(
        summary["warnings"], key=lambda one: f"{one['kind']}_steps" not in summary["violations"]
    ):
        by_kind[warning["kind"]].append(warning)
    for kind, found in by_kind.items():
        worst = sorted(found, key=lambda warning: -warning["worst"])[:_SHOWN_OF_A_KIND]
        yield kind.replace("_", " "), worst, len(found) - len(worst)


def extent(warning: Mapping[str, Any]) -> str:
    energy = f"{_amount(warning['energy_kwh'], 'kWh', 6)} in " if "energy_kwh" in warning else ""
    return f"{energy}{_steps(warning['steps'])}"


def worst_amount(warning: Mapping[str, Any]) -> str:
    return _amount(warning["worst"], warning["unit"], 4)


def _amount(value: float, unit: str, digits: int) -> str:
    return scaled(value, unit) if unit in ("kW", "kWh") and value >= 1000 else f"{value:.{digits}g} {unit}"


def warning_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for kind, found, more in worst_warnings(summary):
        for warning in found:
            when = f"{extent(warning)} from {warning['first']}"
            worst = f"{worst_amount(warning)} at {warning['worst_time']}"
            yield f"{kind}, {warning['place']}: {when}; worst {worst} ({warning['detail']})"
        if more:
            yield f"{kind}: {more} more places are listed in summary.json"


def _title(kind: str) -> str:
    return kind.replace("_", " ").capitalize()


def _steps(count: int) -> str:
    return f"{count:,} step{'' if count == 1 else 's'}"
