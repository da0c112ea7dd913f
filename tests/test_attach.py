"""Devices and boreholes that other simulators step, and `actual`."""

import math

import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.devices import Device, Limits, Outcome, Role

import other_simulators
from support import (
    AIR_PLANT,
    assert_balanced,
    battery,
    column,
    demand,
    gas,
    one_hub,
    problems,
    total,
    warnings_of,
    world,
)

PRICES = [0.1, 0.1, 0.4, 0.2, 0.1, 0.5, 0.5, 0.3] * 3
SEND = {"setpoint_kw": ("set_w", lambda kw: 1000 * kw)}
RECEIVE = {"electricity_kw": ("p_w", lambda w: w / 1000), "energy_kwh": "e"}
LOCAL = {"Battery": {"python": "other_simulators:Battery"}}
REMOTE = {"Battery": {"cmd": f'"%(python)s" "{other_simulators.__file__}" %(addr)s', "posix": True}}


def house(**keys):
    store = battery(2, initial_kwh=1, max_charge_kw=3, max_discharge_kw=3, charge_efficiency=0.95, **keys)
    return one_hub(
        {"load": demand(2), "battery": store}, 24, price=PRICES, step_min=15, dispatch={"horizon": "2h"}
    )


def attached(out, scenario=None, config=LOCAL, options=None, receive=RECEIVE, **params):
    with world(config, **(options or {})) as stage:
        system = hub_mosaik.add_system(stage, scenario or house(), out, external=["home.battery"])
        entity = stage.start("Battery", **{"kwh": (1, 2), "efficiencies": (0.95, 1)} | params).Battery()
        system.attach("home.battery", entity, send=SEND, receive=receive)
        stage.run(system.until, print_progress=False)
    return hub_mosaik.load_results(out)


@pytest.mark.parametrize(
    ("config", "options"),
    [
        (LOCAL, {}),
        (LOCAL, {"cache": False, "time_resolution": 60}),
        (REMOTE, {}),
        (REMOTE | hub_mosaik.CMD_SIM_CONFIG, {"cache": False}),
    ],
    ids=["local", "no cache", "remote", "all remote"],
)
def test_a_battery_stepped_by_the_minute_gives_the_built_in_results(tmp_path, config, options):
    built_in = hub_mosaik.run(house())
    assert built_in.series["home.battery.electricity_kw"].abs().sum() > 10
    found = attached(tmp_path, config=config, options=options)
    pd.testing.assert_frame_equal(found.series, built_in.series, rtol=0, atol=1e-6, check_like=True)


def test_a_worse_battery_gives_the_results_of_actual(tmp_path):
    told = hub_mosaik.run(house(actual={"charge_efficiency": 0.7, "discharge_efficiency": 0.8}))
    found = attached(tmp_path, efficiencies=(0.7, 0.8))
    pd.testing.assert_frame_equal(found.series, told.series, rtol=0, atol=1e-6, check_like=True)
    assert total(told) > total(hub_mosaik.run(house())) + 0.1


def test_the_dispatcher_does_not_know_what_is_actual():
    """It takes the boiler for the cheaper, which is in fact twice as dear as the heater."""
    boiler = {"type": "boiler", "efficiency": 1.0, "actual": {"efficiency": {"values": [0.25, 0.25]}}}
    devices = {
        "load": demand(3, "heat"),
        "boiler": boiler,
        "heater": {"type": "electric_heater", "efficiency": 1},
    }
    scenario = one_hub(devices, 2, price=0.2, supplies=gas(0.1))
    for results in (hub_mosaik.plan(scenario), hub_mosaik.run(scenario)):
        assert total(results) == pytest.approx(2 * 12 * 0.1)
        assert results.summary["dispatch"]["planned_cost"] == pytest.approx(2 * 3 * 0.1)
    assert total(hub_mosaik.run(scenario, dispatch=False)) == pytest.approx(2 * 3 * 0.2)


def test_a_store_that_is_larger_than_its_model_can_be_planned():
    store = battery(2, initial_kwh=2, max_discharge_kw=1, actual={"capacity_kwh": 9, "initial_kwh": 9})
    results = hub_mosaik.run(one_hub({"load": demand(1), "store": store | {"final_kwh": 0}}, 4, price=1))
    assert [8, 7, 6, 5] == column(results, "home.store.energy_kwh")


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        ({"capacity": 1}, "actual.capacity: unknown key; did you mean 'capacity_kwh'"),
        ({"charge_efficiency": 2}, "actual.charge_efficiency: 2 must be at most 1"),
        ({"capacity_kwh": 0.5}, "actual.initial_kwh: 1 is above capacity_kwh"),
        ({"min_kwh": 5}, "actual.min_kwh: 5 is above capacity_kwh"),
        ({"carrier": "heat"}, "actual: must not change the device's carriers"),
        ({"type": "dump"}, "actual.type: cannot differ"),
        ({"loss_per_h": "nope"}, "actual.loss_per_h: there is no series 'nope'"),
    ],
)
def test_a_mistake_in_actual_is_named(actual, message):
    assert f"hubs.home.devices.battery.{message}" in problems(house(actual=actual))[0]


@pytest.mark.filterwarnings("ignore:.*persistent attribute")
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"e": math.nan}, "energy_kwh from Battery-0.Battery must be a finite number"),
        ({"p_w": None}, "electricity_kw is missing: Battery-0.Battery sent no value"),
        ({"e": "drop"}, "energy_kwh is missing: Battery-0.Battery sent no value"),
        ({"e": 2000.0}, "energy_kwh from Battery-0.Battery is 2000, which is outside -0.1 to 2.1"),
        ({"p_w": 3e6}, "electricity_kw from Battery-0.Battery is 3000, which is outside -6 to 6"),
    ],
)
@pytest.mark.parametrize("minute", [15, 22])
def test_a_bad_measurement_is_named_with_its_source_and_time(tmp_path, fault, message, minute):
    with pytest.raises(
        hub_mosaik.RunError, match=rf"at 2024-01-01T00:{minute}\+00:00, home.battery.{message}"
    ):
        attached(tmp_path, faults={60 * minute: fault})
    with pytest.warns(UserWarning, match="only 1 of 24"):
        hub_mosaik.load_results(tmp_path)


def test_a_slight_overfill_and_a_wrong_sign_are_warned_of(tmp_path):
    results = attached(tmp_path / "full", faults={840: {"e": 2.05}})
    assert "Battery-0.Battery is 2.05, outside" in warnings_of(results, "measurement")[0]["detail"]
    results = attached(tmp_path / "sign", receive=RECEIVE | {"electricity_kw": ("p_w", lambda w: -w / 1000)})
    assert "check the sign" in warnings_of(results, "measurement")[0]["detail"]


@pytest.mark.parametrize(
    ("name", "wiring", "message"),
    [
        ("home.batery", {}, "did you mean 'home.battery'"),
        ("home.battery", {"send": {"setpoint": "set_w"}}, "send.setpoint: unknown key; did you mean"),
        ("home.battery", {"send": {"energy_kwh": "set_w"}}, "belongs in `receive`"),
        ("home.battery", {"receive": {"setpoint_kw": "p_w"}}, "belongs in `send`"),
        ("home.battery", {"receive": {"heat_kw": "p_w"}}, "receive.heat_kw: unknown key"),
        ("home.battery", {"send": {"setpoint_kw": "p_w"}}, "'p_w' is no input of Battery-0.Battery"),
        ("home.battery", {"receive": {"energy_kwh": "set_w"}}, "'set_w' is no output"),
        ("home.battery", {"receive": {"energy_kwh": "pw"}}, "has no output 'pw'; did you mean 'p_w'"),
        ("home.battery", {"receive": {"energy_kwh": ("e", 1000)}}, "a pair of that and a function"),
        ("home.load", {"send": {"setpoint_kw": "set_w"}}, "no set-point for this device"),
    ],
)
def test_wrong_names_and_directions_fail_when_connecting(name, wiring, message):
    with world(LOCAL) as stage:
        system = hub_mosaik.add_system(stage, house(), external=["home.battery", "home.load"])
        with pytest.raises(hub_mosaik.ScenarioError, match=message):
            system.attach(name, stage.start("Battery").Battery(), **wiring)


def test_what_is_external_must_exist_and_be_attached(tmp_path):
    with world() as stage, pytest.raises(hub_mosaik.ScenarioError, match=r"did you mean 'home.battery'"):
        hub_mosaik.add_system(stage, house(), external=["home.batery"])
    with pytest.raises(
        hub_mosaik.ScenarioError, match=r"home.battery.energy_kwh: is external, but no simulator"
    ):
        attached(tmp_path, receive={"electricity_kw": "p_w"})


def probed(out, scenario, name, send, to_probe=(), **options):
    """`send` is by our key, with a value for each half of a step."""
    with world() as stage:
        system = hub_mosaik.add_system(stage, scenario, out, external=[name], **options)
        given = {key: values for key, values in send.items() if values}
        probe = stage.start("Probe", step_size=system.step_size // 2, send=given)
        receive = {key: key if key in given else None for key in send}
        system.attach(name, probe.Probe(), send={key: key for key in to_probe}, receive=receive)
        stage.run(system.until, print_progress=False)
        return hub_mosaik.load_results(out), probe.received()


def test_starts_and_the_cop_follow_what_was_measured(tmp_path):
    pump = {"type": "heat_pump", "cop": 4, "max_heat_kw": 8, "min_load": 0.25, "start_cost": 5}
    scenario = one_hub({"load": demand([0, 3, 0, 4], "heat"), "pump": pump}, 4, price=1)
    flows = {"heat_kw": [0, 0, 2, 4, 0, 0, 2, 2], "electricity_kw": [-0.1, -0.1, -1, -1, 0, 0, -1, -1]}
    results, sent = probed(tmp_path, scenario, "home.pump", flows, ["setpoint_kw"])
    assert sent["setpoint_kw"] == pytest.approx([0, 0, 3, 3, 0, 0, 4, 4])
    assert total(results) == pytest.approx(2.1 + 2 * 5)
    assert [0, 3, 4, 2] == column(results, "home.pump.cop")
    assert [0, 0, 0, 2] == column(results, "home.unserved.heat_kw")
    assert_balanced(results)
    with pytest.raises(
        hub_mosaik.RunError, match=r"is 1, which is outside -16 to 0; .* positive into the hub"
    ):
        probed(tmp_path / "sign", scenario, "home.pump", flows | {"electricity_kw": [1] * 8})


def test_a_tank_with_only_its_state_measured_closes_the_balance(tmp_path):
    tank = {"type": "storage", "carrier": "heat", "capacity_kwh": 10, "final_kwh": 0}
    scenario = one_hub({"load": demand(2, "heat"), "tank": tank}, 3)
    send = {"heat_kw": None, "energy_kwh": [4, 2.5, 1, 0.25, 0, 0]}
    results, _ = probed(tmp_path, scenario, "home.tank", send, dispatch=False)
    assert [2, 2, 0.25] == column(results, "home.tank.heat_kw")
    assert [2.5, 0.25, 0] == column(results, "home.tank.energy_kwh")


def test_an_attached_caes_that_does_what_ours_does_gives_the_same_results(tmp_path):
    caes = {"type": "caes", "capacity_kwh": 40, "max_charge_kw": 10, "max_discharge_kw": 10}
    devices = {
        "load": demand(10),
        "caes": caes,
        **{c: {"type": "dump", "carrier": c} for c in ("heat", "cooling")},
    }
    scenario = one_hub(devices, 8, price=[1, 1, 9, 9, 1, 1, 9, 9], dispatch={"horizon": "4h"})
    ours = hub_mosaik.run(scenario).series
    assert ours["home.caes.heat_kw"].max() > 1
    keys = "electricity_kw", "heat_kw", "cooling_kw", "energy_kwh"
    results, _ = probed(
        tmp_path, scenario, "home.caes", {k: ours[f"home.caes.{k}"].repeat(2).tolist() for k in keys}
    )
    pd.testing.assert_frame_equal(results.series, ours, rtol=0, atol=1e-6, check_like=True)


def test_the_pump_meets_the_wall_of_an_attached_borehole(tmp_path):
    pump = {"type": "heat_pump", "borehole": "field", "cop_line": {"slope_per_k": 0.1, "intercept": 2}}
    scenario = one_hub(
        {"load": demand(12, "heat"), "pump": pump}, 3, price=1, boreholes={"field": {"initial_c": 20}}
    )
    walls = {"wall_c": [15, 10, 5, 0, 0, -5]}
    results, sent = probed(tmp_path, scenario, "borehole.field", walls, ["extraction_kw"])
    assert [4, 3, 2] == column(results, "home.pump.cop")
    assert [10, 0, -5] == column(results, "borehole.field.wall_c")
    assert [3, 4, 6] == column(results, "dispatch.planned_cost")
    assert sent["extraction_kw"][::2] == pytest.approx([9, 8, 6])


def test_an_elastic_demand_pays_the_chosen_price_for_the_measured_load(tmp_path):
    """Its bill is lowest at the lowest price, 1 below the reference."""
    load = {"type": "elastic_demand", "power_kw": 2, "reference_price": 2, "elasticity": -0.5}
    scenario = one_hub({"load": load | {"min_price": 1, "max_price": 3}}, 2, price=0.1)
    results, _ = probed(tmp_path, scenario, "home.load", {"electricity_kw": [-4, -6, 0, 0]})
    assert [1, 1] == column(results, "home.load.price")
    assert total(results) == pytest.approx(5 * (0.1 - 1))


def test_an_input_beyond_a_part_load_curve_counts_as_full_load(tmp_path):
    curve = {"load": [0.5, 1], "relative_efficiency": [0.8, 1]}
    pump = {"type": "heat_pump", "cop": 4, "max_heat_kw": 8, "part_load": curve}
    scenario = one_hub({"load": demand(8, "heat"), "pump": pump}, 1, price=1)
    results, _ = probed(tmp_path, scenario, "home.pump", {"heat_kw": None, "electricity_kw": [-2.5] * 2})
    assert [8] == column(results, "home.pump.heat_kw")
    assert total(results) == pytest.approx(2.5)


def test_more_sun_than_expected_earns_no_curtailment_cost(tmp_path):
    roof = {"type": "renewable", "power_kw": 2, "curtailment_cost": 1}
    scenario = one_hub({"load": demand(5), "roof": roof}, 2, price=0)
    results, _ = probed(tmp_path, scenario, "home.roof", {"electricity_kw": [4, 4, 0.5, 0.5]})
    assert [0, 1.5] == column(results, "cost.curtailment")


IDLE_AIR = {f"{carrier}_kw": 0 for carrier in ("electricity", "heat", "cooling")}
DUMPS = {carrier: {"type": "dump", "carrier": carrier} for carrier in ("heat", "cooling")}


@pytest.mark.parametrize(
    ("device", "values", "message"),
    [
        (demand(0), {"electricity_kw": 3}, "is 3, which is outside -inf to 0"),
        (
            {"type": "pv", "peak_kw": 5, "irradiance_w_per_m2": 0},
            {"electricity_kw": 3000},
            "outside -10 to 10",
        ),
        (AIR_PLANT, IDLE_AIR | {"energy_kwh": 2e5}, "energy_kwh from Probe-0.Probe is 200000"),
        (AIR_PLANT, IDLE_AIR | {"energy_kwh": 0, "stored_heat_kwh": 5e5}, "outside -50 to 1050"),
    ],
)
def test_a_wrong_sign_or_unit_is_found_in_other_devices(tmp_path, device, values, message):
    send = {key: [value] * 2 for key, value in values.items()}
    with pytest.raises(hub_mosaik.RunError, match=message):
        probed(tmp_path, one_hub({"x": device}, 1, price=1), "home.x", send, dispatch=False)


@pytest.mark.parametrize(("heat_kwh", "discharges"), [(0, False), (900, True)])
def test_compressed_air_is_planned_from_its_measured_heat_store(tmp_path, heat_kwh, discharges):
    """Without heat, the turbine cannot run."""
    devices = {"load": demand(50), "caes": AIR_PLANT | {"initial_heat_kwh": 500}, **DUMPS}
    values = IDLE_AIR | {"energy_kwh": 200, "stored_heat_kwh": heat_kwh}
    send = {key: [value] * 6 for key, value in values.items()} | {"pressure_bar": [60, 70, 70, 72, 72, 71]}
    results, sent = probed(tmp_path, one_hub(devices, 3, price=1), "home.caes", send, ["setpoint_kw"])
    assert sent["setpoint_kw"][2] == pytest.approx(50 * discharges, abs=1e-6)
    assert [70, 72, 71] == column(results, "home.caes.pressure_bar")


def test_compressed_air_with_larger_stores_than_its_model_can_be_planned():
    actual = {"volume_m3": 1000, "initial_pressure_bar": 80, "heat_capacity_kwh": 9000}
    scenario = one_hub({"load": demand(50), "caes": AIR_PLANT | {"actual": actual}, **DUMPS}, 2, price=1)
    assert [50, 50] == column(hub_mosaik.run(scenario), "home.caes.electricity_kw")


class Oven(Device):
    type = "attached_oven"
    role = Role.FIXED

    @property
    def carriers(self):
        return ("electricity",)

    @property
    def readings(self):
        return ("inside_c",)

    def initial_state(self):
        return {"inside_c": 20.0}

    def limits(self, now):
        return Limits(0.0, 0.0, 0.0)

    def step(self, now, setpoint_kw):
        return Outcome({"electricity": -1.0}, dict(now.state), dict(now.state))

    def constrain(self, program, hub):
        hub.inject("electricity", -1.0)


def test_a_state_counts_with_its_last_value_whatever_its_unit(tmp_path):
    send = {"electricity_kw": [-1, -3], "inside_c": [100, 180]}
    results, _ = probed(tmp_path, one_hub({"oven": Oven()}, 1, price=1), "home.oven", send)
    assert [-2] == column(results, "home.oven.electricity_kw")
    assert [180] == column(results, "home.oven.inside_c")


def test_actual_may_list_the_outputs_in_another_order():
    unit = {"type": "converter", "input": "gas", "outputs": {"heat": 0.5, "electricity": 0.4}}
    unit["actual"] = {"outputs": {"electricity": 0.1, "heat": 0.25}}
    scenario = one_hub({"heat": demand(1, "heat"), "load": demand(0.4), "unit": unit}, 1, supplies=gas(1))
    assert total(hub_mosaik.run(scenario, dispatch=False)) == pytest.approx(4)


def test_design_goes_by_the_model_and_sizes_actual_with_it(tmp_path):
    """The store shifts 1 kWh from each dear hour. It starts half full, and so needs twice that."""
    actual = {"capacity_kwh": 3, "charge_efficiency": [0.7] * 48}
    store = battery(5, initial_kwh=2.5, max_charge_kw=5, max_discharge_kw=5, actual=actual)
    size = {"key": "capacity_kwh", "max": 20, "investment": 9000}
    option = {"parts": ["home.store"], "lifetime_years": 10, "size": size}
    design = {"typical_days": 1, "options": {"store": option}}
    scenario = one_hub({"load": demand(1), "store": store}, 48, price=[1, 9] * 24, design=design)
    chosen = hub_mosaik.design(scenario)
    assert chosen.built["store"] == pytest.approx(2)
    chosen.write(tmp_path / "built.yaml")
    built = hub_mosaik.load_scenario(tmp_path / "built.yaml").hubs["home"].devices["store"]
    assert built.actual["capacity_kwh"] == pytest.approx(2 * 3 / 5)


def test_the_value_of_information_starts_from_what_the_model_can_hold():
    store = battery(2, final_kwh=0, max_discharge_kw=1, actual={"capacity_kwh": 9, "initial_kwh": 9})
    load = {"values": [3] * 4, "forecast": {"error": 0.01}}
    found = hub_mosaik.value_of_information(one_hub({"load": demand(load), "store": store}, 4, price=1), 4)
    assert found.wait_and_see.cost == pytest.approx(4 * 3 - 2, abs=0.1)
