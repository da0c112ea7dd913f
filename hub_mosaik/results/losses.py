"""Which result columns count as unserved energy, spilled energy or discomfort."""

from __future__ import annotations

from hub_mosaik.scenario.case import Case


def add_loss(sums: dict[str, float], case: Case, column: str, total: float) -> None:
    """Add a column's total over some steps to its figure in `sums`, if it counts for one."""
    match column.split("."):
        case [hub, ("unserved" | "spilled") as kind, _] if hub in case.scenario.hubs:
            sums[f"{kind}_kwh"] += abs(total) * case.timeline.step_h
        case [hub, name, "unserved_kwh"] if f"{hub}.{name}" in case.timetables.actual:
            sums["unserved_kwh"] += total
        case [hub, _, "discomfort_kh"] if hub in case.scenario.hubs:
            sums["discomfort_kh"] = sums.get("discomfort_kh", 0.0) + total
