"""A meter in one step: how much may pass it, and at which price."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hub_mosaik.events import Event
from hub_mosaik.messages import Node
from hub_mosaik.networks.limits import exceeded
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.values import Array, Varying


class Offer(NamedTuple):
    supply: str
    selling: bool
    most_kw: float
    price: float
    weighed_price: float
    """With the emissions, as the dispatcher weighs them."""


class Offers:
    """Those of one carrier's supplies. They are the same at each of its meters."""

    def __init__(self, meter: Meter, value: Callable[[Varying], float]) -> None:
        buys, sales = [], []
        for name, supply in meter.supplies.items():
            emitted = supply.emissions_kg_per_kwh(value).items() if meter.emission_prices_per_kg else ()
            burden = meter.emission_weight * sum(
                kg * meter.emission_prices_per_kg.get(key, 0) for key, kg in emitted
            )
            price = supply.price_per_kwh(value)
            buys.append(Offer(name, False, value(supply.max_buy_kw), price, price + burden))
            if supply.sell_price is not None:
                price = value(supply.sell_price)
                sales.append(
                    Offer(name, True, value(supply.max_sell_kw), price, price + supply.credit_sales * burden)
                )
        self.buys = sorted(buys, key=lambda offer: offer.weighed_price)
        self.sales = sorted(sales, key=lambda offer: -offer.weighed_price)
        self.contract_kw = -sum(offer.most_kw for offer in sales), sum(offer.most_kw for offer in buys)
        # Hubs cannot see the slack, so only the dispatcher can keep the limits there.
        self.max_sell_kw, self.max_buy_kw = (
            (math.inf, math.inf) if meter.at_slack else map(abs, self.contract_kw)
        )

    @property
    def first_purchase(self) -> Offer:
        return next((offer for offer in self.buys if offer.most_kw > 0), self.buys[0])

    def split(self, net_kw: Array) -> Iterator[tuple[Offer, Array]]:
        """Each meter's net purchase (negative: sale), over all supplies with the best price first.

        A purchase beyond all limits is billed at the last price; a sale beyond them earns nothing.
        """
        for offers, wanted_kw in ((self.buys, net_kw), (self.sales, -net_kw)):
            left_kw = np.maximum(wanted_kw, 0.0)
            for offer in offers:
                power_kw = left_kw if offer is self.buys[-1] else np.minimum(left_kw, offer.most_kw)
                left_kw = left_kw - power_kw
                yield offer, power_kw


class MeterStep:
    def __init__(self, meter: Meter, offers: Offers) -> None:
        self.meter, self.offers = meter, offers

    @cached_property
    def nodes(self) -> list[Node]:
        return [(hub, self.meter.carrier) for hub in self.meter.hubs]

    def lack_kw(self, wanted_kw: float) -> float:
        """What it cannot pass of a net purchase: a shortage, or if negative a surplus."""
        return wanted_kw - min(max(wanted_kw, -self.offers.max_sell_kw), self.offers.max_buy_kw)

    def exceeded(self, net_kw: float) -> Iterator[Event]:
        """With nothing to sell to, there is no limit on sales to break."""
        low_kw, high_kw = self.offers.contract_kw
        yield from exceeded(f"{self.meter.key}.max_buy_kw", net_kw - high_kw)
        if self.offers.sales:
            yield from exceeded(f"{self.meter.key}.max_sell_kw", low_kw - net_kw)


def open_meters(meters: Sequence[Meter], value: Callable[[Varying], float]) -> list[MeterStep]:
    offers = {carrier: Offers(one, value) for carrier, one in {m.carrier: m for m in meters}.items()}
    return [MeterStep(meter, offers[meter.carrier]) for meter in meters]
