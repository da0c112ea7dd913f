"""Checks that the heat pumps and the `dispatch` section suit the heat network."""

from __future__ import annotations

from hub_mosaik.devices.heat_pump import HeatPump
from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.supply_temperature import SuppliesAtTemperature
from hub_mosaik.scenario.model import Scenario, built_devices_of, devices_of
from hub_mosaik.scenario.solvers import EXACT
from hub_mosaik.spec import Damaged, Mistakes


def heat_dispatch_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    network, settings = scenario.heat_network, scenario.dispatch
    if damaged(("heat_network",)):
        return
    is_used = network is not None and any(hub.heat_node is not None for hub in scenario.hubs.values())
    if is_used and settings.confidence is not None:
        yield ("dispatch", "confidence"), "keeps no margin to a heat network's limits; use `two_stage`"
    if is_used and settings.solver != EXACT:
        yield ("dispatch", "solver"), f"{settings.solver} cannot plan a heat network; use {EXACT}"
    found = {}
    for hub, name, device in (*devices_of(scenario), *built_devices_of(scenario)):
        key = "hubs", hub, "devices", name, "follows_network"
        if not device.follows_heat_network or damaged(key[:2]):
            continue
        if network is None or not is_used:
            found[key] = "no hub is on a `heat_network`"
        elif isinstance(device, HeatPump):
            for supply_c in network.supply_range_c or [network.supply_c]:
                if complaint := device.objection_to(supply_c):
                    found[key] = f"the network's supply temperature {complaint}"
    yield from found.items()


def at_hottest_supply(device: Device, scenario: Scenario) -> Device:
    """A heat pump that follows the network, with a `supply_c` of its own to be judged by."""
    if (
        not isinstance(device, SuppliesAtTemperature)
        or not device.follows_network
        or not scenario.heat_network
    ):
        return device
    network = scenario.heat_network
    return device.model_copy(update={"supply_c": (network.supply_range_c or [network.supply_c])[-1]})
