"""Checks that the `dispatch` section suits the rest of the scenario."""

from __future__ import annotations

from hub_mosaik.devices.parts.base import Device, Role
from hub_mosaik.devices.parts.timed import TimedDevice
from hub_mosaik.errors import hint
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.scenario.solvers import EXACT
from hub_mosaik.spec import Damaged, Mistakes
from hub_mosaik.values import Drawn


def uncertainty_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    settings = scenario.dispatch
    if settings.two_stage is not None:
        for key in ("confidence", "absorb"):
            if getattr(settings, key):
                yield (
                    ("dispatch", key),
                    "does not go with `two_stage`, which keeps the limits in each scenario",
                )
    if settings.confidence is not None and settings.network == "respect" and scenario.gas.has_line_pack:
        yield (
            ("dispatch", "confidence"),
            "has no margins for line pack, in which errors add up from step to step; use `two_stage`, or "
            "give the gas pipes `k_kw_per_bar` alone",
        )
    if damaged(("hubs",)):
        return
    devices = {f"{hub}.{name}": d for hub, name, d in devices_of(scenario)}
    for name in settings.two_stage.recourse if settings.two_stage else ():
        if name not in devices:
            yield ("dispatch", "two_stage", "recourse"), f"there is no device '{name}'{hint(name, devices)}"
    for carrier, shares in settings.absorb.items():
        by_hub: dict[str, float] = {}
        for name, share in shares.items():
            place, hub = ("dispatch", "absorb", carrier, name), name.partition(".")[0]
            by_hub[hub] = by_hub.get(hub, 0.0) + share
            if name not in devices:
                yield place, f"there is no device '{name}'{hint(name, devices)}"
            elif devices[name].role not in (Role.CONVERTER, Role.STORE):
                yield place, "only a converter, a generator or a store that its hub steps can take a share"
            elif isinstance(devices[name], TimedDevice):
                yield place, "is not always there, so it cannot take a share"
            elif carrier not in devices[name].carriers:
                yield place, f"the device has no {carrier}{hint(carrier, devices[name].carriers)}"
            elif by_hub[hub] > 1 + 1e-9:
                yield place, f"the shares in hub '{hub}' add up to {by_hub[hub]:g}, which is more than 1"


def is_decomposed(scenario: Scenario) -> bool:
    chosen = scenario.dispatch.search.decomposed
    return scenario.dispatch.solver != "pso" if chosen is None else chosen


def stores_energy(device: Device) -> bool:
    return device.role in (Role.STORE, Role.EXTERNAL) and "energy_kwh" in device.initial_state()


def has_exact_forecasts(scenario: Scenario) -> bool:
    return all(
        profile.forecast == "exact" or (profile.forecast is None and not isinstance(profile, Drawn))
        for _, profile in profiles_in(scenario)
    )


def solver_mistakes(scenario: Scenario) -> Mistakes:
    """Why the scenario's search method does not suit it."""
    dispatch = scenario.dispatch
    if dispatch.solver == EXACT:
        return
    key, name = ("dispatch", "solver"), dispatch.solver
    devices = [device for hub in scenario.hubs.values() for device in hub.devices.values()]
    if not any(stores_energy(device) or device.boreholes for device in devices):
        if not any(device.role is Role.CONVERTER for device in devices):
            yield key, f"{name} has nothing to search: no hub has a store or a converter; use {EXACT}"
        elif is_decomposed(scenario):
            yield key, f"{name} searches the schedules of stores and boreholes, and there are none; use pso"
    for option in ("confidence", "two_stage"):
        if getattr(dispatch, option) is not None:
            yield key, f"{name} plans for one forecast, so it cannot go with dispatch.{option}; use {EXACT}"
    if scenario.gas.compressors or any(supply.meter == "slack" for supply in scenario.supplies.values()):
        yield key, f"{name} cannot price a network's losses or compressor fuel; use {EXACT}"
    elif dispatch.network == "respect" and (scenario.grid is not None or scenario.gas.has_network):
        yield key, f"{name} cannot keep network limits; use {EXACT}, or set dispatch.network to ignore"
