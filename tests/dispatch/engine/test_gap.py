"""The gap and the optimum depend on money, and on no number that should not matter."""

import pytest

import hub_mosaik
from hub_mosaik.dispatch.engine import simplex

from support import battery, demand, gas, one_hub, total, warnings_of


def test_a_dear_device_that_never_runs_does_not_hide_a_small_spread():
    never = {"type": "generator", "cost": 1e7}
    devices = {"load": demand(2), "store": battery(2, initial_kwh=0), "a": never, "b": never}
    assert total(hub_mosaik.plan(one_hub(devices, 2, price=[0.2, 0.202]))) == pytest.approx(4 * 0.2)


@pytest.mark.parametrize("job", [hub_mosaik.plan, hub_mosaik.run])
@pytest.mark.parametrize("more", [{}, {"sell_price": 0.01}], ids=["bounded by the hub", "not"])
@pytest.mark.parametrize(("start_cost", "cost"), [(9, 3 * 5 * 0.4), (1, 1 + 3 * 5 * 0.1)])
def test_a_huge_maximum_lets_nothing_through_without_a_start(job, more, start_cost, cost):
    engine = {"type": "generator", "max_kw": 1e9, "cost": 0.1, "min_load": 1e-9, "start_cost": start_cost}
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.4, **more}}
    results = job(one_hub({"load": demand(5), "engine": engine}, 3, supplies=supplies))
    assert total(results) == pytest.approx(cost)
    assert results.summary["dispatch"]["max_gap"] <= 1e-4


def test_a_maximum_that_is_beyond_the_solver_is_named():
    engine = {"type": "generator", "max_kw": 1e9, "cost": 0.1, "min_load": 1e-9, "cost_per_h": 1}
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.4, "sell_price": 0.01}}
    scenario = one_hub(
        {"load": demand(5), "engine": engine}, 20, supplies=supplies, dispatch={"max_nodes": 5}
    )
    (warning,) = warnings_of(hub_mosaik.plan(scenario), "gap")
    assert "maximum of hubs.home.devices.engine (1e+09)" in warning["detail"]


@pytest.mark.parametrize("max_kw", [1e9, 1e14, 1e20])
def test_a_squared_cost_with_a_huge_maximum(max_kw):
    """At 5 kW, its marginal cost meets the price."""
    devices = {"load": demand(8), "plant": {"type": "generator", "quadratic_cost": 0.03, "max_kw": max_kw}}
    assert total(hub_mosaik.plan(one_hub(devices, 1, price=0.3))) == pytest.approx(
        0.03 * 25 + 0.3 * 3, rel=1e-5
    )


def test_huge_sizes_do_not_spoil_a_design():
    """A day bears 2 of the small plant's investment, and 40 of the large one's."""
    plants = {
        name: {"type": "generator", "max_kw": 1, "cost": cost}
        for name, cost in (("large", 0.1), ("small", 0.2))
    }
    size = {"key": "max_kw", "max": 1e9, "investment": 3.65}
    options = {
        name: {"parts": [f"home.{name}"], "lifetime_years": 1, "investment": 365 * money, "size": size}
        for name, money in (("large", 40), ("small", 2))
    }
    found = hub_mosaik.design(
        one_hub({"load": demand(5), **plants}, 24, price=0.4, design={"options": options})
    )
    assert found.built == pytest.approx({"small": 5})
    assert (found.cost["total"], found.gap) == pytest.approx((2 + 0.05 + 24, 0), abs=1e-4)


@pytest.mark.parametrize("job", [hub_mosaik.plan, hub_mosaik.run])
def test_an_empty_store_is_not_fed_its_standby_loss(job):
    devices = {"load": demand(1), "store": battery(9, initial_kwh=0, standby_kw=0.5)}
    assert total(job(one_hub(devices, 12, price=1, dispatch={"horizon": "8h"}))) == pytest.approx(12)


def hard(**hubs):
    chp = {"type": "chp", "electric_efficiency": 0.3, "heat_efficiency": 0.5, "max_electric_kw": 30}
    devices = {
        "load": demand(40),
        "heating": demand([9 + step * 7 % 11 for step in range(72)], "heat"),
        "boiler": {"type": "boiler", "efficiency": 0.9},
        "tank": battery(70, carrier="heat"),
        "chp": chp | {"min_load": 0.7, "start_cost": 4, "min_down_time": "3h"},
    }
    scenario = one_hub(devices, 72, price={"daily": [0.2, 0.35, 0.3]}, supplies=gas(0.07))
    return scenario | {"hubs": scenario["hubs"] | hubs, "dispatch": {"time_limit": "0s"}}


def test_a_shortage_elsewhere_does_not_hide_the_gap():
    alone, beside = (
        hub_mosaik.plan(s) for s in (hard(), hard(shed={"devices": {"cold": demand(9, "cooling")}}))
    )
    assert beside.summary["dispatch"]["max_gap"] == pytest.approx(
        alone.summary["dispatch"]["max_gap"], rel=0.3
    )
    assert "dispatch.time_limit" in warnings_of(beside, "gap")[0]["detail"]


def test_a_solver_that_gives_up_has_the_extreme_numbers_named(monkeypatch):
    monkeypatch.setattr(simplex, "run", lambda *_: simplex.Status.kUnknown)
    devices = {"load": demand(1), "big": battery(3e12), "tiny": {"type": "generator", "max_kw": 2e-6}}
    with pytest.raises(
        hub_mosaik.RunError, match=r"2e-06 \(hubs.home.devices.tiny\) to 3e\+12 \(hubs.home.devices.big"
    ):
        hub_mosaik.plan(one_hub(devices, 2, price=1))
