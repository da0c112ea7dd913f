"""Why a capacity may not mean what it seems to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from hub_mosaik.studies.hosting.outcome import FAILED
from hub_mosaik.studies.hosting.question import Question
from hub_mosaik.studies.hosting.result import Hosting
from hub_mosaik.studies.sweep.payload import Row

_NOTHING = 1e-6
_SIGNS_OF_USE = ["cost", "max_loading_percent", "min_vm_pu", "max_vm_pu"]


def doubts(question: Question, found: Hosting, uncontrolled: Sequence[Row]) -> Iterator[str]:
    """`uncontrolled` are the complete runs that the regimes were held against."""
    curve = found.curve
    for error, count in curve["detail"][curve["limit"] == FAILED].value_counts().items():
        yield f"{count} of the shares tried count as not hosted, since a run failed: {error}"
    for device, leader in question.followers:
        yield f"'{device}' comes only with '{leader}', so its share is one of the homes that have that"
    if not found.placements["share"].any():
        yield "not even one home is hosted; see whether the grid keeps its limits without the devices"
    if _change_nothing(curve):
        yield "the devices change nothing in these weeks, so the capacity says nothing about them"
    yield from _kept_from_the_grid(question, uncontrolled)


def _change_nothing(curve: pd.DataFrame) -> bool:
    searches = curve.dropna(subset="cost").groupby(["regime", "placement"])[_SIGNS_OF_USE]
    varies = (searches.max() - searches.min() > _NOTHING).any(axis=None)
    return bool((searches.size() > 1).any() and not varies)


def _kept_from_the_grid(question: Question, uncontrolled: Sequence[Row]) -> Iterator[str]:
    supplies = question.case.scenario.supplies.values()
    sells = any(one.carrier == "electricity" and one.sell_price is not None for one in supplies)
    unused_kwh = max(
        (row["curtailed_kwh"] + row["spilled_electricity_kwh"] for row in uncontrolled), default=0
    )
    if not sells and unused_kwh > _NOTHING:
        yield (
            f"no supply of electricity has a `sell_price`, so up to {unused_kwh:,.1f} kWh a week never reach "
            "the grid, and the capacity may be too high; give one, if only of 0"
        )
    lacks = ((kwh, hub) for row in uncontrolled for hub, kwh in row["by_hub"]["unserved_kwh"].items())
    unserved_kwh, hub = max(lacks, default=(0.0, ""))
    if unserved_kwh > question.service.unserved_kwh + _NOTHING:
        yield (
            f"{hub} has {unserved_kwh:,.1f} kWh unserved in a week even uncontrolled; that never loads the "
            "grid, so the capacity may be too high"
        )
    # Warm rooms are left out: with no cooling, any summer has them.
    colds = (
        (row["by_hub"]["discomfort_kh"][hub], hub) for row in uncontrolled for hub in row.get("cold_hubs", ())
    )
    cold_kh, hub = max(colds, default=(0.0, ""))
    if cold_kh > question.service.discomfort_kh + _NOTHING:
        yield (
            f"{hub} has cold rooms, with {cold_kh:,.1f} K h in a week even uncontrolled; the heat that it "
            "lacks never loads the grid, so the capacity may be too high"
        )
