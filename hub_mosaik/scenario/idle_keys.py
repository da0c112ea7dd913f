"""Keys that are allowed, but that the rest of the scenario leaves without effect."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from hub_mosaik.errors import Problem
from hub_mosaik.scenario.dispatch_checks import has_exact_forecasts
from hub_mosaik.scenario.meters import meters_of
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.spec import Mistakes, Spec

_NO_EFFECT = "has no effect"


def idle_keys(scenario: Scenario) -> Mistakes:
    for key, reason in (*_of_hubs(scenario), *_of_supplies(scenario), *_of_dispatch(scenario)):
        yield key, f"{_NO_EFFECT} {reason}"


def still_in_doubt(doubts: Iterable[Problem], varied: Collection[str]) -> list[Problem]:
    """For a study that sets these dotted keys, which may give idle ones their effect."""
    changes = any(key != "seed" for key in varied)
    return [doubt for doubt in doubts if not (changes and doubt.message.startswith(_NO_EFFECT))]


def _is_changed(spec: Spec, key: str) -> bool:
    """A default that is spelled out misleads nobody."""
    return bool(getattr(spec, key) != type(spec).model_fields[key].get_default(call_default_factory=True))


def _of_hubs(scenario: Scenario) -> Mistakes:
    meters = {(hub, meter.carrier): meter for meter in meters_of(scenario) for hub in meter.hubs}
    grid = scenario.grid
    if grid is not None and grid.opendss is None and grid.limits.max_unbalance_percent is not None:
        yield ("grid", "limits", "max_unbalance_percent"), "in a balanced grid; only `opendss` has phases"
    for name, hub in scenario.hubs.items():
        if hub.phase is not None and (grid is None or grid.opendss is None):
            yield ("hubs", name, "phase"), "without an `opendss` grid"
        if scenario.grid is None and hub.bus is not None:
            yield ("hubs", name, "bus"), "without a `grid`"
        if (scenario.grid is None or hub.bus is None) and hub.reactive_kvar != 0:
            yield ("hubs", name, "reactive_kvar"), "without a `grid` and a `bus`"
        if scenario.grid is None and hub.max_apparent_kva:
            yield ("hubs", name, "max_apparent_kva"), "on reactive power without a `grid`"
        for key in ("max_import_kw", "max_export_kw"):
            for carrier, limit_kw in getattr(hub, key).items():
                if carrier == "heat" and hub.heat_node is not None:
                    continue
                if (meter := meters.get((name, carrier))) is None:
                    yield ("hubs", name, key, carrier), f"without a supply of {carrier}; links do not count"
                elif key == "max_export_kw" and limit_kw != 0:
                    sells = any(supply.sell_price is not None for supply in meter.supplies.values())
                    if not sells and len(meter.hubs) == 1 and not meter.with_network:
                        yield (
                            ("hubs", name, key, carrier),
                            "without a `sell_price` or another hub on its meter",
                        )


def _of_supplies(scenario: Scenario) -> Mistakes:
    for name, supply in scenario.supplies.items():
        if "peak_period" in supply.model_fields_set and not supply.peak_price_per_kw:
            yield ("supplies", name, "peak_period"), "without a `peak_price_per_kw`"
        if "fixed_period" in supply.model_fields_set and not supply.fixed_charge:
            yield ("supplies", name, "fixed_period"), "without a `fixed_charge`"
        charges = supply.period_charges()
        if supply.initial_peak_kw and not any(charge.counts_peak for charge in charges.values()):
            yield ("supplies", name, "initial_peak_kw"), "without a demand charge"
        for key, charge in charges.items():
            if charge.interval and charge.interval < scenario.time.step and not supply.urdb:
                yield ("supplies", name, *supply.key_of(key), "interval"), "below `time.step`"
        emits = supply.emissions_g_per_kwh or supply.emissions_g_per_m3
        if supply.credit_sales and (supply.sell_price is None or not emits):
            yield ("supplies", name, "credit_sales"), "without both a `sell_price` and emissions"
        if supply.m3_per_kwh and supply.buy_price_per_m3 is None and not supply.emissions_g_per_m3:
            yield ("supplies", name, "m3_per_kwh"), "without a price or emissions by volume"


def _of_dispatch(scenario: Scenario) -> Mistakes:
    settings, timeline = scenario.dispatch, scenario.time.timeline()
    no_network = scenario.grid is None and not scenario.gas.has_network and scenario.heat_network is None
    exact = has_exact_forecasts(scenario)
    interval = timeline.steps_in(settings.interval or timeline.step)
    for key, idle, reason in (
        ("network", no_network, "without a `grid` or a gas network"),
        ("shed", no_network, "without a `grid` or a gas network"),
        ("shed", not no_network and settings.network == "ignore", "with `network: ignore`"),
        ("quantiles", settings.confidence is None, "without a `confidence`"),
        ("absorb", exact, "while all forecasts are exact, unless another simulator feeds the hub"),
        ("weights", not scenario.emission_prices_per_kg, "without `emission_prices_per_kg`"),
        (
            "integer_horizon",
            timeline.steps_in(settings.horizon) >= timeline.steps,
            "where the `horizon` covers the run: all choices are made at once",
        ),
        ("integer_horizon", timeline.steps_in(settings.integer_horizon) < interval, "below the `interval`"),
    ):
        if idle and _is_changed(settings, key):
            yield ("dispatch", key), reason
    if (stages := settings.two_stage) and not stages.cvar_weight and _is_changed(stages, "cvar_level"):
        yield ("dispatch", "two_stage", "cvar_level"), "without a `cvar_weight`"
