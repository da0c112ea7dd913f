"""A summary in words, for the terminal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

_SHOWN_OF_A_KIND = 5


def headline_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    currency = summary["currency"]
    yield "Total cost", f"{summary['cost']['total']:,.2f} {currency}"
    for part, money in summary["cost"].items():
        if part != "total":
            yield f"  {part.replace('_', ' ', 1)}", f"{money:z,.2f} {currency}"
    yield "Unserved", f"{summary['unserved_kwh']:,.2f} kWh"
    yield "Spilled", f"{summary['spilled_kwh']:,.2f} kWh"
    for key, steps in summary["violations"].items():
        kind = key.removesuffix("_steps")
        if kind != "diverged" or steps:
            yield (
                "Diverged power flows" if kind == "diverged" else f"{kind.title()} violations",
                _steps(steps),
            )
    if summary["dispatch"]:
        yield "Largest proven gap", f"{100 * summary['dispatch']['max_gap']:.3f} %"


def warning_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """The worst few of each kind."""
    by_kind = defaultdict(list)
    for warning in summary["warnings"]:
        by_kind[warning["kind"]].append(warning)
    for kind, found in by_kind.items():
        name = kind.replace("_", " ")
        for warning in sorted(found, key=lambda warning: -warning["worst"])[:_SHOWN_OF_A_KIND]:
            energy = f"{warning['energy_kwh']:,.6g} kWh in " if "energy_kwh" in warning else ""
            extent = f"{energy}{_steps(warning['steps'])} from {warning['first']}"
            worst = f"{warning['worst']:.4g} {warning['unit']} at {warning['worst_time']}"
            yield f"{name}, {warning['place']}: {extent}; worst {worst} ({warning['detail']})"
        if len(found) > _SHOWN_OF_A_KIND:
            yield f"{name}: {len(found) - _SHOWN_OF_A_KIND} more places are listed in summary.json"


def _steps(count: int) -> str:
    return f"{count:,} step{'' if count == 1 else 's'}"
