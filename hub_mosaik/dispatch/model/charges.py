"""Demand charges and energy tiers in the program. docs/tariffs.md has the equations."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from hub_mosaik.algebra import Carry, Expression, Program, Signal, Window, apply, evaluate, total
from hub_mosaik.dispatch.model.day_ahead import by_step
from hub_mosaik.scenario.charges import Charge, Counting, Reading
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array

Read = Callable[[Expression], Array]


class PlannedCharge:
    """One charge at one meter. A convex one is exact; any other pays the prices of one tier a period."""

    def __init__(
        self, program: Program, meter: str, charge: Charge, purchase: Expression, timeline: Timeline
    ) -> None:
        self.key, self.charge = (meter, charge.name), charge
        self.tier_after: Callable[[Window], int | None] = lambda _: None
        """The tier that the window's last period will end in. The outlook sets it."""
        self._program, self._meter, self._purchase = program, meter, purchase
        self._counting = charge.counting_on(timeline)
        self._same_period, self._same_interval, self._weight, self._hours, self._days = map(
            by_step, self._counting.T
        )
        self._before = Signal(lambda window: charge.read(meter, window.state.registers))
        self._revised: tuple[Window, np.ndarray] | None = None
        self.tiers = Signal(self._tiers)
        """By step, the tier that its period is expected to end in."""
        money = self._in_one_tier() if not charge.is_convex else self._convex()
        self._booked = total(money)
        program.pay(self._booked / program.step_h)

    def _convex(self) -> list[Expression]:
        """The first price on all, and each rise in price on what lies beyond its limit."""
        charge = self.charge
        rises = [after - before for before, after in pairwise([0.0, *charge.prices])]
        priced = [(limit, rise) for limit, rise in zip([0.0, *charge.limits], rises, strict=True) if rise]
        if charge.on_energy:
            return [self._energy_beyond(limit) * rise for limit, rise in priced]
        mean_kw = self._interval_mean()
        return [self._peak_rise(mean_kw, limit) * rise for limit, rise in priced]

    def _in_one_tier(self) -> list[Expression]:
        charge = self.charge
        price = apply(np.array(charge.prices).take, self.tiers)
        if not charge.on_energy:
            return [self._peak_rise(self._interval_mean(), 0.0) * price]
        money = [self._purchase * (self._hours * price)]
        if charge.per_kw:
            # A higher peak widens the tiers below. Where that would earn money, no plan should chase it.
            per_kw = np.cumsum([0.0, *(-np.diff(charge.prices) * charge.limits)]).clip(min=0.0)
            money.append(self._peak_rise(self._interval_mean(), 0.0) * apply(per_kw.take, self.tiers))
        return money

    def _interval_mean(self) -> Expression:
        """It grows through each interval, so the peak may be held above it in every step."""
        counted_kw = self._purchase * self._weight if (self._counting[:, 2] != 1).any() else self._purchase
        if not self._counting[:, 1].any():
            return counted_kw
        program, past = self._program, apply(lambda before: before.interval_kw, self._before)
        mean_kw = program.carry(program.variable("interval_mean", past=past), None)
        program.require(mean_kw.equals(mean_kw.earlier() * self._same_interval + counted_kw))
        return mean_kw

    def _peak_rise(self, mean_kw: Expression, limit_kw: float) -> Expression:
        """By how much the peak above a limit rises in each step."""
        program, past = self._program, apply(lambda before: max(before.peak_kw - limit_kw, 0.0), self._before)
        peak = program.carry(program.variable("peak", past=past), Carry.TARGET)
        rise = program.variable("peak_rise")
        program.require(peak.equals(peak.earlier() * self._same_period + rise))
        program.require(peak >= mean_kw - limit_kw)
        return rise

    def _energy_beyond(self, limit: float) -> Expression:
        """What each step buys that the period's allowance does not cover."""
        program, bought_kwh, limit_kwh = self._program, self._purchase * self._hours, self._days * limit
        if not limit:
            return bought_kwh
        past = apply(lambda kwh, before: max(kwh[0] - before.energy_kwh, 0.0), limit_kwh, self._before)
        allowance = program.carry(program.variable("allowance", past=past), Carry.TARGET)
        beyond = program.variable("beyond_allowance")
        left = allowance.earlier() * self._same_period + limit_kwh * (1.0 - self._same_period)
        program.require(allowance.equals(left - bought_kwh + beyond))
        program.require(beyond <= bought_kwh)
        return beyond

    def _course(self, bought_kw: Array, window: Window) -> tuple[list[Reading], Array]:
        """The reading after each of the window's first steps, and what each is billed."""
        readings, bills = [evaluate(self._before, window)], []
        rows = self._counting[window.start : window.start + len(bought_kw)].tolist()
        for row, kw in zip(rows, bought_kw.tolist(), strict=True):
            reading, money = self.charge.step(Counting(*row), readings[-1], kw)
            readings.append(reading)
            bills.append(money)
        return readings[1:], np.array(bills)

    def misbooked(self, read: Read, window: Window) -> Array:
        """By step that is read: the bill, less what the plan books, which may be early or in another tier."""
        return self._course(read(self._purchase), window)[1] - read(self._booked)

    def _tiers(self, window: Window) -> np.ndarray:
        if self._revised is not None and self._revised[0] is window:
            return self._revised[1]
        return self._tiers_after(np.zeros(window.length), window)

    def revise_tiers(self, read: Read, window: Window) -> bool:
        """Expect the tiers that a plan ends in. True if they are others."""
        before = evaluate(self.tiers, window)
        self._revised = window, self._tiers_after(read(self._purchase), window)
        return bool((self._revised[1] != before).any())

    def _tiers_after(self, bought_kw: Array, window: Window) -> np.ndarray:
        readings, end = self._course(bought_kw, window)[0], window.start + window.length
        same, *_, days = self._counting[window.start : end].T
        lasts = np.flatnonzero(np.append(same[1:], 0.0) == 0)
        tiers = [self.charge.tier(readings[last], days[last]) for last in lasts]
        if window.steps_after and (end == len(self._counting) or self._counting[end, 0]):
            foreseen = self.tier_after(window)
            if foreseen is None:
                tiers[-1] = self.charge.tier(self._extrapolated(readings[-1], end), days[-1])
            else:  # only a rising peak can take a period back into a lower tier
                tiers[-1] = foreseen if self.charge.per_kw else max(foreseen, tiers[-1])
        return np.repeat(tiers, np.diff(lasts, prepend=-1))

    def _extrapolated(self, reading: Reading, step: int) -> Reading:
        """To the period's end, if it goes on buying as it has before a step."""
        same, _, _, hours, _ = self._counting.T
        starts = np.flatnonzero(same == 0)
        first, end = starts[starts < step].max(initial=0), starts[starts >= step].min(initial=len(same))
        bought_kwh = reading.energy_kwh - (0.0 if first else self.charge.initial.energy_kwh)
        more_kwh = bought_kwh * hours[step:end].sum() / (hours[first:step].sum() or np.inf)
        return reading._replace(energy_kwh=reading.energy_kwh + more_kwh)
