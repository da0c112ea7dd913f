"""A contract for a carrier: its prices, limits and emissions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, TypeVar

from pydantic import Field, StrictBool

from hub_mosaik.algebra import Quantity
from hub_mosaik.spec import Mistakes, Name, NonNegative, Positive, Spec
from hub_mosaik.values import Limit, Power, Price, Varying

_Q = TypeVar("_Q", float, Quantity)


class Supply(Spec):
    """An hour at P kW costs cost_per_h + buy_price · P + quadratic_cost · P² (the thesis's 4-16a)."""

    carrier: Name
    buy_price: Price | None = None
    """For a kWh. Give this or `buy_price_per_m3`."""
    sell_price: Price | None = None
    """Without it, nothing is sold."""
    max_buy_kw: Limit = math.inf
    max_sell_kw: Limit = math.inf
    meter: Literal["community", "hub", "slack"] = "community"
    """Bill and limits apply to the hubs' net total, to each hub alone, or to the grid's slack."""
    cost_per_h: Price = 0.0
    """A standing charge for each meter."""
    quadratic_cost: Power = 0.0
    """On purchases, for each kW² and hour."""
    peak_price_per_kw: NonNegative = 0.0
    """On the highest purchase in each `peak_period`."""
    peak_period: Literal["day", "week", "month", "year"] = "month"
    """On the scenario's calendar; weeks begin on Monday."""
    buy_price_per_m3: Price | None = None
    m3_per_kwh: Positive | None = None
    """For the keys that count by volume."""
    emissions_g_per_kwh: dict[Name, Power] = Field(default_factory=dict)
    """By pollutant, for what is bought."""
    emissions_g_per_m3: dict[Name, Power] = Field(default_factory=dict)
    """By pollutant, for what is bought."""
    credit_sales: StrictBool = False
    """Whether what is sold counts against the emissions."""

    def mistakes(self) -> Mistakes:
        if (self.buy_price is None) == (self.buy_price_per_m3 is None):
            yield ("buy_price",), "give either `buy_price` or `buy_price_per_m3`"
        if self.m3_per_kwh is None and (self.buy_price_per_m3 is not None or self.emissions_g_per_m3):
            yield ("m3_per_kwh",), "is required with a price or emissions by volume"
        for pollutant in self.emissions_g_per_m3:
            if pollutant in self.emissions_g_per_kwh:
                yield ("emissions_g_per_m3", pollutant), "is also given in emissions_g_per_kwh"
        if self.sell_price is None and self.max_sell_kw not in (0, math.inf):
            yield ("max_sell_kw",), "has no effect without a sell_price"
        if self.meter == "slack" and self.carrier != "electricity":
            yield ("meter",), "only electricity can be metered at the grid's slack"

    def price_per_kwh(self, value: Callable[[Varying], _Q]) -> _Q:
        if self.buy_price_per_m3 is not None:
            return value(self.buy_price_per_m3) * (self.m3_per_kwh or 0.0)
        return value(0.0 if self.buy_price is None else self.buy_price)

    def emissions_kg_per_kwh(self, value: Callable[[Varying], _Q]) -> dict[str, _Q]:
        by_volume = (self.m3_per_kwh or 0.0) / 1000
        return {
            **{pollutant: value(grams) / 1000 for pollutant, grams in self.emissions_g_per_kwh.items()},
            **{pollutant: value(grams) * by_volume for pollutant, grams in self.emissions_g_per_m3.items()},
        }
