"""Checks that the names in a scenario fit together."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeAlias

from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.scenario.model import Scenario, carriers_by_hub, devices_of
from hub_mosaik.spec import Mistakes, format_duration

# These begin the result columns that belong to no hub, and to no device.
_RESERVED_FOR_HUBS = ("borehole", "cost", "dispatch", "gas", "grid", "supply")
_RESERVED_FOR_DEVICES = ("exchange", "spilled", "unserved")

Damaged: TypeAlias = Callable[[KeyPath], bool]
"""Whether the part at a key had errors of its own, so that nothing may be concluded from it."""


def reference_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    def lookup(key: KeyPath, name: str, what: str, section: KeyPath, known: Collection[str]) -> Mistakes:
        if name not in known and not damaged((*section, name)):
            yield key, f"there is no {what} '{name}'{hint(name, known)}"

    carriers = carriers_by_hub(scenario)
    for name, hub in scenario.hubs.items():
        key = ("hubs", name)
        if name in _RESERVED_FOR_HUBS:
            yield key, f"'{name}' begins other result columns; give the hub another name"
        if hub.gas_node is not None:
            yield from lookup(
                (*key, "gas_node"), hub.gas_node, "gas node", ("gas", "nodes"), scenario.gas.nodes
            )
        for limit in ("max_import_kw", "max_export_kw"):
            for carrier in getattr(hub, limit):
                if carrier not in carriers[name] and not damaged(key) and not damaged(("links",)):
                    yield (
                        (*key, limit, carrier),
                        f"the hub has no such carrier{hint(carrier, carriers[name])}",
                    )
    for hub_name, name, device in devices_of(scenario):
        device_key = ("hubs", hub_name, "devices", name)
        if name in _RESERVED_FOR_DEVICES:
            yield device_key, f"'{name}' names other result columns; give the device another name"
        for parameter, field in device.boreholes.items():
            yield from lookup((*device_key, parameter), field, "borehole", ("boreholes",), scenario.boreholes)
    for name, link in scenario.links.items():
        if name in _RESERVED_FOR_DEVICES:
            yield ("links", name), f"'{name}' names other result columns; give the link another name"
        for end, hub_name in (("from", link.from_hub), ("to", link.to_hub)):
            yield from lookup(("links", name, end), hub_name, "hub", ("hubs",), scenario.hubs)
            if hub_name in scenario.hubs and name in scenario.hubs[hub_name].devices:
                yield ("links", name), f"hub '{hub_name}' has a device of the same name"
    meters: dict[str, str] = {}
    for name, supply in scenario.supplies.items():
        if meters.setdefault(supply.carrier, supply.meter) != supply.meter:
            yield ("supplies", name, "meter"), f"all supplies of {supply.carrier} must have the same meter"
    if not damaged(("gas",)):
        yield from ((("gas", *key), message) for key, message in scenario.gas.topology_mistakes())
    if not damaged(("time",)) and not damaged(("dispatch",)):
        yield from _interval_mistakes(scenario)


def _interval_mistakes(scenario: Scenario) -> Mistakes:
    interval, horizon, step = scenario.dispatch.interval, scenario.dispatch.horizon, scenario.time.step
    if interval is not None and interval % step:
        yield ("dispatch", "interval"), f"must be a whole number of steps ({format_duration(step)})"
    elif interval is not None and interval > max(horizon, step):
        yield ("dispatch", "interval"), f"is longer than the horizon ({format_duration(horizon)})"


def doubts(scenario: Scenario) -> Mistakes:
    """What is allowed, but is more often a slip."""
    carriers = carriers_by_hub(scenario)
    used = dict.fromkeys(carrier for found in carriers.values() for carrier in found)
    supplied = {supply.carrier for supply in scenario.supplies.values()}
    for name, supply in scenario.supplies.items():
        if supply.carrier not in used:
            yield ("supplies", name, "carrier"), f"no hub uses '{supply.carrier}'{hint(supply.carrier, used)}"
    for name, hub in scenario.hubs.items():
        exchanged = supplied.intersection(carriers[name])
        if scenario.grid is not None and hub.bus is None and "electricity" in exchanged:
            yield ("hubs", name), "has no `bus`, so the grid does not see its electricity"
        if scenario.gas.nodes and hub.gas_node is None and "gas" in exchanged:
            yield ("hubs", name), "has no `gas_node`, so the gas network does not see its gas"
