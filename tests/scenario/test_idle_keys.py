"""A key that has no effect gets a warning, and one that has an effect gets none."""

import warnings

import pytest

import hub_mosaik
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.scenario.shipped import examples

from support import battery, demand, one_hub

GRID = "grid={buses: {a: {vn_kv: 0.4, vm_pu: 1}}}"
ON_GRID = [GRID, "hubs.home.bus=a"]
ERRING = "hubs.home.devices.load.power_kw={daily: [1], forecast: {error: 0.1}}"
SELLING = "supplies.power.sell_price=0"
EMITTING = "supplies.power.emissions_g_per_kwh={co2: 1}"


def scenario():
    return one_hub({"load": demand(1), "heat": demand(0, "heat"), "store": battery(1)}, 3, price=1)


def doubted(*assignments):
    case = load_case(scenario(), assignments, check_grid=False)
    return [".".join(doubt.key) for doubt in case.doubts]


@pytest.mark.parametrize(
    ("assignment", "remedies"),
    [
        ("hubs.home.bus=a", [GRID]),
        ("hubs.home.max_apparent_kva={store: 1}", ON_GRID),
        ("hubs.home.max_import_kw.heat=1", ["supplies.heat={carrier: heat, buy_price: 1}"]),
        ("hubs.home.max_export_kw.electricity=1", [SELLING]),
        (
            "hubs.home.max_export_kw.electricity=1",
            ["hubs.next={devices: {one: {type: dump, carrier: electricity}}}"],
        ),
        ("supplies.power.peak_period=month", ["supplies.power.peak_price_per_kw=1"]),
        ("supplies.power.credit_sales=true", [SELLING, EMITTING]),
        ("supplies.power.m3_per_kwh=0.1", ["supplies.power.emissions_g_per_m3={co2: 1}"]),
        ("dispatch.shed=true", ON_GRID),
        ("dispatch.network=ignore", ON_GRID),
        ("dispatch.quantiles=sampled", [ERRING, "dispatch.confidence=0.9"]),
        ("dispatch.absorb={electricity: {home.store: 1}}", [ERRING]),
        ("dispatch.weights={emissions: 2}", [EMITTING, "emission_prices_per_kg={co2: 1}"]),
        ("dispatch.integer_horizon=1h", ["dispatch.horizon=2h"]),
    ],
)
def test_an_idle_key_is_named_until_it_can_act(assignment, remedies):
    assert doubted(assignment) == [assignment.partition("=")[0]]
    assert doubted(assignment, *remedies) == []


def test_keys_that_others_overrule():
    assert doubted(*ON_GRID, "dispatch={shed: true, network: ignore}") == ["dispatch.shed"]
    assert doubted("dispatch={horizon: 2h, interval: 2h, integer_horizon: 1h}") == [
        "dispatch.integer_horizon"
    ]
    assert doubted(ERRING, "dispatch.two_stage={cvar_level: 0.5}") == ["dispatch.two_stage.cvar_level"]


def test_a_default_may_be_spelled_out():
    assert doubted("dispatch={shed: false, network: respect, quantiles: auto, integer_horizon: 6h}") == []


@pytest.mark.parametrize("name", [name for name, path in examples().items() if path.suffix == ".yaml"])
def test_no_shipped_scenario_has_one(name):
    assert [
        str(doubt) for doubt in load_case(name, check_grid=False).doubts if "no effect" in str(doubt)
    ] == []


@pytest.mark.parametrize(("key", "count"), [("supplies.power.peak_price_per_kw", 0), ("seed", 1)])
def test_a_sweep_may_give_a_key_its_effect(key, count):
    base = scenario()
    base["supplies"]["power"]["peak_period"] = "day"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hub_mosaik.sweep(base, {key: [1]}, mode="plan", workers=0)
    assert sum("no effect" in str(warning.message) for warning in caught) == count
