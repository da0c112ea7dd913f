"""Fixed charges, demand charges and tiers: as they are billed, and as they are planned."""

import jsonschema
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.results import recorder
from hub_mosaik.scenario.schema import json_schema

from support import battery, column, demand, feeder, one_hub, period, problems, total, world

ENGINE = {"type": "generator", "max_kw": 10}
RISING = [{"price": 0, "up_to_kwh": 300}, {"price": 0.2}]
FALLING = [{"price": 0.2, "up_to_kwh": 300}, {"price": 0}]
EVERYTHING = {
    "fixed_charge": 31,
    "initial_peak_kw": 1,
    "peak_price_per_kw": 0.2,
    "demand_charges": {
        "morning": {"price_per_kw": 0.5, "interval": "1h", "when": {"hours": "01:00-03:00"}},
        "block": {"tiers": [{"price_per_kw": 0.3, "up_to_kw": 2}, {"price_per_kw": 0.1}]},
    },
    "energy_charges": {
        "rising": {"tiers": [{"price": 0, "up_to_kwh": 4}, {"price": 0.1}]},
        "use": {"tiers": [{"price": 0.05, "up_to_kwh_per_kw": 1}, {"price": 0}]},
    },
}


def site(load_kw, steps=None, devices=None, *, step_min=60, dispatch=None, buy_price=0.1, **tariff):
    return one_hub(
        {"load": demand(load_kw), **(devices or {})},
        steps or len(load_kw),
        step_min=step_min,
        supplies={"power": {"carrier": "electricity", "buy_price": buy_price, **tariff}},
        dispatch=dispatch or {},
    )


def street(meter="hub", **dispatch):
    loads = np.random.default_rng(1).uniform(0.5, 5, (2, 16))
    store = {"battery": battery(2, max_charge_kw=2, charge_efficiency=0.9)}
    prices = 0.1 + np.arange(16) * 0.618034 % 0.1
    scenario = site(
        loads[0], 16, store, step_min=15, dispatch=dispatch, buy_price=prices, meter=meter, **EVERYTHING
    )
    scenario["hubs"]["shop"] = {"devices": {"load": demand(loads[1])}}
    return scenario


def bill_of_everything(kw):
    """Without the energy's own price."""
    peak_kw, kwh, hourly_kw = max(kw.max(), 1), kw.sum() / 4, kw.reshape(4, 4).mean(axis=1)
    demands = 0.2 * (peak_kw - 1) + 0.5 * (max(*hourly_kw[1:3], 1) - 1) + 0.2 * (min(peak_kw, 2) - 1)
    return 4 / 24 + demands + 0.1 * (peak_kw - 1) + 0.1 * max(kwh - 4, 0) + 0.05 * min(kwh, peak_kw)


def test_a_fixed_charge_adds_up_in_each_month_whatever_its_length():
    scenario = site(0.0, 1, fixed_charge=10)
    scenario["time"] = {
        "start": "2024-02-15 12:00",
        "end": "2024-04-01",
        "step": "1h",
        "timezone": "Europe/Berlin",
    }
    results = hub_mosaik.plan(scenario)
    assert results.series["cost.fixed_power"].resample("MS").sum().tolist() == pytest.approx([5, 10])
    assert results.summary["dispatch"]["deviation"]["cost"] == pytest.approx(0, abs=1e-9)


def test_a_demand_charge_counts_means_in_its_hours_above_the_peak_from_before():
    charge = {"price_per_kw": 10, "interval": "1h", "when": {"hours": "01:00-03:00"}, "initial_kw": 3}
    results = hub_mosaik.run(site([50, 50, 8, 0, 4, 6, 50, 50], step_min=30, demand_charges={"a": charge}))
    assert [0, 0, 10, 0, 0, 10, 0, 0] == column(results, "cost.peak_power_a")


def test_the_peak_from_before_ends_with_its_period():
    scenario = site(4.0, 4, step_min=720, peak_price_per_kw=1, peak_period="day", initial_peak_kw=9)
    assert [0, 0, 4, 0] == column(hub_mosaik.run(scenario), "cost.peak_power")


def test_limits_by_the_day_count_the_whole_period():
    tiers = [{"price": 0, "up_to_kwh_per_day": 1}, {"price": 1}]
    results = hub_mosaik.run(site([10, 10, 10], energy_charges={"a": {"tiers": tiers, "initial_kwh": 15}}))
    assert [0, 4, 10] == column(results, "cost.tiers_power_a")


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_a_store_shaves_only_what_the_interval_and_the_hours_count(solve):
    charge = {"price_per_kw": 10, "interval": "1h", "when": {"hours": "01:00-03:00"}}
    store = {"battery": battery(2, initial_kwh=0)}
    scenario = site([9, 9, 12, 0, 3, 3], None, store, step_min=30, demand_charges={"a": charge})
    assert solve(scenario | {"dispatch": {"horizon": "90min"}}).summary["cost"][
        "peak_power_a"
    ] == pytest.approx(40)


@pytest.mark.parametrize(
    ("tiers", "engine_cost", "cost"),
    [
        (RISING, 0.2, 300 * 0.1 + 660 * 0.2),
        (FALLING, 0.35, 300 * 0.3 + 660 * 0.1),
    ],
)
@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_an_engine_is_weighed_against_the_tier(solve, tiers, engine_cost, cost):
    devices = {"engine": ENGINE | {"cost": engine_cost}}
    results = solve(
        site(10.0, 96, devices, dispatch={"horizon": "6h"}, energy_charges={"a": {"tiers": tiers}})
    )
    assert total(results) == pytest.approx(cost)
    assert results.summary["dispatch"]["deviation"]["cost"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("store", [{}, {"battery": battery(0.001)}], ids=["extrapolated", "outlook"])
@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_falling_tiers_are_planned_at_the_price_that_the_period_ends_in(solve, store):
    """The engine beats the first tier, but the rest of the load uses that up anyway."""
    devices = {"engine": ENGINE | {"cost": 0.2, "max_kw": 2}, **store}
    scenario = site(10.0, 96, devices, dispatch={"horizon": "6h"}, energy_charges={"a": {"tiers": FALLING}})
    assert total(solve(scenario)) == pytest.approx(300 * 0.3 + 660 * 0.1, abs=1e-3)


@pytest.mark.parametrize(("prices", "peak_kw"), [((0, 9), 14), ((9, 0.1), 20), ((9, 5), 10)])
def test_a_peak_is_shaved_as_far_as_its_tier_pays(prices, peak_kw):
    tiers = [
        {"price_per_kw": prices[0], "up_to_kw": 14 if prices[0] == 0 else 5},
        {"price_per_kw": prices[1]},
    ]
    scenario = site(
        [5, 20, 5], None, {"engine": ENGINE | {"cost": 1}}, demand_charges={"a": {"tiers": tiers}}
    )
    assert hub_mosaik.run(scenario).series["supply.power.bought_kw"].max() == pytest.approx(peak_kw)


@settings(max_examples=15)
@given(st.integers(0, 999), st.lists(st.integers(0, 4), min_size=3, max_size=3), st.booleans())
def test_any_tiers_are_billed_by_the_periods_totals_and_the_plan_expects_that(seed, prices, per_kw):
    rng, key = np.random.default_rng(seed), "up_to_kwh_per_kw" if per_kw else "up_to_kwh"
    limits = np.sort(rng.uniform(1, 20 if per_kw else 150, 2)).tolist()
    energy = [{"price": price / 10, key: limit} for price, limit in zip(prices, [*limits, None], strict=True)]
    peak = [{"price_per_kw": price, "up_to_kw": kw} for price, kw in zip(prices, [3, 6, None], strict=True)]
    charges = {
        "energy_charges": {"e": {"tiers": energy, "period": "day"}},
        "demand_charges": {"d": {"tiers": peak, "period": "day", "interval": "6h"}},
    }
    store = {"battery": battery(9, charge_efficiency=0.9)}
    scenario = site(rng.uniform(0, 9, 16), 16, store, step_min=180, dispatch={"horizon": "12h"}, **charges)
    results, expected = hub_mosaik.run(scenario), 0.0
    for kw in results.series["supply.power.bought_kw"].to_numpy().reshape(2, 8):
        peak_kw, kwh = kw.reshape(4, 2).mean(axis=1).max(), 3 * kw.sum()
        ends_kwh = np.multiply(limits, kw.max() if per_kw else 1)
        expected += 0.1 * kwh + np.diff(np.minimum([0, *ends_kwh, np.inf], kwh)) @ prices / 10
        expected += np.diff(np.minimum([0, 3, 6, np.inf], peak_kw)) @ prices
    assert total(results) == pytest.approx(expected)
    assert results.summary["dispatch"]["deviation"]["cost"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("step", ["15min", "30min", "2h"])
def test_each_hubs_meter_has_its_own_registers_at_any_step_of_the_plan(step):
    results = hub_mosaik.run(street(step=step, horizon="2h"))
    bought_kw = [results.series[f"{hub}.exchange.electricity_kw"].to_numpy() for hub in ("home", "shop")]
    charged = total(results) - results.summary["cost"]["buy_power"]
    assert charged == pytest.approx(sum(map(bill_of_everything, bought_kw)))


def test_the_slack_is_billed_alike():
    scenario = street("slack", horizon="2h") | {"grid": {"net": feeder()}}
    for hub in scenario["hubs"].values():
        hub["bus"] = 2
    results = hub_mosaik.run(scenario)
    charged = total(results) - results.summary["cost"]["buy_power"]
    assert charged == pytest.approx(bill_of_everything(results.series["grid.slack_kw"].to_numpy()))


@pytest.mark.filterwarnings("ignore:sharing costs")  # two meters would have two allowances
@pytest.mark.parametrize("meter", ["hub", "community"])
def test_the_hubs_costs_and_bills_add_up_to_the_total(meter, tmp_path):
    with world() as stage:
        system = hub_mosaik.add_system(stage, street(meter), tmp_path)
        probe = stage.start("Probe", step_size=system.step_size)
        entity = probe.Probe()
        for hub in system.hubs.values():
            stage.connect(hub, entity, "cost")
        stage.run(system.until, print_progress=False)
        costs = probe.received()["cost"]
    assert sum(costs) == pytest.approx(total(hub_mosaik.load_results(tmp_path)))
    assert hub_mosaik.bills(street(meter)).bill.sum() == pytest.approx(total(hub_mosaik.plan(street(meter))))


def test_a_run_resumes_in_the_middle_of_an_interval(tmp_path, monkeypatch):
    scenario, add, added = street(horizon="1h"), recorder.Recorder.add, []

    def add_or_stop(self, *arguments, **options):
        add(self, *arguments, **options)
        added.append(self.flush())
        if len(added) == 6:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(recorder.Recorder, "add", add_or_stop)
        hub_mosaik.run(scenario, tmp_path)
    resumed, whole = hub_mosaik.run(scenario, tmp_path, resume=True), hub_mosaik.run(scenario)
    pd.testing.assert_frame_equal(
        resumed.series.filter(like="cost."), whole.series.filter(like="cost."), check_freq=False
    )


def test_a_design_is_costed_by_the_exact_tiers():
    tiers = [{"price_per_kw": 9, "up_to_kw": 5}, {"price_per_kw": 2}]
    scenario = site([5, 20] * 12, None, {"engine": ENGINE | {"cost": 0.2}}, fixed_charge=31)
    scenario["supplies"]["power"]["demand_charges"] = {"a": {"tiers": tiers}}
    scenario["design"] = {
        "options": {"engine": {"parts": ["home.engine"], "investment": 1, "lifetime_years": 9}}
    }
    assert hub_mosaik.design(scenario).cost["operating"] == pytest.approx(1 + 45 + 10 + 18 + 24)
    scenario["design"]["typical_days"] = 1
    with pytest.raises(hub_mosaik.ScenarioError, match=r"demand_charges\.a: single days do not tell a month"):
        hub_mosaik.design(scenario)


@pytest.mark.parametrize(
    ("kind", "charge", "message"),
    [
        ("demand", {}, "give either `price_per_kw` or `tiers`"),
        ("demand", {"price_per_kw": 1, "interval": "7h"}, "7h does not divide a day"),
        ("demand", {"price_per_kw": 1, "interval": "90min"}, "do not fit into its intervals of 90min"),
        ("demand", {"tiers": [{"price_per_kw": 1, "up_to_kw": 5}]}, "the last tier has no limit"),
        ("energy", {"tiers": [{"price": 1}, {"price": 2}]}, "tiers.0: needs one limit"),
        ("energy", {"tiers": [RISING[0], *RISING]}, "300 is not above the tier before"),
        ("energy", {"tiers": [{"price": 1, "up_to_kwh_per_kw": 1}, *RISING]}, "all must count alike"),
        ("energy", {"tiers": RISING, "interval": "1h"}, "has no effect without `up_to_kwh_per_kw`"),
    ],
)
def test_mistakes_are_named(kind, charge, message):
    (line,) = problems(site([1, 1], **{f"{kind}_charges": {"a": charge}}))
    assert line.startswith(f"supplies.power.{kind}_charges.a")
    assert message in line


def test_a_charge_needs_its_meter_to_itself_and_steps_on_the_clock():
    scenario = site([1, 1], step_min=30, demand_charges={"a": {"price_per_kw": 1, "interval": "1h"}})
    assert "do not fit" in problems(scenario | {"time": period(2, 30, "2024-01-01 00:10")})[0]
    scenario["supplies"]["other"] = {"carrier": "electricity", "buy_price": 1}
    assert "works only for the sole supply" in problems(scenario)[0]


def test_the_schema_takes_these_keys():
    scenario = site(
        1.0, 2, buy_price={"sum": [1, "spot", {"calendar": [{"days": "sun", "value": 1}]}]}, **EVERYTHING
    )
    scenario["series"] = {"spot": {"daily": [1], "forecast": {"published": "13:00"}}}
    jsonschema.validate(scenario, json_schema(), jsonschema.Draft7Validator)


@pytest.mark.parametrize("interval", ["1h", "2h", "3h", "24h"])
@pytest.mark.parametrize(("start", "end"), [("2024-03-30", "2024-04-01"), ("2024-10-26", "2024-10-28")])
def test_a_steady_load_is_its_own_mean_when_the_clock_changes(start, end, interval):
    scenario = site(10.0, 1, demand_charges={"mean": {"price_per_kw": 1, "interval": interval}})
    scenario["time"] = {"start": start, "end": end, "step": "30min", "timezone": "Europe/Berlin"}
    summary = hub_mosaik.plan(scenario).summary
    assert summary["cost"]["peak_power_mean"] == pytest.approx(10)
    assert summary["dispatch"]["planned_cost"] == pytest.approx(summary["cost"]["total"])


def test_the_value_of_information_is_costed_by_the_exact_tiers():
    load_kw = {"values": [100.0] * 4, "forecast": {"error": 1e-6}}
    found = hub_mosaik.value_of_information(site(load_kw, 4, energy_charges={"block": {"tiers": FALLING}}), 2)
    for plan in found:
        assert (plan.cost, plan.objective) == pytest.approx([400 * 0.1 + 300 * 0.2] * 2, abs=0.01)
