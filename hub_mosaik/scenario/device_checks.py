"""Checks that devices suit the others in their hub, the solver and the design."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from hub_mosaik.devices.building import Building
from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.coupled import Coupled
from hub_mosaik.errors import hint
from hub_mosaik.scenario.heat_dispatch_checks import at_hottest_supply, heat_dispatch_mistakes
from hub_mosaik.scenario.model import Scenario, built_devices_of, devices_of
from hub_mosaik.scenario.solvers import EXACT
from hub_mosaik.spec import Damaged, Mistakes
from hub_mosaik.values import Array, Varying


def device_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    options = scenario.design.options if scenario.design else {}
    sized = {part: name for name, option in options.items() if option.size for part in option.parts}
    for hub, name, device in devices_of(scenario):
        if isinstance(device, Building | Coupled) and (solver := scenario.dispatch.solver) != EXACT:
            yield (
                ("dispatch", "solver"),
                f"{solver} cannot plan the {device.type} '{hub}.{name}'; use {EXACT}",
            )
        if isinstance(device, Building) and (option := sized.get(f"{hub}.{name}")):
            yield ("design", "options", option, "size"), f"the building '{hub}.{name}' has no size to choose"
    yield from heat_dispatch_mistakes(scenario, damaged)
    for hub, spec in scenario.hubs.items():
        if not damaged(place := ("hubs", hub, "devices")):
            yield from (((*place, *key), text) for key, text in _coupling_mistakes(spec.devices))


def device_doubts(scenario: Scenario, array: Callable[[Varying], Array]) -> Mistakes:
    for hub, name, device in built_devices_of(scenario):
        found = at_hottest_supply(device, scenario).doubts(array)
        yield from ((("hubs", hub, "devices", name, *key), text) for key, text in found)
        if scenario.dispatch.confidence is not None and isinstance(device, Building | Coupled):
            what = "comfort band" if isinstance(device, Building) else "shared limit"
            yield ("dispatch", "confidence"), f"keeps no margin to the {what} of '{hub}.{name}'"


def _coupling_mistakes(devices: Mapping[str, Device]) -> Mistakes:
    tied_by: dict[str, str] = {}
    for name, device in devices.items():
        if not isinstance(device, Coupled):
            continue
        found = []
        for member, carrier, _, key in device.members(name):
            if member not in devices:
                found.append((key, f"the hub has no device '{member}'{hint(member, devices)}"))
            elif carrier not in devices[member].carriers:
                found.append((key, f"'{member}' neither takes nor gives {carrier}"))
            elif (other := tied_by.setdefault(member, name)) != name:
                found.append((key, f"'{member}' is already tied by '{other}', and can be tied only once"))
        built = device.as_built()
        if [one[:2] for one in built.members(name)] != [one[:2] for one in device.members(name)]:
            found.append(("actual", "must not change the devices that it ties, or their carrier"))
        yield from (((name, key), text) for key, text in found)
        if not found:
            yield from (((name, *key), text) for key, text in device.member_mistakes(devices))
