"""Which hubs share which bill."""

from __future__ import annotations

from dataclasses import dataclass

from hub_mosaik.scenario.model import Scenario, Supply, carriers_by_hub


@dataclass(frozen=True)
class Meter:
    """The net total of some hubs' exchange of one carrier, and the supplies that serve it."""

    carrier: str
    hubs: tuple[str, ...]
    supplies: dict[str, Supply]


def meters_of(scenario: Scenario) -> list[Meter]:
    carriers = carriers_by_hub(scenario)
    meters = []
    for carrier in dict.fromkeys(supply.carrier for supply in scenario.supplies.values()):
        supplies = {name: supply for name, supply in scenario.supplies.items() if supply.carrier == carrier}
        hubs = tuple(hub for hub in scenario.hubs if carrier in carriers[hub])
        shared = next(iter(supplies.values())).meter == "community"
        groups = [hubs] if shared else [(hub,) for hub in hubs]
        meters += [Meter(carrier, group, supplies) for group in groups if group]
    return meters
