"""A meter in one step: how much may pass it, and at which price."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from hub_mosaik.events import Event
from hub_mosaik.messages import Node
from hub_mosaik.networks.limits import exceeded
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.values import Varying


class Trade(NamedTuple):
    supply: str
    selling: bool
    power_kw: float
    price: float
    weighed_price: float
    """With the emissions, as the dispatcher weighs them."""


class MeterStep:
    def __init__(self, meter: Meter, value: Callable[[Varying], float]) -> None:
        self.meter = meter
        buys, sales = [], []
        for name, supply in meter.supplies.items():
            emitted = supply.emissions_kg_per_kwh(value).items() if meter.emission_prices_per_kg else ()
            burden = meter.emission_weight * sum(
                kg * meter.emission_prices_per_kg.get(key, 0) for key, kg in emitted
            )
            price = supply.price_per_kwh(value)
            buys.append(Trade(name, False, value(supply.max_buy_kw), price, price + burden))
            if supply.sell_price is not None:
                price = value(supply.sell_price)
                sales.append(
                    Trade(name, True, value(supply.max_sell_kw), price, price + supply.credit_sales * burden)
                )
        self._buys = sorted(buys, key=lambda offer: offer.weighed_price)
        self._sales = sorted(sales, key=lambda offer: -offer.weighed_price)
        self.contract_kw = -sum(offer.power_kw for offer in sales), sum(offer.power_kw for offer in buys)
        # Hubs cannot see the slack, so only the dispatcher can keep the limits there.
        self.max_sell_kw, self.max_buy_kw = (
            (math.inf, math.inf) if meter.at_slack else map(abs, self.contract_kw)
        )

    @cached_property
    def nodes(self) -> list[Node]:
        return [(hub, self.meter.carrier) for hub in self.meter.hubs]

    def lack_kw(self, wanted_kw: float) -> float:
        """What it cannot pass of a net purchase: a shortage, or if negative a surplus."""
        return wanted_kw - min(max(wanted_kw, -self.max_sell_kw), self.max_buy_kw)

    def exceeded(self, net_kw: float) -> Iterator[Event]:
        """With nothing to sell to, there is no limit on sales to break."""
        low_kw, high_kw = self.contract_kw
        yield from exceeded(f"{self.meter.key}.max_buy_kw", net_kw - high_kw)
        if self._sales:
            yield from exceeded(f"{self.meter.key}.max_sell_kw", low_kw - net_kw)

    @property
    def buy_price(self) -> float:
        """Of the first kWh that can be bought, with its weighed emissions."""
        return next((offer for offer in self._buys if offer.power_kw > 0), self._buys[0]).weighed_price

    def trades(self, net_kw: float) -> Iterator[Trade]:
        """A net purchase (negative: sale), split over all supplies with the best price first.

        A purchase beyond all limits is billed at the last price; a sale beyond them earns nothing.
        """
        for offers, left_kw in ((self._buys, max(net_kw, 0.0)), (self._sales, max(-net_kw, 0.0))):
            for offer in offers:
                power_kw = left_kw if offer is self._buys[-1] else min(left_kw, offer.power_kw)
                left_kw -= power_kw
                yield Trade(offer.supply, offer.selling, power_kw, offer.price, offer.weighed_price)
