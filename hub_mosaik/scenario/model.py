"""The scenario: what a file holds, as typed objects."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from hub_mosaik.devices.link import Link
from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.registry import AnyDevice
from hub_mosaik.ground.field import Borehole
from hub_mosaik.networks.gas.network import Gas
from hub_mosaik.networks.heat.network import HeatNetwork
from hub_mosaik.networks.power.grid import ElementKey, Grid
from hub_mosaik.scenario.design import DesignSpace
from hub_mosaik.scenario.operator import Operator
from hub_mosaik.scenario.solvers import EXACT, Search, SolverName
from hub_mosaik.scenario.supply import Supply
from hub_mosaik.scenario.template import (
    OWN_FEED_IN,
    OWN_LOAD,
    LoadForecast,
    Patterns,
    TemplateDevice,
    check_names,
    share_mistakes,
)
from hub_mosaik.spec import Count, Duration, Fraction, Mistakes, Name, NonNegative, Number, Positive, Spec
from hub_mosaik.timeline import Time
from hub_mosaik.values import Allowed, Limit, Price, Varying

VERSION = 1
PUMP = "network_pump"
"""The heat network's pumps, in the result columns of the hub that pays for them."""

Seed = Annotated[int, Field(strict=True, ge=0, lt=2**31)]


def _check_version(value: object) -> object:
    if value != VERSION or isinstance(value, bool):
        raise ValueError(f"this release reads version {VERSION}, not {value!r}")
    return value


class Hub(Spec):
    """Devices that share one balance for each carrier."""

    devices: dict[Name, AnyDevice] = Field(default_factory=dict)
    bus: ElementKey | None = None
    """Index or name in the grid."""
    phase: Annotated[int, Field(strict=True, ge=1, le=3)] | None = None
    """In an `opendss` grid. By default it draws alike from all the phases of its bus."""
    gas_node: Name | None = None
    """The node of the gas network that it draws from."""
    heat_node: Name | None = None
    """The node of the heat network that it draws from, or feeds if that is a source."""
    power_factor: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """Q = P · tan(arccos(power_factor)), with the sign of P."""
    reactive_kvar: Price = 0.0
    """Drawn from the grid besides that, whatever the devices do."""
    max_import_kw: dict[Name, Limit] = Field(default_factory=dict)
    """By carrier."""
    max_export_kw: dict[Name, Limit] = Field(default_factory=dict)
    """By carrier."""
    max_apparent_kva: dict[Name, Positive] = Field(default_factory=dict)
    """By device. The dispatcher chooses its reactive power, within P² + Q² ≤ S²."""

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class Template(Hub):
    """Makes a hub of each of the grid's loads that it chooses, at that load's bus."""

    devices: dict[Name, TemplateDevice] = Field(default_factory=dict)  # type: ignore[assignment]
    """As in a hub. Any value may be a range, and `with: <device>` ties one to the homes of another."""
    loads: Patterns | None = None
    """Indices, or names with `*`, `?` and `[1-5]`. By default all that are in service."""
    profiles: Patterns | None = None
    """Keeps to the loads with these SimBench profiles, written likewise."""
    shares: dict[Name, Fraction] = Field(default_factory=dict)
    """By device: of the homes, or of those that have the device that it comes `with`. By default 1."""
    seed: Seed | None = None
    """For placement and ranges. By default the scenario's."""
    keep_load: StrictBool = True
    """Whether each hub has its load as the demand `load`. If not, the devices alone replace it."""
    load_forecast: LoadForecast = None
    """Of that demand; by default exact."""

    def mistakes(self) -> Mistakes:
        if self.bus is not None:
            yield ("bus",), "each hub is at its load's bus; choose them with `loads`"
        for name in self.devices.keys() & {OWN_LOAD, OWN_FEED_IN} if self.keep_load else ():
            yield ("devices", name), "this is the name of the grid's own load; see `keep_load`"
        if self.load_forecast is not None and not self.keep_load:
            yield ("load_forecast",), "there is no load to forecast, since `keep_load` is false"
        yield from share_mistakes(self.devices, self.shares)


class Weights(Spec):
    """The optimiser minimises money · weight + emission cost · weight (Li's 21)."""

    money: NonNegative = 1.0
    emissions: NonNegative = 1.0

    def mistakes(self) -> Mistakes:
        if not self.money and not self.emissions:
            yield (), "at least one weight must be above zero"

    @property
    def emissions_to_money(self) -> float:
        # Money always breaks ties, so that the cleanest schedule is not needlessly dear.
        return self.emissions / max(self.money, 1e-4 * self.emissions)


class TwoStage(Spec):
    """Minimise (1 − cvar_weight) · mean cost + cvar_weight · CVaR over equally likely scenarios."""

    scenarios: Annotated[Count, Field(le=1000)] = 10
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[Number, Field(ge=0, lt=1)] = 0.9
    """CVaR is the mean cost of the dearest 1 − cvar_level of the scenarios."""
    recourse: tuple[str, ...] = ()
    """Further `<hub>.<device>` that need not commit to one set-point for all scenarios."""

    @property
    def money_weight(self) -> float:
        """Of mean and CVaR together, where the mean weighs 1.

        The mean always breaks ties, or the scenarios outside the tail could be as wasteful as they liked.
        """
        return 1 + self.cvar_weight / max(1 - self.cvar_weight, self.cvar_weight / 1e3)


class Dispatch(Spec):
    """How the optimiser plans."""

    horizon: Duration = timedelta(hours=24)
    """Rounded up to whole steps."""
    step: Duration | None = None
    """Of the plan, if it is to be longer than the plant's. Set-points are held for that long."""
    interval: Duration | None = None
    """Between plans. By default one step, or longer while there is no news."""
    outlook: Literal["auto", "none"] = "auto"
    """Whether a long, coarse plan tells each window what the state that it ends in is worth."""
    network: Literal["respect", "ignore"] = "respect"
    """Whether plans keep the networks' limits, or the run only reports them."""
    shed: StrictBool = False
    """Whether demand may go unserved, or a surplus be spilled, to keep a network limit."""
    weights: Weights = Weights()
    solver: SolverName = EXACT
    """Or a search method: decomposed-pso, pso, hss, de-hss, wpso, ica, ga, or one of your own."""
    search: Search = Search()
    confidence: Annotated[Number, Field(ge=0.5, le=0.9999)] | None = None
    """The probability with which each limit must hold although the forecasts err."""
    quantiles: Literal["auto", "cornish-fisher", "sampled"] = "auto"
    """`auto` takes the expansion where draws confirm it, and sampled quantiles elsewhere."""
    absorb: dict[Name, dict[str, Fraction]] = Field(default_factory=dict)
    """By carrier and `<hub>.<device>`: its share of its hub's deviation from the plan."""
    two_stage: TwoStage | None = None
    gap: Fraction = 1e-4
    """A window's cost is proven to be within this share of the least. Large or long ones default to more."""
    max_nodes: Count = 500
    """Branch-and-bound nodes after which a window settles for its best schedule, and reports the gap."""
    integer_horizon: Duration = timedelta(hours=6)
    """How far ahead a receding window makes its yes-or-no choices; at least the interval."""
    time_limit: Duration | None = None
    """For the search in each window. Results then depend on the machine."""

    def mistakes(self) -> Mistakes:
        for key in ("horizon", "step", "interval"):
            if getattr(self, key) == timedelta(0):
                yield (key,), "must be longer than zero"


class Scenario(Spec):
    """A whole system and the period to run it for."""

    version: Annotated[int, BeforeValidator(_check_version)] = VERSION
    """Of the file's format."""
    time: Time
    currency: str = "EUR"
    """A label: nothing is converted."""
    seed: Seed = 0
    """For everything that is drawn at random, the solver's choices included."""
    series: dict[Name, Annotated[Varying, Allowed(unlimited=True)]] = Field(default_factory=dict)
    """Values that vary, for other keys to refer to by name."""
    supplies: dict[Name, Supply] = Field(default_factory=dict)
    emission_prices_per_kg: dict[Name, NonNegative] = Field(default_factory=dict)
    """By pollutant."""
    hubs: dict[Name, Hub] = Field(default_factory=dict)
    populate: Annotated[dict[Name, Template], BeforeValidator(check_names)] = Field(default_factory=dict)
    """Makes more hubs from the grid's loads, named `<template>_<index of the load>`."""
    links: dict[Name, Link] = Field(default_factory=dict)
    boreholes: dict[Name, Borehole] = Field(default_factory=dict)
    grid: Grid | None = None
    operator: Operator | None = None
    """The grid operator's own control, which the dispatcher does not foresee."""
    gas: Gas = Gas()
    heat_network: HeatNetwork | None = None
    dispatch: Dispatch = Dispatch()
    baseline: Literal["merit_order", "rules"] = "merit_order"
    """With `rules` and no set-point, a battery serves its own hub, and a thermostat holds any other store."""
    design: DesignSpace | None = None

    @property
    def plan_step(self) -> timedelta:
        return self.dispatch.step or self.time.step


def devices_of(scenario: Scenario) -> Iterator[tuple[str, str, Device]]:
    """Every device, after its hub's name and its own."""
    for hub_name, hub in scenario.hubs.items():
        for name, device in hub.devices.items():
            yield hub_name, name, device


def built_devices_of(scenario: Scenario) -> Iterator[tuple[str, str, Device]]:
    """The same as the plant has them."""
    return ((hub, name, device.as_built()) for hub, name, device in devices_of(scenario))


def parts_of(scenario: Scenario) -> dict[str, Spec]:
    """Every device by `<hub>.<device>`, and every link by its name."""
    return {**{f"{hub}.{name}": device for hub, name, device in devices_of(scenario)}, **scenario.links}


def carriers_by_hub(scenario: Scenario) -> dict[str, list[str]]:
    """The carriers that each hub balances, in order of appearance."""
    found: dict[str, list[str]] = {name: [] for name in scenario.hubs}
    for hub, _, device in devices_of(scenario):
        found[hub] += device.carriers
    for link in scenario.links.values():
        for hub in (link.from_hub, link.to_hub):
            found.get(hub, []).append(link.carrier)
    if network := scenario.heat_network:
        for hub, spec in scenario.hubs.items():
            found[hub] += ["heat"] * (spec.heat_node is not None) + ["electricity"] * (
                hub == network.pump_hub
            )
    return {hub: list(dict.fromkeys(carriers)) for hub, carriers in found.items()}
