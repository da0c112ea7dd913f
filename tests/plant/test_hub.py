"""What a hub does on its own, and with set-points and demand from other simulators."""

import math

import pytest

import hub_mosaik

from support import (
    assert_balanced,
    battery,
    column,
    demand,
    gas,
    one_hub,
    run_with_inputs,
    warnings_of,
    world,
)

PUMP = {"type": "heat_pump", "cop": 3, "max_heat_kw": 4}
BOILER = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 5}
CHP = {"type": "chp", "electric_efficiency": 0.3, "heat_efficiency": 0.6, "max_electric_kw": 5}


def test_without_setpoints_it_follows_its_demand_by_merit_order(tmp_path):
    devices = {"heating": demand([6, 6, 12], "heat"), "boiler": BOILER, "pump": PUMP}
    # Heat from the boiler costs 0.1, and from the pump 0.05 and then 0.2.
    results = run_with_inputs(one_hub(devices, 3, price=[0.15, 0.6, 0.6], supplies=gas(0.09)), tmp_path, {})
    assert [4, 1, 4] == column(results, "home.pump.heat_kw")
    assert [2, 5, 5] == column(results, "home.boiler.heat_kw")
    assert [0, 0, 3] == column(results, "home.unserved.heat_kw")


def test_a_chain_of_converters_follows_its_demand(tmp_path):
    chiller = {"type": "converter", "input": "heat", "outputs": {"cooling": 0.7}}
    devices = {"cold": demand(2.1, "cooling"), "chiller": chiller, "boiler": BOILER}
    results = run_with_inputs(one_hub(devices, 1, supplies=gas(0.1)), tmp_path, {})
    assert [3 / 0.9] == column(results, "home.exchange.gas_kw")


def test_a_mismatch_goes_to_the_grid_then_to_storage_then_to_converters(tmp_path):
    devices = {
        "load": demand(1),
        "diesel": {"type": "generator", "cost": 1, "max_kw": 2},
        "store": battery(10, max_discharge_kw=1, final_kwh=0),
    }
    scenario = one_hub(devices, 4, price=0.3, hub={"max_import_kw": {"electricity": 3}})
    results = run_with_inputs(scenario, tmp_path, {"home/load.power_kw": [3, 4, 5, 7]})
    assert [3, 3, 3, 3] == column(results, "home.exchange.electricity_kw")
    assert [0, 1, 1, 1] == column(results, "home.store.electricity_kw")
    assert [0, 0, 1, 2] == column(results, "home.diesel.electricity_kw")
    assert [0, 0, 0, 1] == column(results, "home.unserved.electricity_kw")
    assert "max_import_kw is 3" in warnings_of(results, "unserved")[0]["detail"]


def test_the_boiler_takes_over_when_the_connection_cannot_feed_the_pump(tmp_path):
    devices = {"load": demand(2), "heating": demand(4, "heat"), "boiler": BOILER, "pump": PUMP}
    scenario = one_hub(devices, 1, price=0.1, supplies=gas(0.2), hub={"max_import_kw": {"electricity": 2.5}})
    results = run_with_inputs(scenario, tmp_path, {})
    assert [1.5] == column(results, "home.pump.heat_kw")
    assert results.summary["unserved_kwh"] == 0


def test_a_chp_serves_heat_even_if_its_electricity_is_spilled(tmp_path):
    results = run_with_inputs(
        one_hub({"heating": demand(4, "heat"), "chp": CHP}, 1, supplies=gas(0.1)), tmp_path, {}
    )
    assert (results.summary["unserved_kwh"], results.summary["spilled_kwh"]) == pytest.approx((0, 2))


def test_hubs_share_a_short_community_supply_by_their_demand(tmp_path):
    scenario = one_hub(
        {"load": demand(6)},
        1,
        supplies={"power": {"carrier": "electricity", "buy_price": 1, "max_buy_kw": 5}},
    )
    scenario["hubs"]["shop"] = {"devices": {"load": demand(2)}}
    scenario["hubs"]["depot"] = {"devices": {"store": battery(2, final_kwh=0)}}
    results = run_with_inputs(scenario, tmp_path, {})
    assert [1] == column(results, "depot.store.electricity_kw")
    assert [1.5] == column(results, "home.unserved.electricity_kw")
    assert [0.5] == column(results, "shop.unserved.electricity_kw")


def test_the_plant_meets_actual_values_while_the_dispatcher_plans_on_forecasts(tmp_path):
    devices = {"load": demand(2), "pv": {"type": "renewable", "power_kw": 1}}
    send = {"home/pv.power_kw": [0, 1.5], "home/load.power_kw": [2, 4]}
    results = run_with_inputs(one_hub(devices, 2, price=1), tmp_path, send, dispatch=True)
    assert [2, 2.5] == column(results, "home.exchange.electricity_kw")
    # It expects the scenario's values at first, and then those that it has last seen.
    assert [1, 2] == column(results, "dispatch.planned_cost")
    assert_balanced(results)


def test_a_plain_setpoint_wins_over_the_dispatcher_and_none_hands_back(tmp_path):
    scenario = one_hub({"load": demand(3), "store": battery(4, initial_kwh=0)}, 3, price=[0.5, 0.1, 0.9])
    results = run_with_inputs(scenario, tmp_path, {"home/store.setpoint_kw": [-1, None, None]}, dispatch=True)
    assert [-1, -2, 3] == column(results, "home.store.electricity_kw")


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("load.power_kw", -1, r"2024-01-01T00:00.*home.load.power_kw: -1 must be at least 0"),
        ("load.power_kw", math.nan, "must be a finite number, but got nan"),
        ("load.power_kw", "3", "must be a finite number, but got '3'"),
        ("load.power_kw", None, "got no value"),
        ("P_load[MW]", 1, r"hub home has no input P_load\[MW\]"),
    ],
)
def test_a_bad_input_stops_the_run_and_is_named(tmp_path, attribute, value, message):
    with pytest.raises(hub_mosaik.RunError, match=message):
        run_with_inputs(one_hub({"load": demand(3)}, 1, price=1), tmp_path, {f"home/{attribute}": [value]})


def test_it_can_be_started_alone_and_gives_the_networks_their_units():
    devices = {"load": demand(40), "heating": demand(4.5, "heat"), "boiler": BOILER}
    scenario = one_hub(
        devices, 1, price=1, supplies=gas(1), hub={"power_factor": 0.8}, gas={"heating_value_kwh_per_kg": 10}
    )
    with world() as stage:
        hub = stage.start("HubSim", scenario=scenario).Hubs().children_dict["Hub-home"]
        probe = stage.start("Probe")
        stage.connect(hub, probe.Probe(), "P_load[MW]", "Q_load[MVar]", "mdot_sink[kg/s]")
        stage.run(3600, print_progress=False)
        received = {key: values[0] for key, values in probe.received().items()}
    assert received == pytest.approx({"P_load[MW]": 0.04, "Q_load[MVar]": 0.03, "mdot_sink[kg/s]": 5 / 36000})
    assert {type(value) for value in received.values()} == {float}
