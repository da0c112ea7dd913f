"""A contract for a carrier: its prices, limits and emissions."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self, TypeVar

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    StrictBool,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from hub_mosaik.algebra import Quantity
from hub_mosaik.errors import InputError
from hub_mosaik.scenario.tariff import DemandCharge, EnergyCharge, Period
from hub_mosaik.scenario.urdb import read_urdb
from hub_mosaik.spec import FilePath, Mistakes, Name, NonNegative, Number, Positive, Spec, invalid
from hub_mosaik.values import Limit, Power, Price, Varying

_Q = TypeVar("_Q", float, Quantity)


class Supply(Spec):
    """An hour at P kW costs cost_per_h + buy_price · P + quadratic_cost · P² (the thesis's 4-16a)."""

    carrier: Name
    buy_price: Price | None = None
    """For a kWh. Give this, `buy_price_per_m3` or `urdb`."""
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
    peak_period: Period = "month"
    """On the scenario's calendar; weeks begin on Monday."""
    demand_charges: dict[Name, DemandCharge] = Field(default_factory=dict)
    initial_peak_kw: NonNegative = 0.0
    """The first period's peak from before the run, which is paid for already."""
    energy_charges: dict[Name, EnergyCharge] = Field(default_factory=dict)
    fixed_charge: Number = 0.0
    """For each meter and `fixed_period`, spread evenly over that."""
    fixed_period: Period = "month"
    urdb: FilePath | None = None
    """A tariff of OpenEI's Utility Rate Database, as JSON. It gives the prices and the charges."""
    buy_price_per_m3: Price | None = None
    m3_per_kwh: Positive | None = None
    """For the keys that count by volume."""
    emissions_g_per_kwh: dict[Name, Power] = Field(default_factory=dict)
    """By pollutant, for what is bought."""
    emissions_g_per_m3: dict[Name, Power] = Field(default_factory=dict)
    """By pollutant, for what is bought."""
    credit_sales: StrictBool = False
    """Whether what is sold counts against the emissions."""
    _export_rule: str | None = PrivateAttr(default=None)

    @model_validator(mode="wrap")
    @classmethod
    def _with_urdb(cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        if not isinstance(data, Mapping) or not isinstance(data.get("urdb"), str | os.PathLike):
            return handler(data)
        try:
            read, export_rule = read_urdb(
                TypeAdapter(FilePath).validate_python(data["urdb"], context=info.context)
            )
        except InputError as error:
            raise invalid(cls.__name__, [(("urdb",), str(error))]) from error
        if twice := [key for key in (*read, "buy_price_per_m3") if key in data]:
            raise invalid(
                cls.__name__, [((key,), "comes from the `urdb` file; leave it out") for key in twice]
            )
        supply = handler({**data, **read})
        # They were not given, so that a scenario which is written out names just the file again.
        supply.model_fields_set.difference_update(read)
        supply._export_rule = export_rule
        return supply

    @property
    def unmet_export_rule(self) -> str | None:
        """The key by which its `urdb` file credits exports, if nothing gives them a price."""
        return self._export_rule if self.sell_price is None else None

    def period_charges(self) -> dict[str, DemandCharge | EnergyCharge]:
        """By name, which is empty for that of `peak_price_per_kw`."""
        charges: dict[str, DemandCharge | EnergyCharge] = {**self.demand_charges, **self.energy_charges}
        if self.peak_price_per_kw:
            charges[""] = DemandCharge(price_per_kw=self.peak_price_per_kw, period=self.peak_period)
        initial = {"initial_kw": self.initial_peak_kw}
        return {
            name: charge.model_copy(update=initial) if charge.initial_kw is None else charge
            for name, charge in charges.items()
        }

    def key_of(self, charge: str) -> tuple[str, ...]:
        """Where one of the `period_charges` is stated."""
        if not charge:
            return ("peak_price_per_kw",)
        kind = "demand_charges" if charge in self.demand_charges else "energy_charges"
        return ("urdb",) if self.urdb else (kind, charge)

    def mistakes(self) -> Mistakes:
        for name in sorted(self.demand_charges.keys() & self.energy_charges.keys()):
            yield ("energy_charges", name), "a demand charge has the same name"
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
