"""Turns what passes the meters into money and emissions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from hub_mosaik.events import Event, Record
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.charges import Counting
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.values import Array


class Billing:
    """Each step pays what it adds to its period's bill, so that the steps' costs sum to that."""

    def __init__(self, case: Case, meters: Sequence[Meter]) -> None:
        self._case, self.meters, self._own = case, meters, set(meters)
        self.registers = case.registers_of(meters, case.initial_state())

    def step(self, step: int, meters: Sequence[MeterStep], net_kw: Array) -> Record:
        """Given each meter's net purchase. Meters that are not its own are passed over."""
        sums: defaultdict[str, float] = defaultdict(float)
        self._last = step, meters, net_kw, (before := self.registers)
        self.registers, events = dict(before), list[Event]()
        by_carrier: defaultdict[str, list[int]] = defaultdict(list)
        for at, opened in enumerate(meters):
            if opened.meter in self._own:
                by_carrier[opened.meter.carrier].append(at)
        for positions in by_carrier.values():
            alike = [meters[at] for at in positions]
            bills = np.zeros(len(alike))
            for column, amounts in self._bill(step, alike, net_kw[positions], before, self.registers):
                sums[column] += float(amounts.sum())
                if column.startswith("cost."):
                    bills += amounts
            if alike[0].meter.is_own:
                sums.update(zip((f"{one.meter.key}.cost" for one in alike), bills.tolist(), strict=True))
            if alike[0].meter.with_network:
                for at in positions:
                    events += _beyond_contract(meters[at], net_kw.item(at))
        return Record(dict(sums), events)

    def share_of(self, hub: str, exchange_kw: Callable[[str, str], float]) -> float:
        """Of the last step's money. Hubs that share a meter pay its price, and equal parts of the rest."""
        step, meters, net_kw, registers = self._last
        money, step_h = 0.0, self._case.timeline.step_h
        for at in self._meters_of[hub]:
            meter, offers, kw = meters[at].meter, meters[at].offers, net_kw.item(at)
            price = (
                (offers.sales[0].price if offers.sales else 0.0) if kw < 0 else offers.first_purchase.price
            )
            money += price * exchange_kw(hub, meter.carrier) * step_h
            if meter in self._own:
                parts = self._bill(step, meters[at : at + 1], net_kw[at : at + 1], registers, {})
                bill = sum(amounts.item() for column, amounts in parts if column.startswith("cost."))
                money += (bill - price * kw * step_h) / len(meter.hubs)
        return money

    @cached_property
    def _meters_of(self) -> defaultdict[str, list[int]]:
        found = defaultdict(list)
        for at, meter in enumerate(self._case.meters):
            for hub in meter.hubs:
                found[hub].append(at)
        return found

    def _bill(
        self,
        step: int,
        alike: Sequence[MeterStep],
        net_kw: Array,
        before: Mapping[str, float],
        after: dict[str, float],
    ) -> Iterator[tuple[str, Array]]:
        """By column and meter, from the registers `before`. It writes them to `after`."""
        timeline, value, meter = self._case.timeline, self._case.inputs.at(step), alike[0].meter
        for (name, selling, _, price, _), each_kw in alike[0].offers.split(net_kw):
            supply, energy_kwh = meter.supplies[name], each_kw * timeline.step_h
            yield f"supply.{name}.{'sold' if selling else 'bought'}_kw", each_kw
            if selling:
                yield f"cost.sell_{name}", -price * energy_kwh
                energy_kwh *= -float(supply.credit_sales)
            else:
                per_h = value(supply.quadratic_cost) * each_kw**2 + value(supply.cost_per_h)
                yield f"cost.buy_{name}", price * energy_kwh + per_h * timeline.step_h
            for pollutant, kg_per_kwh in supply.emissions_kg_per_kwh(value).items():
                emitted_kg = kg_per_kwh * energy_kwh
                yield f"emissions.{pollutant}_kg", emitted_kg
                yield "emissions.cost", emitted_kg * meter.emission_prices_per_kg.get(pollutant, 0)
            if selling:
                continue
            tariff = self._case.tariffs[name]
            if tariff.fixed is not None:
                yield f"cost.fixed_{name}", np.full(len(alike), tariff.fixed.item(step))
            for charge in tariff.charges:
                counting = Counting(*charge.counting[step].tolist())
                charged = []
                for opened, bought_kw in zip(alike, each_kw.tolist(), strict=True):
                    reading, money = charge.step(counting, charge.read(opened.meter.key, before), bought_kw)
                    after |= charge.written(opened.meter.key, reading)
                    charged.append(money)
                yield charge.column, np.array(charged)


def _beyond_contract(opened: MeterStep, net_kw: float) -> Iterator[Event]:
    low_kw, high_kw = opened.offers.contract_kw
    if (over_kw := max(net_kw - high_kw, low_kw - net_kw)) > 1e-3 * (1 + abs(net_kw)):
        detail = f"{net_kw:.5g} kW passes a meter whose supplies allow {low_kw:zg} to {high_kw:g}"
        yield Event("supply_limit", opened.meter.key, over_kw, "kW", detail)
        yield from opened.exceeded(net_kw)
