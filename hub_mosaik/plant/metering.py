"""A meter in one step: how much may pass it, and what that costs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from hub_mosaik.plant.units import Node
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.values import Varying


class Trade(NamedTuple):
    supply: str
    selling: bool
    power_kw: float
    price: float


class OpenMeter:
    def __init__(self, meter: Meter, value: Callable[[Varying], float]) -> None:
        self.meter = meter
        self.nodes: list[Node] = [(hub, meter.carrier) for hub in meter.hubs]
        buys = [
            Trade(name, False, value(supply.max_buy_kw), value(supply.buy_price))
            for name, supply in meter.supplies.items()
        ]
        sales = [
            Trade(name, True, value(supply.max_sell_kw), value(supply.sell_price))
            for name, supply in meter.supplies.items()
            if supply.sell_price is not None
        ]
        self._buys = sorted(buys, key=lambda offer: offer.price)
        self._sales = sorted(sales, key=lambda offer: -offer.price)
        self.max_buy_kw = sum(offer.power_kw for offer in buys)
        self.max_sell_kw = sum(offer.power_kw for offer in sales)

    @property
    def buy_price(self) -> float:
        """Of the first kWh that can be bought."""
        return next((offer for offer in self._buys if offer.power_kw > 0), self._buys[0]).price

    def trades(self, net_kw: float) -> Iterator[Trade]:
        """A net purchase (negative: sale), split over all supplies with the best price first."""
        for offers, left_kw in ((self._buys, max(net_kw, 0.0)), (self._sales, max(-net_kw, 0.0))):
            for supply, selling, most_kw, price in offers:
                power_kw = min(left_kw, most_kw)
                left_kw -= power_kw
                yield Trade(supply, selling, power_kw, price)
