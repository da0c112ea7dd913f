"""Two-stage dispatch, CVaR, EVPI and VSS; Monte Carlo and the two-point estimate."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app

from support import assert_balanced, battery, column, demand, gas, one_hub, problems, total


def one_of(*values, **keys):
    return {"distribution": "empirical", "history": list(values), **keys}


def newsvendor(load=None, steps=1, step_min=60, generator=None, **two_stage):
    """Make x at 2 beforehand; then buy what is short at 8, or sell what is left at 1."""
    devices = {
        "load": demand(load or one_of(10, 20, 30, 40, 100)),
        "unit": {"type": "generator", "cost": 2, "max_kw": 200} | (generator or {}),
    }
    supplies = {"power": {"carrier": "electricity", "buy_price": 8, "sell_price": 1}}
    dispatch = {"two_stage": {"scenarios": 5} | two_stage}
    return one_hub(devices, steps, step_min=step_min, supplies=supplies, dispatch=dispatch)


@pytest.mark.parametrize("step_min", [30, 60])
def test_evpi_and_vss_of_the_newsvendor(step_min):
    # With foresight, x is the demand: 2 · 40 = 80.
    # The critical ratio (8 − 2) / (8 − 1) = 6/7 is above 4/5, so x = 100: 200 − (100 − 40) = 140.
    # For the mean, x = 40: 80 − (30 + 20 + 10) / 5 + 8 · 60 / 5 = 164.
    found, hours = hub_mosaik.value_of_information(newsvendor(step_min=step_min)), step_min / 60
    assert [plan.cost for plan in found] == pytest.approx([80 * hours, 140 * hours, 164 * hours])
    assert (found.evpi, found.vss) == pytest.approx((60 * hours, 24 * hours))


def test_evpi_and_vss_with_a_store_and_a_second_stage():
    # Charge now at 3, for a demand of 0 or 10 that would cost 8: the second step may adapt.
    load = {
        "distribution": "empirical",
        "history": pd.Series([0, 0] + [0] * 22 + [0, 10] + [0] * 22).tolist() * 3,
    }
    load["history"] = pd.Series(load["history"], pd.date_range("2023-01-01", periods=144, freq="h"))
    devices = {"load": demand(load), "store": battery(20, initial_kwh=0)}
    found = hub_mosaik.value_of_information(one_hub(devices, 2, price=[3, 8], dispatch={"interval": "1h"}), 2)
    assert [plan.cost for plan in found] == pytest.approx([15, 30, 15 + 8 * 5 / 2], rel=3e-3)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_foresight_is_no_dearer_than_hedging_which_is_no_dearer_than_the_mean(seed):
    rng = np.random.default_rng(seed)

    def erring(low, high):
        return {"values": rng.uniform(low, high, 5), "forecast": {"error": rng.uniform(0, 0.6), "lead": "0h"}}

    devices = {
        "load": demand(erring(2, 9)),
        "heat": demand(erring(0, 6), "heat"),
        "wind": {
            "type": "renewable",
            "power_kw": {"distribution": "weibull", "shape": 2, "scale_m_per_s": 4},
        },
        "store": battery(rng.uniform(0, 9), charge_efficiency=0.9, max_charge_kw=4),
        "unit": {"type": "generator", "cost": rng.uniform(1, 4), "max_kw": 5, "ramp_kw_per_h": 2},
        "chp": {"type": "chp", "electric_efficiency": 0.3, "heat_efficiency": 0.5, "max_electric_kw": 2},
        "boiler": {"type": "boiler", "efficiency": 0.9},
    }
    power = {"carrier": "electricity", "buy_price": erring(2, 6), "max_buy_kw": rng.uniform(3, 20)}
    supplies = {"power": power | ({"sell_price": 0.2} if seed % 2 else {}), **gas(1)}
    dispatch = {"gap": 0, "interval": f"{rng.integers(1, 6)}h"}
    found = hub_mosaik.value_of_information(
        one_hub(devices, 5, supplies=supplies, dispatch=dispatch, seed=seed), 4
    )
    rounding = 1e-6 * abs(found.stochastic.objective) + 1e-5
    assert found.evpi >= -rounding
    assert found.vss >= -rounding


@pytest.mark.parametrize("job", [hub_mosaik.run, hub_mosaik.plan])
def test_the_loop_follows_the_first_stage(job):
    results = job(newsvendor(steps=3))
    assert column(results, "home.unit.electricity_kw") == [100] * 3
    assert column(results, "dispatch.planned_cost") == [140] * 3
    assert column(results, "dispatch.planned_electricity_kw") == [-60] * 3


def test_a_device_that_may_wait_is_sent_its_mean():
    assert column(hub_mosaik.run(newsvendor(recourse=["home.unit"])), "home.unit.electricity_kw") == [40]


@pytest.mark.parametrize(
    ("weight", "level", "made_kw"),
    [(0, 0.8, 10), (0.05, 0.8, 10), (0.2, 0.8, 100), (1, 0.8, 100), (1, 0, 10)],
)
@pytest.mark.parametrize("generator", [{"cost": 3}, {"cost": 3, "quadratic_cost": 1e-4}])
def test_cvar_buys_insurance_against_the_worst_case(weight, level, made_kw, generator):
    # Past 10 kW, a kW adds 3 − 0.8 − 1.6 = 0.6 to the mean and saves 5 in the worst case: even at 0.6 / 5.6.
    scenario = newsvendor(
        one_of(10, 10, 10, 10, 100), generator=generator, cvar_weight=weight, cvar_level=level
    )
    assert column(hub_mosaik.plan(scenario), "home.unit.electricity_kw") == [made_kw]


def test_cvar_sees_a_quadratic_cost():
    # In the worst case, 2 + 2 · 0.05 · x = 8 at x = 60.
    scenario = newsvendor(generator={"quadratic_cost": 0.05}, cvar_weight=1, cvar_level=0.8)
    assert hub_mosaik.plan(scenario).series["home.unit.electricity_kw"].item() == pytest.approx(60, rel=0.2)


def test_uncertain_heat_is_left_to_the_hubs_converter():
    devices = {"heat": demand(one_of(1, 9), "heat"), "boiler": {"type": "boiler", "efficiency": 0.5}}
    results = hub_mosaik.run(one_hub(devices, 6, supplies=gas(1), dispatch={"two_stage": {"scenarios": 2}}))
    assert_balanced(results)
    assert column(results, "dispatch.planned_cost") == [10] * 6
    assert total(results) == pytest.approx(-2 * results.series["home.heat.heat_kw"].sum())


def test_wind_is_capped_only_where_every_scenario_would_cap_it():
    devices = {"wind": {"type": "renewable", "power_kw": {"values": [9, 9], "forecast": one_of(2, 6)}}}
    supplies = {"power": {"carrier": "electricity", "buy_price": 5, "sell_price": [1, -1]}}
    results = hub_mosaik.run(one_hub(devices, 2, supplies=supplies, dispatch={"two_stage": {"scenarios": 2}}))
    assert column(results, "home.wind.electricity_kw") == [9, 0]


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ({"two_stage": {}, "confidence": 0.9}, "dispatch.confidence: does not go with `two_stage`"),
        ({"two_stage": {"recourse": ["home.unt"]}}, "did you mean 'home.unit'"),
        ({"two_stage": {"cvar_level": 1}}, "cvar_level: must be less than 1"),
    ],
)
def test_bad_settings_are_named(dispatch, message):
    assert message in problems(newsvendor() | {"dispatch": dispatch})[0]


def test_monte_carlo_finds_the_newsvendors_costs():
    found = hub_mosaik.monte_carlo(newsvendor(), 1000)
    assert found.draws["cost"].round().value_counts(normalize=True)[[110, 120, 130, 140, 200]].tolist() == (
        pytest.approx([0.2] * 5, abs=0.04)
    )
    curve = found.distribution(9)
    assert curve["cdf"].iloc[-1] == pytest.approx(1)
    assert curve["pdf"].sum() * 10 == pytest.approx(1)


def test_each_policy_meets_the_same_draws():
    costs = {
        policy: hub_mosaik.monte_carlo(newsvendor(), 4, policy=policy).draws["cost"].to_numpy()
        for policy in ("plan", "run", "foresight")
    }
    assert costs["run"] == pytest.approx(costs["plan"])
    assert costs["foresight"] == pytest.approx(2 * (costs["plan"] - 100))


@pytest.mark.parametrize(("memory", "variance_factor"), [("0h", 3), ("1000d", 9)])
def test_the_two_point_estimate_is_exact_for_a_linear_cost(memory, variance_factor):
    # Beta(2, 6) has the mean 1/4 and the variance 1/48.
    load = {"distribution": "beta", "alpha": 2, "beta": 6, "scale": 10, "correlation_time": memory}
    found = hub_mosaik.two_point_estimate(one_hub({"load": demand("x")}, 3, price=2, series={"x": load}))
    assert found.evaluations == 7
    assert found.mean == pytest.approx(3 * 20 / 4, rel=1e-3)
    assert found.std == pytest.approx(20 * np.sqrt(variance_factor / 48), rel=0.03)


def test_the_two_point_estimate_gets_the_mean_of_a_quadratic_cost():
    load = {"distribution": "beta", "alpha": 2, "beta": 6}
    supplies = {"power": {"carrier": "electricity", "buy_price": 0, "quadratic_cost": 1}}
    found = hub_mosaik.two_point_estimate(one_hub({"load": demand(load)}, 1, supplies=supplies))
    assert found.mean == pytest.approx(1 / 16 + 1 / 48, rel=2e-3)


def test_a_study_of_a_certain_scenario_is_refused():
    for study in (hub_mosaik.monte_carlo, hub_mosaik.two_point_estimate, hub_mosaik.value_of_information):
        with pytest.raises(hub_mosaik.ScenarioError, match="nothing in this scenario is uncertain"):
            study(one_hub({"load": demand(1)}, 1, price=1))


def test_the_commands(in_tmp):
    def invoke(*words):
        return CliRunner().invoke(app, words, catch_exceptions=False)

    (in_tmp / "s.json").write_text(json.dumps(newsvendor()))
    assert "EVPI  60.000 EUR\nVSS   24.000 EUR" in invoke("information", "s.json").output
    assert invoke("risk", "s.json", "--draws", "20", "--out", "r").exit_code == 0
    assert json.loads((in_tmp / "r/risk.json").read_text())["format"] == 1
    assert pd.read_csv("r/confidence.csv")["mean_cost"].item() == pytest.approx(
        pd.read_csv("r/draws.csv").cost.mean()
    )
    assert "CDF of cost" in (in_tmp / "r/risk.html").read_text(encoding="utf-8")
    assert invoke("risk", "s.json", "--out", "r").exit_code == 2
    (in_tmp / "a.b.json").write_text(json.dumps(newsvendor() | {"dispatch": {"quantiles": "sampled"}}))
    assert "no effect" not in invoke("risk", "a.b.json", "--draws", "2", "--confidence", "0.5").output
    assert (in_tmp / "results/a.b-risk/risk.json").exists()
    assert invoke("risk", "s.json", "--confidence", "95").exit_code == 2
    assert invoke("risk", "s.json", "--out", "r", "--overwrite", "--two-point").exit_code == 0
    assert not (in_tmp / "r/draws.csv").exists()
