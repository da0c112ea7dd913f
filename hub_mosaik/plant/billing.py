"""Turns what passes the meters into money and emissions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from hub_mosaik.events import Event, Record
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.meters import Meter


class Billing:
    """A peak is billed as it rises, so that the steps' costs sum to the charge for each period."""

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self._case, self.meters = case, meters
        initial = case.initial_state().peaks_kw
        self.peaks_kw = {meter.key: initial[meter.key] for meter in meters if meter.has_peak}

    def step(self, step: int, readings: Iterable[tuple[MeterStep, float]]) -> Record:
        """`readings` holds each meter with its net purchase in kW."""
        timeline, value = self._case.timeline, self._case.inputs.at(step)
        sums: defaultdict[str, float] = defaultdict(float)
        self.peaks_kw, events = dict(self.peaks_kw), []
        for opened, net_kw in readings:
            meter = opened.meter
            for name, selling, power_kw, price, _ in opened.trades(net_kw):
                supply, energy_kwh = meter.supplies[name], power_kw * timeline.step_h
                sums[f"supply.{name}.{'sold' if selling else 'bought'}_kw"] += power_kw
                if selling:
                    sums[f"cost.sell_{name}"] -= price * energy_kwh
                    energy_kwh *= -float(supply.credit_sales)
                else:
                    price += value(supply.quadratic_cost) * power_kw
                    sums[f"cost.buy_{name}"] += (
                        price * energy_kwh + value(supply.cost_per_h) * timeline.step_h
                    )
                for pollutant, kg_per_kwh in supply.emissions_kg_per_kwh(value).items():
                    sums[f"emissions.{pollutant}_kg"] += kg_per_kwh * energy_kwh
                    sums["emissions.cost"] += (
                        kg_per_kwh * energy_kwh * meter.emission_prices_per_kg.get(pollutant, 0)
                    )
                if supply.peak_price_per_kw and not selling:
                    begins = timeline.period_starts(supply.peak_period)[step]
                    before_kw = 0.0 if begins else self.peaks_kw[meter.key]
                    self.peaks_kw[meter.key] = max(before_kw, power_kw)
                    sums[f"cost.peak_{name}"] += supply.peak_price_per_kw * max(power_kw - before_kw, 0.0)
            low_kw, high_kw = opened.contract_kw
            if meter.with_network and (over_kw := max(net_kw - high_kw, low_kw - net_kw)) > 1e-3 * (
                1 + abs(net_kw)
            ):
                detail = f"{net_kw:.5g} kW passes a meter whose supplies allow {low_kw:zg} to {high_kw:g}"
                events.append(Event("supply_limit", meter.key, over_kw, "kW", detail))
                events += opened.exceeded(net_kw)
        return Record(dict(sums), events)
