"""Limits that several devices share: an inverter, a compressor, and a turbine with its extraction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik

from support import assert_balanced, battery, column, demand, gas, one_hub, problems, total, warnings_of

SELLING = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 0.5}}
TURBINE = {"type": "converter", "input": "gas", "outputs": {"electricity": 0.4}, "max_input_kw": 250}
EXTRACTION = {"type": "extraction", "turbine": "turbine", "power_loss": 0.2, "power_to_heat": 0.8}


def limit(max_kw, *devices):
    return {"type": "shared_limit", "devices": devices, "max_kw": max_kw}


def sun(power_kw, **keys):
    return {"type": "renewable", "power_kw": power_kw, **keys}


def pump(carrier, supply_c, **keys):
    return {"type": "carnot_heat_pump", "source_c": 0, "supply_c": supply_c, "carrier": carrier, **keys}


def test_the_plan_stores_what_an_inverter_would_clip():
    devices = {
        "pv": sun([8, 4, 0]),
        "battery": battery(9, initial_kwh=0),
        "inverter": limit(5, "pv", "battery"),
    }
    supplies = {"power": SELLING["power"] | {"sell_price": [0.5, 0.4, 0.1]}}
    results = hub_mosaik.run(one_hub(devices, 3, supplies=supplies))
    assert column(results, "home.exchange.electricity_kw") == [-5, -5, -2]


@pytest.mark.parametrize(("order", "pv_kw"), [(("pv", "battery"), 7), (("battery", "pv"), 5)])
def test_in_the_plant_the_last_device_gives_way_first(order, pv_kw):
    devices = {"pv": sun(8), "battery": battery(2, initial_kwh=0), "inverter": limit(5, *order)}
    results = hub_mosaik.run(one_hub(devices, 1, supplies=SELLING), dispatch=False)
    assert column(results, "home.pv.electricity_kw") == [pv_kw]
    assert column(results, "home.exchange.electricity_kw") == [-5]


def test_a_limit_that_cannot_be_kept_is_reported():
    devices = {"pv": sun(8, curtailable=False), "inverter": limit(5, "pv")}
    assert warnings_of(hub_mosaik.run(one_hub(devices, 1, supplies=SELLING)), "shared_limit")[0]["worst"] == 3


@pytest.mark.parametrize("dispatch", [False, True])
@pytest.mark.parametrize("keys", [{}, {"min_load": 0.1, "max_heat_kw": 8}])
def test_one_compressor_serves_hot_water_first(dispatch, keys):
    rooms = {"type": "building", "loss_w_per_k": 300, "capacity_kwh_per_k": 10, "outdoor_c": 0, "max_c": 20}
    devices = {"rooms": rooms, "shower": demand(3, "hot_water"), "compressor": limit(2, "tap", "pump")}
    devices |= {"pump": pump("heat", 35, **keys), "tap": pump("hot_water", 55, **keys)}
    results = hub_mosaik.run(one_hub(devices, 1, price=1), dispatch=dispatch)
    left_kw = 2 - 3 / (0.45 * 328.15 / 55)
    assert column(results, "home.rooms.heat_kw") == [-left_kw * 0.45 * 308.15 / 35]
    assert results.summary["unserved_kwh"] == 0


@given(st.integers(0, 999), st.booleans(), st.sampled_from([15, 60]), st.sampled_from([0, 0.3]))
@settings(max_examples=10)
def test_limits_hold_whatever_the_forecasts(seed, dispatch, step_min, min_load):
    rng = np.random.default_rng(seed)

    def erring(top):
        return {"values": rng.uniform(0, top, 6), "forecast": rng.uniform(0, top, 6).tolist()}

    switched = {"min_load": min_load, "max_heat_kw": 8}
    devices = {
        "pv": sun(erring(9)),
        "battery": battery(4, min_kwh=1, initial_kwh=0),
        "load": demand(erring(6)),
    }
    devices |= {"pump": pump("heat", 35, **switched), "tap": pump("hot_water", 55, **switched)}
    devices |= {"radiators": demand(erring(8), "heat"), "shower": demand(erring(8), "hot_water")}
    devices["tank"] = {"type": "hot_water_tank", "volume_l": 100}
    devices["inverter"] = limit(3, *rng.permutation(["pv", "battery"]).tolist())
    devices["compressor"] = limit(2, *rng.permutation(["pump", "tap"]).tolist())
    hub = {"max_import_kw": {"electricity": 2}}
    scenario = one_hub(devices, 6, supplies=SELLING, step_min=step_min, hub=hub)
    results = hub_mosaik.run(scenario, dispatch=dispatch)
    for pair, most_kw in ((("pv", "battery"), 3), (("pump", "tap"), 2)):
        assert (
            sum(results.series[f"home.{name}.electricity_kw"] for name in pair).abs().max() <= most_kw + 1e-6
        )
    assert_balanced(results)


def chp(heat_kw, prices, turbine=TURBINE, **more):
    devices = {"turbine": turbine, "steam": EXTRACTION, "town": demand(heat_kw, "heat"), **more}
    market = {"power": {"carrier": "electricity", "buy_price": 9, "sell_price": prices}}
    return one_hub(devices, len(prices), supplies=market | gas(0.04))


def test_an_extraction_chp_runs_at_the_corners_of_its_region():
    """Its power costs 0.1. Dearer power fills the turbine, and cheaper leaves the back-pressure line."""
    results = hub_mosaik.run(chp([0, 50, 50, 120], [0.3, 0.3, 0.05, 0.3]))
    assert column(results, "home.exchange.electricity_kw") == [-100, -90, -40, -80]
    assert column(results, "home.turbine.gas_kw") == [-250, -250, -125, -250]
    assert column(results, "home.unserved.heat_kw") == [0, 0, 0, 20]


def test_without_a_plan_the_turbine_follows_the_heat():
    results = hub_mosaik.run(chp([0, 10, 50, 120], [0.3] * 4, TURBINE | {"min_load": 0.3}), dispatch=False)
    assert column(results, "home.turbine.electricity_kw") == [0, 30, 50, 100]
    assert column(results, "home.steam.heat_kw") == [0, 10, 50, 100]


def test_an_extraction_falls_with_a_turbine_that_lacks_fuel():
    scenario = chp([80], [0.3])
    scenario["supplies"]["gas"]["max_buy_kw"] = 100
    assert column(hub_mosaik.run(scenario, dispatch=False), "home.steam.heat_kw") == [40]


def test_design_sizes_an_inverter():
    """A kW costs 0.75 for these three hours, and earns 0.5 in each hour that it is used."""
    size = {"key": "max_kw", "max": 20, "investment": 0.75 * 8760 / 3}
    options = {"inverter": {"parts": ["home.inverter"], "size": size, "lifetime_years": 1, "required": True}}
    devices = {"pv": sun([8, 6, 2]), "inverter": limit(1, "pv")}
    chosen = hub_mosaik.design(one_hub(devices, 3, supplies=SELLING, design={"options": options}))
    assert chosen.scenario.hubs["home"].devices["inverter"].max_kw == pytest.approx(6)
    assert total(hub_mosaik.plan(chosen.scenario)) == pytest.approx(-7)


@pytest.mark.parametrize(
    ("dear", "members", "max_kw"), [("battery", ("pv",), 5), ("inverter", ("pv", "battery"), 0)]
)
def test_a_design_may_leave_out_either_side_of_a_limit(dear, members, max_kw):
    options = {dear: {"parts": [f"home.{dear}"], "investment": 1e9, "lifetime_years": 1}}
    devices = {"pv": sun([8, 0]), "battery": battery(2), "inverter": limit(5, "pv", "battery")}
    chosen = hub_mosaik.design(one_hub(devices, 2, supplies=SELLING, design={"options": options}))
    inverter = chosen.scenario.hubs["home"].devices["inverter"]
    assert (inverter.devices, inverter.max_kw) == (members, max_kw)


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"fuse": limit(5, "turbin")}, "fuse.devices: the hub has no device 'turbin'"),
        ({"fuse": limit(5, "town")}, "'town' neither takes nor gives electricity"),
        ({"fuse": limit(5, "turbine")}, "'turbine' is already tied by 'steam'"),
        ({"steam": EXTRACTION | {"power_to_heat": 0.1}}, "would be 1.47 times the turbine's fuel"),
        ({"turbine": battery(5)}, "steam.turbine: must be a `converter` or a `generator`"),
        ({"steam": EXTRACTION | {"actual": {"turbine": "town"}}}, "must not change the devices that it ties"),
    ],
)
def test_mistakes(devices, message):
    assert message in "\n".join(problems(chp(1, [1], **devices)))


@pytest.mark.parametrize(("order", "heat_kw"), [(("car", "pump"), 0), (("pump", "car"), 2)])
def test_rooms_cool_down_when_a_car_takes_their_part_of_a_limit(order, heat_kw):
    session = {"arrive": "2024-01-01 00:00", "leave": "2024-01-01 02:00", "energy_kwh": 6}
    devices = {
        "car": {"type": "ev", "capacity_kwh": 50, "max_charge_kw": 11, "sessions": [session]},
        "rooms": {"type": "building", "loss_w_per_k": 100, "capacity_kwh_per_k": 1, "outdoor_c": 0},
        "pump": {"type": "heat_pump", "cop": 4},
        "fuse": limit(6, *order),
    }
    results = hub_mosaik.run(one_hub(devices, 2, price=1), dispatch=False)
    first = results.series.iloc[0]
    assert first["home.car.electricity_kw"] == pytest.approx(-(6 - heat_kw / 4))
    assert first["home.rooms.indoor_c"] == pytest.approx(20 if heat_kw else 20 * np.exp(-0.1))
    assert results.summary["unserved_kwh"] == 0
