"""Turns a grid's loads into hubs, by the templates of `populate`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from pydantic import ValidationError

from hub_mosaik.devices.demand import Demand
from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.coupled import Coupled
from hub_mosaik.devices.renewable import Renewable
from hub_mosaik.errors import KeyPath, Problem, ScenarioError
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.grid_loads import GridLoads
from hub_mosaik.scenario.model import Hub, Scenario, Template
from hub_mosaik.scenario.placement import owners, quantile
from hub_mosaik.scenario.template import OWN_FEED_IN, OWN_LOAD, DeviceRanges, covering_quantiles
from hub_mosaik.spec import Damaged
from hub_mosaik.values import Daily, Product, Profile, Sum, Varying


class Population:
    """`scenario` is the written one with plain hubs in place of its templates. Raises `ScenarioError`."""

    def __init__(self, written: Scenario) -> None:
        self.homes: dict[str, list[str]] = {}
        """The hubs' names, by template."""
        self._template_of: dict[str, str] = {}
        self._written = written
        self._untried: dict[str, dict[str, DeviceRanges]] = {}
        """The devices of each template of which some device, or entry of a `one_of`, is in no home."""
        if written.grid is None or written.grid.opendss is not None:
            why = "there is no `grid`" if written.grid is None else "an `opendss` grid is not supported"
            raise ScenarioError([Problem(("populate",), f"needs the loads of a pandapower grid, and {why}")])
        self._loads = GridLoads(written, written.grid)
        hubs, problems = dict(written.hubs), list[Problem]()
        for name, template in written.populate.items():
            try:
                hubs |= self._hubs(name, template)
            except ScenarioError as error:
                problems += error.problems
        if problems:
            raise ScenarioError(self.at_templates(problems))
        parts: dict[str, Any] = {
            key: getattr(written, key) for key in written.model_fields_set - {"populate"}
        }
        parts |= {"hubs": hubs, "grid": self._loads.grid_without_taken()}
        parts |= {"series": self._loads.series} if self._loads.series else {}
        self.scenario = Scenario.model_construct(**parts)

    def _hubs(self, name: str, template: Template) -> dict[str, Hub]:
        seed = self._written.seed if template.seed is None else template.seed
        names = {load: f"{name}_{load}" for load in self._loads.take(name, template)}
        for hub in self._written.hubs.keys() & names.values():
            raise ScenarioError([Problem(("hubs", hub), f"the template '{name}' makes a hub of this name")])
        self.homes[name] = list(names.values())
        self._template_of |= dict.fromkeys(names.values(), name)
        makers = {device: DeviceRanges(data) for device, data in template.devices.items()}
        placed = owners(template, list(names), seed)
        carriers = {carrier for maker in makers.values() for carrier in maker.least.carriers}
        quantiles = {
            device: {load: _quantiles(maker, seed, device, load) for load in placed[device]}
            for device, maker in makers.items()
        }
        if any(not own or makers[one].lacks_entries(list(own.values())) for one, own in quantiles.items()):
            self._untried[name] = makers
        hubs, problems = {}, []
        for load, hub in names.items():
            devices = {}
            for device in (device for device in makers if load in placed[device]):
                try:
                    devices[device] = makers[device].device(quantiles[device][load])
                except ValidationError as error:
                    problems += _problems(("hubs", hub, "devices", device), error)
            hubs[hub] = self._hub(template, load, _recoupled(devices, makers), carriers)
        if problems:
            raise ScenarioError(problems)
        return hubs

    def _hub(self, template: Template, load: int, devices: dict[str, Device], carriers: set[str]) -> Hub:
        keys = {key: getattr(template, key) for key in template.model_fields_set & Hub.model_fields.keys()}
        if template.keep_load:
            own, kvar = self._own(template, load)
            devices, keys = own | devices, keys | ({"reactive_kvar": kvar} if kvar != 0 else {})
        # What a home lacks is left out; what the template lacks stays, and is reported.
        makers = template.devices
        if template.max_apparent_kva:
            kept = template.max_apparent_kva.items()
            keys["max_apparent_kva"] = {
                name: kva for name, kva in kept if name in devices or name not in makers
            }
        lacking = carriers - {carrier for one in devices.values() for carrier in one.carriers}
        for key in keys.keys() & {"max_import_kw", "max_export_kw"}:
            keys[key] = {carrier: kw for carrier, kw in keys[key].items() if carrier not in lacking}
        return Hub.model_validate({"bus": self._loads.bus(load), **copy.deepcopy(keys), "devices": devices})

    def _own(self, template: Template, load: int) -> tuple[dict[str, Device], Varying]:
        """The devices that stand for a load, and its hub's `reactive_kvar`."""
        drawn_kw, fed_kw = self._loads.power(load, "drawn"), self._loads.power(load, "fed_in")
        forecast = template.load_forecast
        devices: dict[str, Device] = {
            OWN_LOAD: Demand(carrier="electricity", power_kw=_foreseen(drawn_kw, forecast))
        }
        if fed_kw != 0:
            devices[OWN_FEED_IN] = Renewable(power_kw=_foreseen(fed_kw, forecast), curtailable=False)
        terms = [self._loads.power(load, "reactive"), copy.deepcopy(template.reactive_kvar)]
        if template.power_factor < 1:  # which the hub applies to all its power, and so to the load's too
            sides = (drawn_kw, -template.kvar_per_kw), (fed_kw, template.kvar_per_kw)
            terms += [Product(product=side) for side in sides if side[0] != 0]
        terms = [term for term in terms if term != 0] or [0.0]
        return devices, terms[0] if len(terms) == 1 else Sum(sum=tuple(terms))

    def untried_problems(self, damaged: Damaged) -> list[Problem]:
        """Of what no home has, so that a slip does not wait for a study's higher share or other seed."""
        hubs, template_of = {}, {}
        for name, makers in self._untried.items():
            for at, level in enumerate(covering_quantiles(makers.values())):
                with suppress(ValidationError):  # a clash of ranges, which shows in a home that draws it
                    devices = {key: one.device(lambda _: level) for key, one in makers.items()}  # noqa: B023
                    hub = f"{name}_sample{at}"
                    hubs[hub], template_of[hub] = Hub(devices=devices), name
        if hubs:
            # A heat pump that follows the heat network needs some hub to be on it.
            nodes = {name: Hub(heat_node=hub.heat_node) for name, hub in self.scenario.hubs.items()}
            trial = self._written.model_copy(update={"hubs": nodes | hubs, "populate": {}})
            try:
                Case(trial, check_grid=False, damaged=damaged)
            except ScenarioError as error:
                found = {
                    ("populate", template_of[str(one.key[1])], *one.key[2:]): one
                    for one in error.problems
                    if one.key[:3:2] == ("hubs", "devices")
                }
                return [replace(one, key=key) for key, one in found.items()]
        return []

    def doubts(self) -> Iterator[Problem]:
        """In the grid's tables a load feeds in freely, but a hub needs a buyer."""
        supplies, hubs = self._written.supplies.values(), self.scenario.hubs
        if any(one.carrier == "electricity" and one.sell_price is not None for one in supplies):
            return
        message = (
            "its load feeds in, and no supply of electricity has a `sell_price`, so what its meter "
            "cannot use is spilled and never reaches the grid; give one, if only of 0"
        )
        for hub, name in self._template_of.items():
            if self._written.populate[name].keep_load and OWN_FEED_IN in hubs[hub].devices:
                yield Problem(("hubs", hub), message)

    def at_templates(self, problems: Iterable[Problem]) -> list[Problem]:
        """Those of homes move to the keys that the user wrote, and each is told once."""
        found: dict[object, list[tuple[Problem, str]]] = {}
        for problem in problems:
            key, home = problem.key, ""
            if key[:1] == ("hubs",) and len(key) > 1 and key[1] in self._template_of:
                home = str(key[1])
                key = ("populate", self._template_of[home], *key[2:])
            elif key[:1] == ("series",) and len(key) > 1 and key[1] in self._loads.origins:
                key = (*self._loads.origins[str(key[1])], *key[2:])
            else:
                home = next((word for word in _quoted_hubs(problem.message) if word in self._template_of), "")
            group = problem if not home else key if key != problem.key else problem.message.replace(home, "")
            found.setdefault(group, []).append((replace(problem, key=key), home))
        return [_once(*zip(*group, strict=True)) for group in found.values()]


def _once(problems: tuple[Problem, ...], homes: tuple[str, ...]) -> Problem:
    others = len(set(homes)) - 1
    if not homes[0] or (not others and problems[0].key[0] != "populate"):
        return problems[0]
    return replace(
        problems[0], message=f"{problems[0].message} (in {homes[0]}{f' and {others} more' * bool(others)})"
    )


def _quoted_hubs(message: str) -> Iterator[str]:
    return (quoted.partition(".")[0] for quoted in message.split("'")[1::2])


def _problems(key: KeyPath, error: ValidationError) -> list[Problem]:
    return [Problem((*key, *entry["loc"]), entry["msg"]) for entry in error.errors()]


def _quantiles(maker: DeviceRanges, seed: int, device: str, load: int) -> Callable[[KeyPath], float]:
    def of(key: KeyPath) -> float:
        shared = maker.ranges[key].draw
        return quantile(seed, "size", load, *((device, *key) if shared is None else (shared,)))

    return of


def _foreseen(power_kw: Varying, forecast: object) -> Varying:
    if forecast is None:
        return power_kw
    source = power_kw if isinstance(power_kw, Profile) else Daily(daily=(cast(float, power_kw),))
    return source.model_copy(update={"forecast": forecast})


def _recoupled(devices: Mapping[str, Device], known: Collection[str]) -> dict[str, Device]:
    """A coupling loses the members that the home lacks. A name that the template lacks stays, as an error."""
    found: dict[str, Device | None] = dict(devices)
    for name, device in devices.items():
        if isinstance(device, Coupled):
            members = {member.device for member in device.members(name)}
            if lacking := members.intersection(known).difference(devices):
                found[name] = device.among((members | {name}) - lacking, name)
    return {name: device for name, device in found.items() if device is not None}
