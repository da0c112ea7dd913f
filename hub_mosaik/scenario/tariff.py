"""The parts of a tariff that depend on a whole billing period: demand charges and tiers."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Literal

from hub_mosaik.spec import Duration, Mistakes, NonNegative, Number, Positive, Spec, format_duration
from hub_mosaik.values import When
from hub_mosaik.values.when import OneOrMore

Period = Literal["day", "week", "month", "year"]


class DemandTier(Spec):
    """The price of the part of a peak that lies above the tier before. The last tier has no limit."""

    price_per_kw: NonNegative
    up_to_kw: Positive | None = None


class EnergyTier(Spec):
    """What is added to the price of the energy beyond the tier before. The last tier has no limit."""

    price: Number
    """For a kWh, on top of `buy_price`."""
    up_to_kwh: Positive | None = None
    up_to_kwh_per_day: Positive | None = None
    """Times the days of the period."""
    up_to_kwh_per_kw: Positive | None = None
    """Times the period's peak."""


def limit_of(tier: DemandTier | EnergyTier) -> dict[str, float]:
    """By its key. The last tier has none."""
    return {key: value for key, value in tier if key.startswith("up_to") and value is not None}


def _tier_mistakes(tiers: Sequence[DemandTier | EnergyTier]) -> Mistakes:
    if not tiers:
        yield ("tiers",), "needs at least one entry"
        return
    *limits, last = map(limit_of, tiers)
    for key in last:
        yield ("tiers", len(limits), key), "the last tier has no limit; add one with the price beyond it"
    for at, limit in enumerate(limits):
        if len(limit) != 1:
            yield ("tiers", at), "needs one limit (`up_to_…`), since another tier follows"
            return
    for at, (before, limit) in enumerate(pairwise(limits), start=1):
        ((key, value),) = limit.items()
        if key not in before:
            yield ("tiers", at, key), f"the tier before has `{next(iter(before))}`; all must count alike"
        elif value <= before[key]:
            yield ("tiers", at, key), f"{value:g} is not above the tier before ({before[key]:g})"


class PeriodCharge(Spec):
    period: Period = "month"
    """On the scenario's calendar; weeks begin on Monday."""
    when: Annotated[tuple[When, ...], OneOrMore] | None = None
    """Only purchases at these times count."""
    interval: Duration | None = None
    """A peak is the highest mean over such intervals, from midnight; by default over a step."""
    initial_kw: NonNegative | None = None
    """The first period's peak from before the run; by default the supply's `initial_peak_kw`."""

    @property
    def counts_peak(self) -> bool:
        return True

    def mistakes(self) -> Mistakes:
        if self.when == ():
            yield ("when",), "is empty, so it would never fit; leave it out for all times"
        if self.interval is not None and (not self.interval or timedelta(days=1) % self.interval):
            yield ("interval",), f"{format_duration(self.interval)} does not divide a day"


class DemandCharge(PeriodCharge):
    """A charge on the highest purchase in each period."""

    price_per_kw: NonNegative | None = None
    """Give this or `tiers`."""
    tiers: tuple[DemandTier, ...] | None = None

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if (self.price_per_kw is None) == (self.tiers is None):
            yield ("price_per_kw",), "give either `price_per_kw` or `tiers`"
        elif self.tiers is not None:
            yield from _tier_mistakes(self.tiers)


class EnergyCharge(PeriodCharge):
    """A charge in tiers on the energy that is bought in each period."""

    tiers: tuple[EnergyTier, ...]
    initial_kwh: NonNegative = 0.0
    """What the first period bought before the run."""

    @property
    def counts_peak(self) -> bool:
        return any(tier.up_to_kwh_per_kw for tier in self.tiers)

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        yield from _tier_mistakes(self.tiers)
        if not self.counts_peak:
            for key in ("interval", "initial_kw"):
                if getattr(self, key) is not None:
                    yield (key,), "has no effect without `up_to_kwh_per_kw`"
