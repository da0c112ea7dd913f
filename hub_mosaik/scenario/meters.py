"""Which hubs share which bill."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from hub_mosaik.algebra import Signal, apply
from hub_mosaik.scenario.model import Scenario, carriers_by_hub
from hub_mosaik.scenario.supply import Supply
from hub_mosaik.values import Varying


@dataclass(frozen=True, eq=False)
class Meter:
    """The net total of some hubs' exchange of one carrier, and the supplies that serve it."""

    key: str
    """Of its state."""
    carrier: str
    hubs: tuple[str, ...]
    supplies: dict[str, Supply]
    with_network: bool
    """Whether it also counts what a network takes: the grid's loads and losses, or compressor fuel."""
    emission_prices_per_kg: Mapping[str, float]
    emission_weight: float
    """What a unit of emission cost weighs, where money weighs 1."""

    @property
    def at_slack(self) -> bool:
        return next(iter(self.supplies.values())).meter == "slack"

    @property
    def is_own(self) -> bool:
        """Whether each hub has such a meter to itself."""
        return next(iter(self.supplies.values())).meter == "hub"

    def sells_dearer(self, value: Callable[[Varying], Any]) -> Any:
        """Whether some sale earns more than some purchase costs. `value` may give signals or arrays."""
        supplies = self.supplies.values()
        sales = [value(supply.sell_price) for supply in supplies if supply.sell_price is not None]
        margins = [sale - supply.price_per_kwh(value) for sale in sales for supply in supplies]
        if any(isinstance(margin, Signal) for margin in margins):
            return apply(_any_positive, *margins)
        return _any_positive(*margins)


def _any_positive(*margins: Any) -> Any:
    return reduce(np.logical_or, (margin > 0 for margin in margins), False) * 1.0


def meters_of(scenario: Scenario) -> list[Meter]:
    carriers = carriers_by_hub(scenario)
    emissions = scenario.emission_prices_per_kg, scenario.dispatch.weights.emissions_to_money
    meters = []
    for carrier in dict.fromkeys(supply.carrier for supply in scenario.supplies.values()):
        supplies = {name: supply for name, supply in scenario.supplies.items() if supply.carrier == carrier}
        name, first = next(iter(supplies.items()))
        hubs = tuple(
            hub
            for hub, spec in scenario.hubs.items()
            if carrier in carriers[hub] and (carrier != "heat" or spec.heat_node is None)
        )
        with_network = first.meter == "slack" or (carrier == "gas" and bool(scenario.gas.compressors))
        groups = (
            {f"supply.{name}.{hub}": (hub,) for hub in hubs}
            if first.meter == "hub"
            else {f"supply.{name}": hubs}
        )
        meters += [
            Meter(key, carrier, group, supplies, with_network, *emissions)
            for key, group in groups.items()
            if group or with_network
        ]
    return meters
