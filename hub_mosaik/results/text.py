"""A summary in words, for the terminal and the report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hub_mosaik.results.end_state import allowance

_SHOWN_OF_A_KIND = 5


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


def violated(summary: Mapping[str, Any]) -> str:
    """The kinds of network limit that were broken, and how often. Empty if none was."""
    counts = {key.removesuffix("_steps"): steps for key, steps in summary["violations"].items() if steps}
    broken = ", ".join(f"{kind.replace('_', ' ')} in {steps:,}" for kind, steps in counts.items())
    return broken and f"{broken} of {counted_steps(summary['steps_recorded'])}"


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
                f"{counted_steps(steps)}; {unchecked[kind]}" if steps else unchecked[kind],
            )
        elif kind != "diverged":
            yield f"{_title(kind)} violations", counted_steps(steps)
        elif steps:
            yield "Diverged power flows", counted_steps(steps)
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
    return f"only {summary['steps_recorded']:,} of {counted_steps(summary['time']['steps'])} were recorded"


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
    return f"{energy}{counted_steps(warning['steps'])}"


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


def counted_steps(count: int) -> str:
    return f"{count:,} step{'' if count == 1 else 's'}"
