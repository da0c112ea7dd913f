"""What is kept of one run, and whether the grid hosted it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.results.end_state import allowance
from hub_mosaik.results.reader import Reader
from hub_mosaik.scenario.case import Case
from hub_mosaik.studies.sweep.payload import Row

FAILED = "failed"
_SUMS = ("cost", "unserved_kwh", "discomfort_kh", "curtailed_kwh", "dimmed_kwh")
_EXTREMES = {"max_loading_percent": max, "min_vm_pu": min, "max_vm_pu": max}
FIGURES = (*_SUMS, "extra_cost", *_EXTREMES)


class Limit(NamedTuple):
    """Why a run is not hosted."""

    kind: str = ""
    element: str = ""
    detail: str = ""


class Service(NamedTuple):
    """What any one hub may lose in one week, beyond what it loses uncontrolled."""

    unserved_kwh: float
    discomfort_kh: float


def measure(case: Case, folder: Path) -> Row:
    reader = Reader(folder)
    summary = reader.summary
    headline = summary["headline"]
    homes = (case.scenario.hubs[hub] for hubs in case.homes.values() for hub in hubs)
    return {
        "cost": summary["cost"]["total"],
        "unserved_kwh": summary["unserved_kwh"],
        "discomfort_kh": summary.get("discomfort_kh", 0.0),
        "curtailed_kwh": headline.get("curtailed_kwh", 0.0),
        "spilled_electricity_kwh": sum(
            warning["energy_kwh"]
            for warning in summary["warnings"]
            if warning["kind"] == "spilled" and warning["place"].endswith(".electricity")
        ),
        "dimmed_kwh": headline.get("dimmed_kwh", 0.0),
        **{key: headline[key] for key in _EXTREMES if key in headline},
        "broken": list(next(_broken(summary), ())),
        "bottleneck": _bottleneck(summary),
        "peaks": dict(_peaks(summary)),
        "by_hub": _losses_by_hub(case, reader),
        "cold_hubs": sorted(
            {
                warning["place"].partition(".")[0]
                for warning in summary["warnings"]
                if (warning["kind"], warning["detail"]) == ("discomfort", "below min_c")
            }
        ),
        "devices": dict(Counter(name for hub in homes for name in hub.devices)),
        "end_state": summary["end_state"],
    }


def _broken(summary: Mapping[str, Any]) -> Iterator[Limit]:
    """The gravest first."""

    def gravity(warning: Mapping[str, Any]) -> float:
        return float(warning["worst"] / TOLERANCES[warning["kind"]][1])

    unsolved = [one for one in summary["warnings"] if one["kind"] in ("diverged", "gas_undelivered")]
    exceeded = [one for one in summary["warnings"] if one["kind"] in TOLERANCES]
    for warning in (*unsolved, *sorted(exceeded, key=gravity, reverse=True)):
        time = warning["worst_time"]
        doubt = ", the first step, in which many devices may start at once" * (
            time == summary["time"]["start"]
        )
        yield Limit(warning["kind"], warning["place"], f"{warning['detail']} at {time}{doubt}")
    for kind, places in summary["not_checked"].items():
        yield Limit("not checked", places[0], f"its {kind} is not checked")
    yield from (Limit(key.removesuffix("_steps")) for key, steps in summary["violations"].items() if steps)


def _bottleneck(summary: Mapping[str, Any]) -> str:
    """The element for whose sake the dispatcher or the operator held the hubs back most often."""
    acts = [warning for warning in summary["warnings"] if warning["kind"] in ("dimmed", "capped")]
    acts += [entry for entry in summary["binding"] if entry["place"].startswith("grid.")]
    return str(max(acts, key=lambda entry: entry["steps"])["place"]) if acts else ""


def _peaks(summary: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    """The power and time of the highest import, of the highest feed-in, and of the worst divergence."""
    for key in ("peak_import_kw", "peak_export_kw"):
        if summary["headline"].get(key):
            yield key, [summary["headline"][key], summary["headline_at"][key]["time"]]
    for warning in summary["warnings"]:
        if (warning["kind"], warning["place"]) == ("diverged", "grid"):
            yield "diverged", [warning["worst"], warning["worst_time"]]


def _losses_by_hub(case: Case, reader: Reader) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {key: {} for key in Service._fields}
    weights: dict[str, tuple[str, str, float]] = {}
    for column in reader.columns:
        match column.split("."):
            case [hub, "unserved", _] if hub in case.scenario.hubs:
                weights[column] = "unserved_kwh", hub, case.timeline.step_h
            case [hub, _, "unserved_kwh" | "discomfort_kh" as key] if hub in case.scenario.hubs:
                weights[column] = key, hub, 1.0
    for rows in reader.parts(list(weights)):
        for (loss, hub, weight), total in zip(weights.values(), rows.sum().tolist(), strict=True):
            if total:
                found[loss][hub] = found[loss].get(hub, 0.0) + weight * total
    return found


def limit_of(weeks: Sequence[tuple[Row, Row]], service: Service) -> Limit | None:
    """None if all weeks are hosted. Each comes with its uncontrolled run."""
    for row in (row for pair in weeks for row in pair if row["status"] != "complete"):
        return Limit(FAILED, "", row["error"])
    for row in (row for row, _ in weeks if row["broken"]):
        return Limit(*row["broken"])
    for row, uncontrolled in weeks:
        for (key, most), unit in zip(service._asdict().items(), ("kWh", "K h"), strict=True):
            before = uncontrolled["by_hub"][key]
            more = {hub: lost - before.get(hub, 0.0) for hub, lost in row["by_hub"][key].items()}
            if more and more[hub := max(more, key=more.__getitem__)] > most + 1e-6:
                detail = f"{hub} has {more[hub]:.3g} {unit} more than uncontrolled, and {most:g} are allowed"
                return Limit(key.partition("_")[0], row["bottleneck"], detail)
    return None


def figures_of(weeks: Sequence[tuple[Row, Row]]) -> dict[str, float]:
    """Over all weeks together. There are none if a run has failed."""
    if any(row["status"] != "complete" for pair in weeks for row in pair):
        return {}
    found = {key: sum(row[key] for row, _ in weeks) for key in _SUMS}
    found["extra_cost"] = sum(row["cost"] - base["cost"] - allowance(row, base).money for row, base in weeks)
    for key, worst in _EXTREMES.items():
        if values := [row[key] for row, _ in weeks if key in row]:
            found[key] = worst(values)
    return found
