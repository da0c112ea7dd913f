"""Demand charges and energy tiers on the run's steps: what a meter counts, and what that costs.

The plant bills by these rules, and the dispatcher holds its plans against the same ones.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hub_mosaik.scenario.supply import Supply
from hub_mosaik.scenario.tariff import DemandCharge, DemandTier, EnergyCharge, EnergyTier, limit_of
from hub_mosaik.series.calendar import clock_s, first_fits, period_days, period_shares
from hub_mosaik.spec import Mistakes, format_duration
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array

_CLOCK_CHANGE_S = 3600


class Reading(NamedTuple):
    """A meter's registers for one charge, so far in the billing period."""

    peak_kw: float = 0.0
    interval_kw: float = 0.0
    """The mean that the present interval would have if nothing more were bought."""
    energy_kwh: float = 0.0


class Counting(NamedTuple):
    """How a step counts."""

    same_period: float
    same_interval: float
    weight: float
    """Of its power, in its interval's mean."""
    hours: float
    """That lie in the charge's times."""
    days: float
    """Of its period."""

    def advance(self, before: Reading, bought_kw: float) -> Reading:
        mean_kw = self.same_interval * before.interval_kw + self.weight * bought_kw
        energy_kwh = self.same_period * before.energy_kwh + self.hours * bought_kw
        return Reading(max(self.same_period * before.peak_kw, mean_kw), mean_kw, energy_kwh)


class Charge:
    """A period's bill is piecewise linear in its peak, or in its energy."""

    def __init__(self, supply: str, name: str, spec: DemandCharge | EnergyCharge, timeline: Timeline) -> None:
        """The charge of `peak_price_per_kw` has an empty name."""
        self.name, self.spec, self._timeline = name, spec, timeline
        self.on_energy = isinstance(spec, EnergyCharge)
        self.column = f"cost.{'tiers' if self.on_energy else 'peak'}_{supply}{name and '_'}{name}"
        tiers = spec.tiers or (DemandTier(price_per_kw=getattr(spec, "price_per_kw", 0.0)),)
        self.prices = [tier.price if isinstance(tier, EnergyTier) else tier.price_per_kw for tier in tiers]
        self.limits = [limit for tier in tiers for limit in limit_of(tier).values()]
        unit = limit_of(tiers[0])
        self.per_kw, self.per_day = "up_to_kwh_per_kw" in unit, "up_to_kwh_per_day" in unit
        self.is_convex = not self.per_kw and self.prices == sorted(self.prices)
        self.interval_s = round(spec.interval.total_seconds()) if spec.interval else 0
        self.averages = self.interval_s > timeline.step_s
        self.shares = first_fits(spec.when, timeline).sum(axis=0) if spec.when else np.ones(timeline.steps)
        """Of each step, that lie in the charge's times."""
        self._days = period_days(spec.period, timeline) if self.per_day else np.ones(timeline.steps)
        used = spec.counts_peak, self.averages, self.on_energy
        prefix = name and f"{name}_"
        self._registers = [
            prefix + key if on else None for key, on in zip(Reading._fields, used, strict=True)
        ]
        self._tables: dict[Timeline, Array] = {}
        self.counting = self.counting_on(timeline)

    @property
    def applies(self) -> bool:
        """At any time of the run."""
        return bool(self.shares.any())

    def counting_on(self, timeline: Timeline) -> Array:
        """By step and field of `Counting`, for the run's timeline or one with longer steps."""
        if timeline not in self._tables:
            self._tables = {timeline: self._count(timeline)}
        return self._tables[timeline]

    def _count(self, timeline: Timeline) -> Array:
        fine = self._timeline
        borders = timeline.borders_in(fine)
        firsts, shares = borders[:-1], _means_between(self.shares, borders)
        starts = fine.period_starts(self.spec.period).astype(float)
        starts[0] = 0.0  # the first period goes on from before the run
        same_period = _means_between(starts, borders) == 0
        same_interval, weight = np.zeros(len(firsts)), (shares > 0).astype(float)
        if self.averages and self._fits(fine.edges_s[firsts], timeline.step_s):
            begins, lengths_s = self._intervals
            same_interval[:] = ~begins[firsts]
            weight = shares * timeline.step_s / lengths_s[firsts]
        days = self._days[borders[1:] - 1]
        return np.column_stack([same_period, same_interval, weight, shares * timeline.step_h, days])

    @cached_property
    def _intervals(self) -> tuple[np.ndarray, Array]:
        """By step of the run: whether it begins an interval, and its length, which a clock change alters."""
        timeline, interval_s = self._timeline, self.interval_s
        number, into_s = np.divmod(clock_s(timeline.edges_s[:-1], timeline.timezone), interval_s)
        begins = np.diff(number, prepend=number[0]) != 0
        if interval_s <= _CLOCK_CHANGE_S:  # those that the clock shows twice count twice
            begins |= into_s == 0
        begins[0] = into_s[0] == 0
        which = np.cumsum(begins) - begins[0]
        lengths_s = np.bincount(which) * float(timeline.step_s)
        lengths_s[0] += into_s[0]
        lengths_s[-1] += interval_s - into_s[-1] - timeline.step_s
        return begins, lengths_s[which]

    def read(self, meter: str, registers: Mapping[str, float]) -> Reading:
        return Reading(*(registers.get(f"{meter}.{key}", 0.0) if key else 0.0 for key in self._registers))

    def written(self, meter: str, reading: Reading) -> dict[str, float]:
        return {f"{meter}.{key}": value for key, value in zip(self._registers, reading, strict=True) if key}

    @property
    def initial(self) -> Reading:
        return Reading(self.spec.initial_kw or 0.0, 0.0, getattr(self.spec, "initial_kwh", 0.0))

    def _position(self, reading: Reading, days: float) -> tuple[float, float]:
        """What is billed, and what the limits are multiplied by."""
        amount = reading.energy_kwh if self.on_energy else reading.peak_kw
        return amount, reading.peak_kw if self.per_kw else days

    def tier(self, reading: Reading, days: float) -> int:
        """The one that the last unit was billed in."""
        amount, scale = self._position(reading, days)
        return bisect_left(self.limits, amount / scale * (1 - 1e-9)) if scale else 0

    def bill(self, reading: Reading, days: float) -> float:
        """For a period that ends with this reading."""
        amount, scale = self._position(reading, days)
        money = self.prices[0] * amount
        for at, limit in enumerate(self.limits):
            money += (self.prices[at + 1] - self.prices[at]) * max(amount - limit * scale, 0.0)
        return money

    def step(self, counting: Counting, before: Reading, bought_kw: float) -> tuple[Reading, float]:
        """The reading after a step, and how much that adds to the period's bill."""
        after = counting.advance(before, bought_kw)
        billed = counting.same_period * self.bill(before, counting.days)
        return after, self.bill(after, counting.days) - billed

    @property
    def fits_steps(self) -> bool:
        """Whether each step lies within one interval, or is at least as long."""
        timeline = self._timeline
        return not self.averages or self._fits(timeline.edges_s, timeline.step_s)

    def _fits(self, starts_s: np.ndarray, step_s: int) -> bool:
        return (
            not self.interval_s % step_s and not (clock_s(starts_s, self._timeline.timezone) % step_s).any()
        )


class Tariff:
    """What a supply charges each meter by the period."""

    def __init__(self, name: str, supply: Supply, timeline: Timeline) -> None:
        self._name, self._supply, self._timeline = name, supply, timeline
        charges = (Charge(name, key, spec, timeline) for key, spec in supply.period_charges().items())
        self.charges = [charge for charge in charges if charge.applies]
        self._fixed_per_h: dict[Timeline, Array] = {}
        self.fixed: Array | None = None
        """The money of each step."""
        if supply.fixed_charge:
            self.fixed = supply.fixed_charge * period_shares(supply.fixed_period, timeline)

    def mistakes(self) -> Mistakes:
        timeline = self._timeline
        for charge in self.charges:
            if not charge.fits_steps and (interval := charge.spec.interval):
                steps = f"steps of {format_duration(timeline.step)} from {timeline.label(0)}"
                yield (
                    ("supplies", self._name, *self._supply.key_of(charge.name)),
                    f"the {steps} do not fit into its intervals of {format_duration(interval)} from midnight",
                )

    def fixed_per_h(self, timeline: Timeline) -> Array | None:
        """By step of the run's timeline, or of one with longer steps."""
        if self.fixed is None:
            return None
        if timeline not in self._fixed_per_h:  # all meters ask for the same
            means = _means_between(self.fixed, timeline.borders_in(self._timeline))
            self._fixed_per_h = {timeline: means / self._timeline.step_h}
        return self._fixed_per_h[timeline]


def _means_between(values: Array, borders: np.ndarray) -> Array:
    return np.asarray(np.add.reduceat(values[: borders[-1]], borders[:-1]) / np.diff(borders))
