"""Simulators of other rates, a plan in longer steps than the plant's, and supplied forecasts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik

from support import (
    assert_balanced,
    assert_grid_agrees,
    battery,
    column,
    demand,
    feeder,
    gas,
    one_hub,
    problems,
    total,
    warnings_of,
    world,
)

OTHERS = {name: {"python": f"other_simulators:{name}"} for name in ("Events", "Answering")}
MINUTES_KW = np.random.default_rng(0).exponential(2.0, 180)


def fed(out, scenario, values, step_s=60, attribute="load.power_kw", config=None, dispatch=True, **options):
    with world(config, **options) as stage:
        system = hub_mosaik.add_system(stage, scenario, out, dispatch=dispatch)
        size = round(step_s / stage.time_resolution)
        probe = stage.start("Probe", step_size=size, send={"kw": list(values)}).Probe()
        stage.connect(probe, system.hubs["home"], ("kw", attribute))
        stage.run(system.until, print_progress=False)
    return hub_mosaik.load_results(out)


@pytest.mark.parametrize("step_min", [15, 60])
@pytest.mark.parametrize("options", [{}, {"cache": False}, {"time_resolution": 60}], ids=str)
def test_a_load_fed_by_the_minute_is_booked_with_its_energy(tmp_path, step_min, options):
    scenario = one_hub({"load": demand(0)}, 180 // step_min, price=1, step_min=step_min)
    results = fed(tmp_path, scenario, MINUTES_KW.tolist(), **options)
    means_kw = MINUTES_KW.reshape(-1, step_min).mean(axis=1)
    assert -results.series["home.load.electricity_kw"].to_numpy() == pytest.approx(means_kw, rel=1e-12)
    assert total(results) == pytest.approx(MINUTES_KW.sum() / 60, rel=1e-12)


@settings(max_examples=15)
@given(st.sampled_from([60, 420, 900, 1000, 2700]), st.integers(0, 99))
def test_any_rate_keeps_the_energy_of_each_step(tmp_path_factory, step_s, seed):
    values = np.random.default_rng(seed).random(90)
    scenario = one_hub({"load": demand(0)}, 6, price=1, step_min=15)
    results = fed(tmp_path_factory.mktemp("rate"), scenario, values.tolist(), step_s, dispatch=False)
    by_second = values.repeat(step_s)[:5400]
    assert by_second.reshape(6, -1).mean(axis=1).tolist() == column(results, "home.exchange.electricity_kw")


@pytest.mark.parametrize("config", [None, hub_mosaik.CMD_SIM_CONFIG], ids=["local", "remote"])
def test_every_part_of_the_plant_sees_the_mean_and_steps_once(tmp_path, config):
    """So a fed load gives what its means give as a list, with states, networks and a peak at the slack."""

    def scenario(heat_kw):
        devices = {
            "load": demand(heat_kw, "heat"),
            "pump": {"type": "heat_pump", "borehole": "field", "max_heat_kw": 1.5},
            "boiler": {"type": "boiler", "efficiency": 0.9},
            "tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 1, "max_discharge_kw": 0.2},
        }
        pipes = {"main": {"from": "source", "to": "end", "k_kw_per_bar": 100}}
        power = {"carrier": "electricity", "buy_price": 0.1, "meter": "slack", "peak_price_per_kw": 3}
        return one_hub(
            devices,
            3,
            supplies={"power": power, **gas(1)},
            hub={"bus": "end", "gas_node": "end"},
            grid={"net": feeder()},
            gas={"nodes": {"source": {"pressure_bar": 2}, "end": {}}, "pipes": pipes},
            boreholes={"field": {"initial_c": 12}},
        )

    listed = hub_mosaik.run(scenario(MINUTES_KW.reshape(3, -1).mean(axis=1)), dispatch=False)
    found = fed(tmp_path, scenario(0), MINUTES_KW.tolist(), config=config, dispatch=False)
    pd.testing.assert_frame_equal(found.series, listed.series, rtol=0, atol=1e-8, check_like=True)


@pytest.mark.filterwarnings("ignore:.*non-persistent")
def test_events_count_from_their_time_in_the_hub_the_grid_and_the_recorder(tmp_path):
    scenario = one_hub({"load": demand(1)}, 3, price=1, hub={"bus": "end"}, grid={"net": feeder()})
    with world(OTHERS) as stage:
        system = hub_mosaik.add_system(stage, scenario, tmp_path, dispatch=False)
        events = stage.start("Events", values={900: 5.0, 5400: 3.0}).Events()
        stage.set_initial_event(events.sid, 900)
        stage.connect(events, system.hubs["home"], ("value", "load.power_kw"))
        stage.connect(events, system.grid["Bus-0"], ("value", "P_load[MW]"), transform=lambda kw: kw / 1000)
        counter = stage.start("Probe", step_size=1800, send={"level": range(6)}).Probe()
        stage.connect(counter, system.recorder.children[0], ("level", "extra_kw"), ("level", "extra_kwh"))
        stage.run(system.until, print_progress=False)
    results = hub_mosaik.load_results(tmp_path)
    assert [4, 4, 3] == column(results, "home.exchange.electricity_kw")
    assert [0.5, 2.5, 4.5] == column(results, "extra_kw")
    assert [1, 3, 5] == column(results, "extra_kwh")
    assert results.series["grid.slack_kw"].diff().iloc[1] == pytest.approx(4 - 3.75)
    assert_grid_agrees(feeder(), results, {"home": 2}, range(3))


def test_a_bad_minute_is_named_although_the_mean_is_sound(tmp_path):
    values = [5.0] * 20 + [-1.0] + [5.0] * 39
    with pytest.raises(
        hub_mosaik.RunError, match=r"at 2024-01-01T00:20.*home.load.power_kw.*-1 must be at least 0"
    ):
        fed(tmp_path, one_hub({"load": demand(0)}, 1, price=1), values)


def test_a_time_shifted_input_still_counts_from_the_next_step_beside_a_fast_one(tmp_path):
    with world() as stage:
        scenario = one_hub({"fast": demand(0), "late": demand(0)}, 3, price=1)
        system = hub_mosaik.add_system(stage, scenario, tmp_path, dispatch=False)
        fast = stage.start("Probe", step_size=60, send={"kw": MINUTES_KW.tolist()}).Probe()
        late = stage.start("Probe", send={"kw": [1.0, 2.0, 3.0]}).Probe()
        stage.connect(fast, system.hubs["home"], ("kw", "fast.power_kw"))
        stage.connect(
            late, system.hubs["home"], ("kw", "late.power_kw"), time_shifted=True, initial_data={"kw": 9}
        )
        stage.run(system.until, print_progress=False)
    assert [-9, -1, -2] == column(hub_mosaik.load_results(tmp_path), "home.late.electricity_kw")


@pytest.mark.filterwarnings("ignore:.*(non-persistent|implicit 1-step)")
def test_a_controller_that_the_hub_triggers_answers_once_a_step(tmp_path):
    with world(OTHERS) as stage:
        system = hub_mosaik.add_system(
            stage, one_hub({"load": demand(0)}, 3, price=1), tmp_path, dispatch=False
        )
        controller = stage.start("Answering").Events()
        stage.connect(system.hubs["home"], controller, ("cost", "value"), time_shifted=True)
        stage.connect(controller, system.hubs["home"], ("value", "load.power_kw"))
        stage.run(system.until, print_progress=False)
    assert [0, 1, 2] == column(hub_mosaik.load_results(tmp_path), "home.exchange.electricity_kw")


def test_who_reads_a_hub_before_its_step_is_over_is_warned():
    with world() as stage:
        system = hub_mosaik.add_system(stage, one_hub({"load": demand(0)}, 3, price=1), dispatch=False)
        source = stage.start("Probe", step_size=60, send={"kw": MINUTES_KW.tolist()}).Probe()
        early, late = stage.start("Probe"), stage.start("Probe")
        stage.connect(source, system.hubs["home"], ("kw", "load.power_kw"))
        stage.connect(system.hubs["home"], early.Probe(), "cost")
        stage.connect(system.hubs["home"], late.Probe(), "cost", time_shifted=True, initial_data={"cost": 0})
        with pytest.warns(UserWarning, match="end. Probe-1 may read them before"):
            stage.run(system.until, print_progress=False)
        assert late.received()["cost"] == pytest.approx(
            [0, MINUTES_KW[:60].mean(), MINUTES_KW[60:120].mean()]
        )


@pytest.mark.parametrize("meter", ["hub", "community"])
def test_hubs_give_their_cost_and_marginal_prices(tmp_path, meter):
    power = {
        "carrier": "electricity",
        "buy_price": [0.2, 0.4],
        "sell_price": 0.1,
        "cost_per_h": 1,
        "meter": meter,
    }
    scenario = one_hub(
        {"load": demand(6, "heat"), "pump": {"type": "heat_pump", "cop": 2}}, 2, supplies={"p": power}
    )
    scenario["hubs"]["farm"] = {"devices": {"roof": {"type": "renewable", "power_kw": 1}}}
    with world() as stage:
        system = hub_mosaik.add_system(stage, scenario, tmp_path)
        probe = stage.start("Probe")
        entity = probe.Probe()
        stage.connect(system.hubs["home"], entity, ("cost", "home"), "price.heat")
        stage.connect(system.hubs["farm"], entity, ("cost", "farm"))
        stage.run(system.until, print_progress=False)
        got = probe.received()
    assert got["price.heat"] == pytest.approx([0.1, 0.2], abs=1e-4)
    assert got["home"] == pytest.approx([1.6, 2.2] if meter == "hub" else [1.1, 1.7])
    assert got["farm"] == pytest.approx([0.9, 0.9] if meter == "hub" else [0.3, 0.1])
    assert sum(got["home"] + got["farm"]) == pytest.approx(total(hub_mosaik.load_results(tmp_path)))


def foreseen(out, attribute, lists, step_h=1, **dispatch):
    """The load comes in the last hour and the price rises, but the scenario's own forecasts are flat."""
    load = {"values": [0, 0, 0, 2], "forecast": 0} if "load" in attribute else [0, 0, 0, 2]
    devices = {"load": demand(load), "store": battery(2, initial_kwh=0, loss_per_h=0.001)}
    spot = {"values": [2, 1, 2, 5]} | ({} if "load" in attribute else {"forecast": 2})
    scenario = one_hub(devices, 4, price="spot", series={"spot": spot}, dispatch=dispatch)
    with world() as stage:
        system = hub_mosaik.add_system(stage, scenario, out)
        source = stage.start("Probe", step_size=3600 * step_h, send={"list": lists}).Probe()
        stage.connect(source, system.dispatcher, ("list", f"forecast.{attribute}"))
        stage.run(system.until, print_progress=False)
    return hub_mosaik.load_results(out)


@pytest.mark.parametrize(
    ("attribute", "values"),
    [("home.load.power_kw", [0, 0, 0, 2]), ("spot", [2, 1, 2, 5]), ("supply.power.buy_price", [2, 1, 2, 5])],
)
@pytest.mark.parametrize("step_h", [1, 4])
def test_a_supplied_forecast_is_planned_with(tmp_path, attribute, values, step_h):
    results = foreseen(
        tmp_path, attribute, [values[step:] for step in range(0, 4, step_h)], step_h, horizon="3h"
    )
    assert total(results) == pytest.approx(2 * 1, rel=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (3.0, "must be a list of numbers"),
        ([1, 2], "has 2 values, but the horizon has 4 steps"),
        ([1, 1, -1, 1], "for 2024-01-01T02:00.*-1 must be at least 0"),
        ([1, None, 1, 1], "for 2024-01-01T01:00.*nan is not a finite"),
    ],
)
def test_a_bad_forecast_is_named(tmp_path, values, message):
    with pytest.raises(hub_mosaik.RunError, match=f"power_kw from Probe-0.Probe.*{message}"):
        foreseen(tmp_path, "home.load.power_kw", [values] * 4)


def test_a_plan_in_quarter_hours_steers_a_plant_in_minutes():
    """With one price for buying and selling, the minutes change nothing but the rows."""
    prices = np.array([1, 3, 2, 5, 1, 1, 4, 2, 6, 1, 3, 3.0])

    def scenario(step_min, **dispatch):
        price = prices.repeat(15 // step_min)
        devices = {
            "load": demand(MINUTES_KW.reshape(-1, step_min).mean(axis=1)),
            "store": battery(1, max_charge_kw=2),
        }
        power = {"carrier": "electricity", "buy_price": price, "sell_price": price}
        return one_hub(devices, len(price), step_min=step_min, supplies={"power": power}, dispatch=dispatch)

    for job in (hub_mosaik.run, hub_mosaik.plan):
        coarse, fine = job(scenario(15, horizon="1h")), job(scenario(1, horizon="1h", step="15min"))
        assert total(fine) == pytest.approx(total(coarse))
        assert fine.summary["dispatch"]["planned_cost"] == pytest.approx(total(coarse))
        assert coarse.series["home.store.electricity_kw"].repeat(15).tolist() == column(
            fine, "home.store.electricity_kw"
        )


def test_least_times_backlogs_the_ground_and_uncertainty_hold_under_a_coarser_plan():
    pump = {
        "type": "heat_pump",
        "borehole": "field",
        "max_heat_kw": 8,
        "min_load": 0.5,
        "min_up_time": "50min",
    }
    sun = {"distribution": "beta", "alpha": 2, "beta": 2}
    devices = {
        "load": demand(2, "heat"),
        "pump": pump,
        "tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 8},
        "washer": {"type": "shiftable_demand", "power_kw": 1, "max_delay": "1h"},
        "roof": {"type": "renewable", "power_kw": sun},
    }
    price = np.tile([1.0, 4.0, 2.0], 4).repeat(6)
    dispatch = {"step": "30min", "horizon": "2h", "confidence": 0.9}
    fields = {"field": {"initial_c": 12}}
    results = hub_mosaik.run(
        one_hub(devices, 72, step_min=5, price=price, dispatch=dispatch, boreholes=fields)
    )
    assert_balanced(results)
    assert [warnings_of(results, kind) for kind in ("unserved", "spilled", "trip", "shift_overdue")] == [
        []
    ] * 4
    assert results.series["home.washer.backlog_kwh"].max() == pytest.approx(1.0)
    running = "".join("x" if kw else " " for kw in results.series["home.pump.heat_kw"] > 0)
    assert min(map(len, (running + "x" * 10).split())) >= 10


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ({"step": "20min"}, "dispatch.step: must be a whole number of steps (15min)"),
        ({"step": "45min"}, "dispatch.step: the period (2h) is no whole number"),
        ({"step": "1h", "interval": "30min"}, "dispatch.interval: must be a whole number of steps (1h)"),
    ],
)
def test_a_plan_step_that_does_not_fit_is_refused(dispatch, message):
    assert message in problems(one_hub({"load": demand(1)}, 8, step_min=15, price=1, dispatch=dispatch))[0]


def test_set_points_are_held_for_the_plans_step_when_a_fed_load_first_shows(tmp_path):
    """The store fills in the cheap hour, at one power."""
    devices = {"load": demand(2), "store": battery(2, initial_kwh=0)}
    scenario = one_hub(devices, 6, step_min=20, price=[1, 1, 1, 3, 3, 3], dispatch={"step": "1h"})
    results = fed(tmp_path, scenario, [2.0] * 6, step_s=1200)
    assert [-2, -2, -2, 2, 2, 2] == column(results, "home.store.electricity_kw")
