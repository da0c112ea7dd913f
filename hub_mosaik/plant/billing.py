"""Turns what passes the meters into money and emissions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hub_mosaik.events import Event, Record
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.values import Array


class Billing:
    """A peak is billed as it rises, so that the steps' costs sum to the charge for each period."""

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self._case, self.meters, self._own = case, meters, set(meters)
        initial = case.initial_state().peaks_kw
        self.peaks_kw = {meter.key: initial[meter.key] for meter in meters if meter.has_peak}

    def step(self, step: int, meters: Sequence[MeterStep], net_kw: Array) -> Record:
        """Given each meter's net purchase. Meters that are not its own are passed over."""
        sums: defaultdict[str, float] = defaultdict(float)
        self.peaks_kw, events = dict(self.peaks_kw), list[Event]()
        by_carrier: defaultdict[str, list[int]] = defaultdict(list)
        for at, opened in enumerate(meters):
            if opened.meter in self._own:
                by_carrier[opened.meter.carrier].append(at)
        for positions in by_carrier.values():
            alike = [meters[at] for at in positions]
            for column, amount in self._bill(step, alike, net_kw[positions]):
                sums[column] += amount
            if alike[0].meter.with_network:
                for at in positions:
                    events += _beyond_contract(meters[at], net_kw.item(at))
        return Record(dict(sums), events)

    def _bill(self, step: int, alike: Sequence[MeterStep], net_kw: Array) -> Iterator[tuple[str, float]]:
        timeline, value, meter = self._case.timeline, self._case.inputs.at(step), alike[0].meter
        for (name, selling, _, price, _), each_kw in alike[0].offers.split(net_kw):
            supply, power_kw = meter.supplies[name], float(each_kw.sum())
            energy_kwh = power_kw * timeline.step_h
            yield f"supply.{name}.{'sold' if selling else 'bought'}_kw", power_kw
            if selling:
                yield f"cost.sell_{name}", -price * energy_kwh
                energy_kwh *= -float(supply.credit_sales)
            else:
                per_h = value(supply.quadratic_cost) * float(each_kw @ each_kw)
                per_h += value(supply.cost_per_h) * len(alike)
                yield f"cost.buy_{name}", price * energy_kwh + per_h * timeline.step_h
            for pollutant, kg_per_kwh in supply.emissions_kg_per_kwh(value).items():
                emitted_kg = kg_per_kwh * energy_kwh
                yield f"emissions.{pollutant}_kg", emitted_kg
                yield "emissions.cost", emitted_kg * meter.emission_prices_per_kg.get(pollutant, 0)
            if supply.peak_price_per_kw and not selling:
                keys = [opened.meter.key for opened in alike]
                before_kw = np.array([self.peaks_kw[key] for key in keys])
                if timeline.period_starts(supply.peak_period)[step]:
                    before_kw[:] = 0.0
                peaks_kw = np.maximum(before_kw, each_kw)
                self.peaks_kw.update(zip(keys, peaks_kw.tolist(), strict=True))
                yield f"cost.peak_{name}", supply.peak_price_per_kw * float((peaks_kw - before_kw).sum())


def _beyond_contract(opened: MeterStep, net_kw: float) -> Iterator[Event]:
    low_kw, high_kw = opened.offers.contract_kw
    if (over_kw := max(net_kw - high_kw, low_kw - net_kw)) > 1e-3 * (1 + abs(net_kw)):
        detail = f"{net_kw:.5g} kW passes a meter whose supplies allow {low_kw:zg} to {high_kw:g}"
        yield Event("supply_limit", opened.meter.key, over_kw, "kW", detail)
        yield from opened.exceeded(net_kw)
