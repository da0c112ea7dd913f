"""Properties that hold for any system."""

import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik

from random_system import random_system
from reference import least_cost
from support import assert_balanced, run_with_inputs, total

seeds = st.integers(0, 2**32 - 1)


def assert_physical(scenario, results, step_h):
    series = results.series
    assert_balanced(results)
    for hub, content in scenario["hubs"].items():
        for name, device in content["devices"].items():
            if device["type"] == "demand":
                assert (
                    series[f"{hub}.unserved.{device['carrier']}_kw"] <= np.array(device["power_kw"]) + 1e-6
                ).all()
            if device["type"] == "storage":
                assert_store_obeys(
                    device,
                    series[f"{hub}.{name}.energy_kwh"],
                    series[f"{hub}.{name}.{device['carrier']}_kw"],
                    step_h,
                )
        assert series[f"{hub}.unserved.gas_kw"].max() <= 1e-6
        exchange_kw = series[f"{hub}.exchange.electricity_kw"]
        assert exchange_kw.max() <= content.get("max_import_kw", {}).get("electricity", np.inf) + 1e-6
        assert -exchange_kw.min() <= content.get("max_export_kw", {}).get("electricity", np.inf) + 1e-6
    for name, link in scenario["links"].items():
        ends_kw = np.sort(
            [series[f"{link[end]}.{name}.{link['carrier']}_kw"] for end in ("from", "to")], axis=0
        )
        np.testing.assert_allclose(ends_kw[1], -ends_kw[0] * (1 - link["loss"]), atol=1e-9)
        assert -ends_kw.min() <= link["max_kw"] + 1e-6
    money = 0.0
    for supply in scenario["supplies"].values():
        metered_kw = series.filter(like=f".exchange.{supply['carrier']}_kw").to_numpy().T
        if supply.get("meter") != "hub":
            metered_kw = metered_kw.sum(axis=0, keepdims=True)
        assert (metered_kw <= np.array(supply.get("max_buy_kw", np.inf)) + 1e-6).all()
        assert "sell_price" in supply or metered_kw.min() >= -1e-6
        prices = np.where(metered_kw > 0, supply["buy_price"], supply.get("sell_price", 0.0))
        money += (metered_kw * prices).sum() * step_h
    assert total(results) == pytest.approx(money, abs=1e-6)


def assert_store_obeys(store, energy_kwh, power_kw, step_h):
    """The equation holds for the net power, which it could not if the store went both ways at once."""
    before_kwh = energy_kwh.shift(fill_value=store["initial_kwh"])
    gain_kw = np.where(
        power_kw < 0, -power_kw * store["charge_efficiency"], -power_kw / store["discharge_efficiency"]
    )
    expected_kwh = (1 - store["loss_per_h"]) ** step_h * before_kwh + step_h * (gain_kw - store["standby_kw"])
    np.testing.assert_allclose(energy_kwh, expected_kwh.clip(lower=0), atol=1e-6)
    assert energy_kwh.between(0, store["capacity_kwh"]).all()
    assert (energy_kwh[power_kw > 1e-6] >= store["min_kwh"] - 1e-6).all()
    assert power_kw.between(
        -store.get("max_charge_kw", np.inf) - 1e-9, store.get("max_discharge_kw", np.inf) + 1e-9
    ).all()


@given(seeds)
def test_plan_and_run_reach_the_optimum_of_a_separate_model(seed):
    scenario, steps, step_h = random_system(seed)
    planned, ran = hub_mosaik.plan(scenario), hub_mosaik.run(scenario)
    assert_physical(scenario, planned, step_h)
    assert_physical(scenario, ran, step_h)
    if (optimum := least_cost(scenario, steps, step_h)) is not None:
        assert planned.summary["warnings"] == ran.summary["warnings"] == []
        assert total(planned) == pytest.approx(optimum, rel=1e-4, abs=2e-5)
        assert total(ran) == pytest.approx(total(planned), rel=1e-4, abs=2e-5)


@given(seeds, st.integers(1, 8), st.integers(1, 8))
def test_any_horizon_and_interval_keeps_the_physics(seed, first, second):
    scenario, _, step_h = random_system(seed, tight=seed % 2 == 0)
    interval, horizon = (f"{count * step_h}h" for count in sorted((first, second)))
    results = hub_mosaik.run({**scenario, "dispatch": {"horizon": horizon, "interval": interval}})
    assert_physical(scenario, results, step_h)


@given(seeds)
def test_absurd_setpoints_keep_the_physics(seed):
    scenario, steps, step_h = random_system(seed, tight=seed % 2 == 0)
    rng = np.random.default_rng(seed)
    keys = [f"{link['from']}/{name}" for name, link in scenario["links"].items()]
    for hub, content in scenario["hubs"].items():
        keys += [f"{hub}/{name}" for name, device in content["devices"].items() if device["type"] != "demand"]
    send = {f"{key}.setpoint_kw": rng.uniform(-12, 12, steps).tolist() for key in keys}
    with tempfile.TemporaryDirectory() as out:
        results = run_with_inputs(scenario, out, send)
    assert_physical(scenario, results, step_h)
    if "max_buy_kw" not in scenario["supplies"]["gas"]:
        for hub, content in scenario["hubs"].items():
            short = results.series[results.series[f"{hub}.unserved.heat_kw"] > 1e-6]
            np.testing.assert_allclose(
                short[f"{hub}.boiler.heat_kw"], content["devices"]["boiler"]["max_heat_kw"]
            )
