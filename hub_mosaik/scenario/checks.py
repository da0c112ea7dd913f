"""Checks that the names in a scenario fit together."""

from __future__ import annotations

from collections.abc import Collection
from datetime import timedelta

from hub_mosaik.devices.parts.base import Role
from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.scenario.device_checks import device_mistakes
from hub_mosaik.scenario.dispatch_checks import solver_mistakes, uncertainty_mistakes
from hub_mosaik.scenario.idle_keys import idle_keys
from hub_mosaik.scenario.model import Scenario, carriers_by_hub, devices_of, parts_of
from hub_mosaik.spec import Damaged, Mistakes, format_duration

# These begin the result columns that belong to no hub, and to no device.
_RESERVED_FOR_HUBS = ("borehole", "cost", "dispatch", "emissions", "gas", "grid", "price", "supply")
_RESERVED_FOR_DEVICES = ("exchange", "spilled", "unserved")


def reference_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    def lookup(key: KeyPath, name: str, what: str, section: KeyPath, known: Collection[str]) -> Mistakes:
        if name not in known and not damaged((*section, name)):
            yield key, f"there is no {what} '{name}'{hint(name, known)}"

    carriers, gas = carriers_by_hub(scenario), scenario.gas
    # A pandapipes network's junctions are looked up once it is loaded.
    gas_nodes_known = not gas.sources and (gas.nodes or not damaged(("gas",)))
    for name, hub in scenario.hubs.items():
        key = ("hubs", name)
        if name in _RESERVED_FOR_HUBS:
            yield key, f"'{name}' begins other result columns; give the hub another name"
        if hub.gas_node is not None and gas_nodes_known:
            yield from lookup((*key, "gas_node"), hub.gas_node, "gas node", ("gas", "nodes"), gas.nodes)
        if hub.heat_node is not None and scenario.heat_network is None and not damaged(("heat_network",)):
            yield (*key, "heat_node"), "the scenario has no `heat_network`"
        for device_name in hub.max_apparent_kva:
            place = (*key, "max_apparent_kva", device_name)
            yield from lookup(place, device_name, "device", (*key, "devices"), hub.devices)
            if device_name in hub.devices and "electricity" not in hub.devices[device_name].carriers:
                yield place, "this device neither takes nor gives electricity"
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
    if scenario.operator is not None and scenario.grid is None and not damaged(("grid",)):
        yield ("operator",), "there is no `grid` for it to watch"
    yield from device_mistakes(scenario, damaged)
    yield from _supply_mistakes(scenario, damaged)
    if scenario.design is not None:
        yield from scenario.design.part_mistakes(parts_of(scenario), damaged)
    if not damaged(("gas",)):
        yield from ((("gas", *key), message) for key, message in gas.topology_mistakes())
    yield from uncertainty_mistakes(scenario, damaged)
    if not damaged(("time",)) and not damaged(("dispatch",)):
        yield from _interval_mistakes(scenario)
        if not damaged(("hubs",)):
            yield from solver_mistakes(scenario)


def _supply_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    for name, supply in scenario.supplies.items():
        key = ("supplies", name)
        sharing = [other for other in scenario.supplies.values() if other.carrier == supply.carrier]
        if sharing[0].meter != supply.meter:
            yield (*key, "meter"), f"all supplies of {supply.carrier} must have the same meter"
        extras = [("quadratic_cost",)] if supply.quadratic_cost != 0 else []
        for extra in dict.fromkeys([*extras, *map(supply.key_of, supply.period_charges())]):
            if len(sharing) > 1:
                yield (*key, *extra), f"works only for the sole supply of {supply.carrier}"
        if supply.meter == "hub" and supply.carrier == "gas" and scenario.gas.compressors:
            yield (*key, "meter"), "must be community, so that the compressors' fuel has a bill to go on"
        if supply.meter == "slack" and scenario.grid is None and not damaged(("grid",)):
            yield (*key, "meter"), "there is no grid, so it has no slack"
        elif supply.meter == "slack":
            for hub, own in carriers_by_hub(scenario).items():
                if "electricity" in own and scenario.hubs[hub].bus is None and not damaged(("hubs", hub)):
                    yield ("hubs", hub), "needs a `bus`, since electricity is metered at the grid's slack"
    if damaged(("supplies",)):
        return
    if scenario.gas.compressors and all(supply.carrier != "gas" for supply in scenario.supplies.values()):
        yield ("gas", "compressors"), "their fuel needs a supply of gas"
    supplies = scenario.supplies.values()
    emitted = dict.fromkeys(key for s in supplies for key in (*s.emissions_g_per_kwh, *s.emissions_g_per_m3))
    for pollutant in scenario.emission_prices_per_kg:
        if pollutant not in emitted:
            yield ("emission_prices_per_kg", pollutant), f"no supply emits it{hint(pollutant, emitted)}"


def _interval_mistakes(scenario: Scenario) -> Mistakes:
    interval, horizon, step = scenario.dispatch.interval, scenario.dispatch.horizon, scenario.plan_step
    timeline = scenario.time.timeline()
    if step % timeline.step or step > timedelta(days=1):
        yield (
            ("dispatch", "step"),
            f"must be a whole number of steps ({format_duration(timeline.step)}), up to 24h",
        )
    elif (period := timeline.steps * timeline.step) % step:
        yield ("dispatch", "step"), f"the period ({format_duration(period)}) is no whole number of these"
    elif interval is not None and interval % step:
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
        if (rule := supply.unmet_export_rule) and any(
            device.role is Role.FREE and supply.carrier in device.carriers
            for *_, device in devices_of(scenario)
        ):
            yield (
                ("supplies", name, "urdb"),
                f"its `{rule}` is not taken over; nothing is sold without a `sell_price`",
            )
    for name, hub in scenario.hubs.items():
        exchanged = supplied.intersection(carriers[name])
        if scenario.grid is not None and hub.bus is None and "electricity" in exchanged:
            yield ("hubs", name), "has no `bus`, so the grid does not see its electricity"
        if scenario.gas.has_network and hub.gas_node is None and "gas" in exchanged:
            yield ("hubs", name), "has no `gas_node`, so the gas network does not see its gas"
    yield from idle_keys(scenario)
