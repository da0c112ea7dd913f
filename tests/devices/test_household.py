"""Heat pumps, tanks, tilted PV, running costs and starts; and a house with them in every kind of study."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, battery, column, demand, gas, one_hub, problems, total, world

KWH_PER_K = 200 * 4.186 / 3600
TANK = {"type": "hot_water_tank", "volume_l": 200}
PLACE = {"latitude_deg": 52.4, "longitude_deg": 13.1}
SUN = {"weather": "irradiance_w_per_m2"}
BOILER = {"type": "boiler", "efficiency": 1, "max_heat_kw": 10}


def test_the_carnot_cop_is_held_at_both_ends():
    pump = {"type": "carnot_heat_pump", "source_c": [5, 30, 60, -90], "supply_c": [85, 35, 35, 150]}
    results = hub_mosaik.run(one_hub({"pump": pump, "load": demand(1, "heat")}, 4, price=1))
    cops = [0.45 * 358.15 / 80, 0.45 * 308.15 / 15, 0.45 * 308.15 / 15, 1]
    assert column(results, "home.pump.cop") == cops
    assert total(results) == pytest.approx(sum(1 / cop for cop in cops))


@pytest.mark.parametrize(("supply_c", "lift_k"), [(85, 85), (10, 10)])
def test_an_air_heat_pump_warns_outside_its_fit(supply_c, lift_k):
    pump = {"type": "air_heat_pump", "outdoor_c": 0, "supply_c": supply_c}
    with pytest.warns(UserWarning, match=f"pump.supply_c: the lift from outdoor_c reaches {lift_k} K"):
        hub_mosaik.plan(one_hub({"pump": pump}, 1, price=1))


def heater(max_kw):
    return {"type": "converter", "input": "electricity", "outputs": {"hot_water": 1}, "max_input_kw": max_kw}


@pytest.mark.parametrize("step_min", [10, 120])
def test_a_tank_cools_towards_its_room(step_min):
    scenario = one_hub({"tank": TANK | {"initial_c": 60}}, 240 // step_min, step_min=step_min)
    found_c = hub_mosaik.run(scenario, dispatch=False).series["home.tank.temperature_c"]
    assert found_c.iloc[-1] == pytest.approx(20 + 40 * 0.993**4)


def test_a_tank_bridges_a_shower_and_its_thermostat_refills_it():
    tank = TANK | {"initial_c": 54, "thermostat_c": 55, "loss_per_h": 0}
    devices = {"tank": tank, "heater": heater(1), "shower": demand([2, 0, 0, 9], "hot_water")}
    results = hub_mosaik.run(one_hub(devices, 4, price=1), dispatch=False)
    assert column(results, "home.heater.hot_water_kw") == [1, 1, KWH_PER_K, 1]
    assert column(results, "home.tank.temperature_c") == [54 - 1 / KWH_PER_K, 54, 55, 45]
    assert results.summary["unserved_kwh"] == pytest.approx(8 - 10 * KWH_PER_K)


@pytest.mark.parametrize(("tilt_deg", "azimuth_deg"), [(0, 180), (35, 180), (30, 90), (90, 250), (45, 0)])
@pytest.mark.parametrize("day", ["2024-01-10", "2024-06-10"])
def test_tilted_pv_agrees_with_pvlib(day, tilt_deg, azimuth_deg):
    pvlib = pytest.importorskip("pvlib")
    times = pd.date_range(day, periods=3 * 288, freq="5min", tz="UTC") + pd.Timedelta("150s")
    place = pvlib.solarposition.get_solarposition(times, *PLACE.values())
    above_air = pvlib.irradiance.get_extra_radiation(times, 1361)
    level = above_air * np.cos(np.radians(place.zenith)).clip(lower=0) * np.repeat([0.2, 0.5, 0.72], 288)
    split = pvlib.irradiance.erbs(level, place.zenith, times)
    sky = (place.zenith, place.azimuth, split.dni, level, split.dhi, above_air)
    expected = pvlib.irradiance.get_total_irradiance(
        tilt_deg, azimuth_deg, *sky, albedo=0.2, model="haydavies"
    )

    pv = {"type": "pv", "peak_kw": 1000, "performance_ratio": 1, "irradiance_w_per_m2": level.tolist()}
    pv |= PLACE | {"tilt_deg": tilt_deg, "azimuth_deg": azimuth_deg}
    time = {"start": day, "end": str(pd.Timestamp(day) + pd.Timedelta(days=3)), "step": "5min"}
    case = load_case(one_hub({"pv": pv}, 1, time=time))
    device = case.scenario.hubs["home"].devices["pv"]
    found = np.array([device.available_kw(SimpleNamespace(value=case.inputs.at(at))) for at in range(864)])
    high = (place.zenith < 85).to_numpy()
    assert found[high] == pytest.approx(expected.poa_global[high].to_numpy(), rel=0.01, abs=2)
    assert found.sum() == pytest.approx(expected.poa_global.sum(), rel=0.03)  # they differ at the horizon


def test_running_costs_are_planned_and_billed():
    """The boiler's hour costs 1 + 0.2 a kWh, and the heater's 0.4 a kWh: they meet at 5 kW."""
    boiler = BOILER | {"min_load": 0.1, "cost": 0.1, "cost_per_h": 1}
    devices = {"boiler": boiler, "heater": {"type": "electric_heater"}, "load": demand([4, 6], "heat")}
    for dispatch in (True, False):
        results = hub_mosaik.run(
            one_hub(devices, 2, price=0.4, supplies=gas(0.1), step_min=30), dispatch=dispatch
        )
        assert column(results, "home.boiler.heat_kw") == [0, 6]
        assert results.summary["cost"]["running"] == pytest.approx((1 + 0.6) / 2)


@pytest.mark.parametrize(("dispatch", "first_day"), [(True, [0, 0, 9, 0]), (False, [6, 0, 0, 0])])
def test_starts_are_counted_by_date(dispatch, first_day):
    boiler = BOILER | {"min_load": 0.5, "max_starts_per_day": 1}
    devices = {
        "boiler": boiler,
        "heater": {"type": "electric_heater"},
        "load": demand([6, 0, 9, 0, 7, 0], "heat"),
    }
    scenario = one_hub(
        devices, 6, price=0.4, supplies=gas(0.1), step_min=360, dispatch={"integer_horizon": "24h"}
    )
    assert column(hub_mosaik.run(scenario, dispatch=dispatch), "home.boiler.heat_kw") == [*first_day, 7, 0]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (BOILER | {"cost_per_h": 1}, "cost_per_h: needs a min_load"),
        (BOILER | {"max_starts_per_day": 2}, "max_starts_per_day: needs a min_load"),
        (TANK | {"min_c": 65}, "min_c: 65 is not below max_c (60)"),
        (TANK | {"thermostat_c": 70}, "thermostat_c: 70 is not between min_c (45) and max_c (60)"),
        ({"type": "pv", "peak_kw": 1, "irradiance_w_per_m2": 1, "tilt_deg": 9}, "latitude_deg: is required"),
        ({"type": "pv", "peak_kw": 1, "irradiance_w_per_m2": 1, **PLACE}, "has no effect without tilt_deg"),
    ],
)
def test_mistakes(device, message):
    assert message in "\n".join(problems(one_hub({"it": device}, 1, price=1)))


def house(steps=16, forecast="exact", **sections):
    pump = {"type": "carnot_heat_pump", "source_c": "air", "max_heat_kw": 9}
    devices = {
        "rooms": {"type": "building", "floor_area_m2": 130, "year": 1998, "outdoor_c": "air"},
        "pump": pump,
        "tap": pump | {"carrier": "hot_water", "supply_c": 60},
        "compressor": {"type": "shared_limit", "devices": ["tap", "pump"], "max_kw": 3},
        "tank": TANK,
        "shower": demand({"daily": [0, 1, 0.2, 0.5], "forecast": forecast}, "hot_water"),
        "pv": {"type": "pv", "peak_kw": 12, "irradiance_w_per_m2": "sun", "tilt_deg": 35, **PLACE},
        "battery": battery(5),
        "inverter": {"type": "shared_limit", "devices": ["pv", "battery"], "max_kw": 3},
    }
    devices["rooms"]["irradiance_w_per_m2"] = "sun"
    series = {"air": {"weather": "temperature_c", "forecast": forecast}, "sun": SUN | {"forecast": forecast}}
    sections["dispatch"] = {"horizon": "6h"} | sections.get("dispatch", {})
    return one_hub(devices, steps, price={"daily": [0.1, 0.4, 0.2, 0.5]}, series=series, **sections)


def assert_sound(results, discomfort_kh):
    assert_balanced(results)
    assert results.summary["unserved_kwh"] < 1e-6
    assert results.summary["discomfort_kh"] <= discomfort_kh
    assert not {"outlook", "shared_limit"} & {warning["kind"] for warning in results.summary["warnings"]}


def test_a_house_saves_money_is_reported_and_can_be_sent_to_another_process(tmp_path):
    results = hub_mosaik.run(house(48), out=tmp_path / "run")
    assert_sound(results, 1e-5)
    assert_sound(baseline := hub_mosaik.run(house(48), dispatch=False), 1e-5)
    assert total(results) < 0.8 * total(baseline)
    hub_mosaik.write_report(results, tmp_path / "report.html")
    assert "Discomfort" in (tmp_path / "report.html").read_text("utf-8")
    sent = json.loads(json.dumps(to_data(load_case(house(48)))))
    assert total(hub_mosaik.run(sent, dispatch=False)) == total(baseline)


@pytest.mark.filterwarnings("ignore:.*keeps no margin")
@pytest.mark.parametrize("dispatch", [{}, {"two_stage": {"scenarios": 2}}, {"confidence": 0.9}])
def test_a_house_under_forecast_errors(dispatch):
    assert_sound(hub_mosaik.run(house(12, {"error": 0.1}, dispatch=dispatch)), 0.5)


def test_a_house_that_differs_from_its_model_and_steps_finer():
    scenario = house(48, step_min=15, dispatch={"step": "1h"})
    devices = scenario["hubs"]["home"]["devices"]
    devices["rooms"]["masses"] = {"walls": {"capacity_kwh_per_k": 3, "coupling_w_per_k": 500}}
    devices["rooms"]["actual"] = {"year": 1990, "masses": {}}
    devices["pv"]["actual"], devices["tank"] = {"azimuth_deg": 120}, TANK | {"actual": {"volume_l": 180}}
    assert_sound(results := hub_mosaik.run(scenario), 2)
    assert results.summary["discomfort_kh"] > 0.01


def test_a_building_in_another_simulator(tmp_path):
    with world() as stage:
        system = hub_mosaik.add_system(stage, house(3), tmp_path, external=["home.rooms"])
        probe = stage.start("Probe", send={"q": [-2.0, -3.0, -3.0], "t": [19.0, 21.0, 20.0]}).Probe()
        system.attach("home.rooms", probe, receive={"heat_kw": "q", "indoor_c": "t"})
        stage.run(system.until, print_progress=False)
    results = hub_mosaik.load_results(tmp_path)
    assert column(results, "home.rooms.discomfort_kh") == [1, 0, 0]
    assert column(results, "home.pump.heat_kw") == [2, 3, 3]


def test_design_sizes_a_tank():
    size = {"key": "volume_l", "min": 100, "max": 300}
    options = {"tank": {"parts": ["home.tank"], "size": size, "required": True}}
    chosen = hub_mosaik.design(house(8, step_min=180, design={"options": options}))
    assert 100 <= chosen.scenario.hubs["home"].devices["tank"].volume_l <= 300


def test_each_of_a_designs_days_has_its_own_sun():
    def earned(*days):
        pv = {"type": "pv", "peak_kw": 1, "irradiance_w_per_m2": SUN, "tilt_deg": 60, **PLACE}
        space = {"options": {"pv": {"parts": ["home.pv"]}}, "days": dict.fromkeys(days, 1)}
        market = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 1}}
        scenario = one_hub({"pv": pv}, 4 * 170, step_min=360, supplies=market, design=space)
        return hub_mosaik.design(scenario).cost["operating"]

    assert earned("2024-01-12", "2024-06-10") == pytest.approx(earned("2024-01-12") + earned("2024-06-10"))


def test_what_a_building_cannot_do_is_refused():
    options = {"more": {"parts": ["home.rooms"], "size": {"max": 2}}}
    found = "\n".join(problems(house(dispatch={"solver": "pso"}, design={"options": options})))
    assert "pso cannot plan the building 'home.rooms'" in found
    assert "the building 'home.rooms' has no size to choose" in found


ROOMS = {"type": "building", "loss_w_per_k": 100, "capacity_kwh_per_k": 1, "outdoor_c": 0}
WALLS = {"capacity_kwh_per_k": 9, "coupling_w_per_k": 900, "loss_w_per_k": 100}


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({}, False),
        ({"min_c": {"daily": [20, 17]}}, True),
        ({"min_c": {"daily": [20, 17]}, "initial_c": 17}, False),
        ({"masses": {"walls": WALLS}}, True),
        ({"masses": {"walls": WALLS | {"initial_c": 18}}}, False),
    ],
)
def test_a_design_warns_if_its_days_may_live_on_a_buildings_heat(keys, warned):
    devices = {"rooms": ROOMS | keys, "pump": {"type": "heat_pump", "cop": 4, "max_heat_kw": 9}}
    space = {"options": {"pump": {"parts": ["home.pump"]}}, "typical_days": 1}
    chosen = hub_mosaik.design(one_hub(devices, 4, step_min=720, price=1, design=space))
    assert ["initial_c" in warning for warning in chosen.warnings] == [True] * warned


def test_cold_rooms_are_not_feasible():
    devices = {"rooms": ROOMS, "pump": {"type": "heat_pump", "cop": 4, "max_heat_kw": 1}}  # of 2 kW needed
    scenario = one_hub(devices, 4, price=1, design={"options": {"pump": {"parts": ["home.pump"]}}})
    table = hub_mosaik.compare(scenario, ["exact"], [{"hubs.home.devices.pump.max_heat_kw": 2}])
    assert table["feasible"].tolist() == [False, True]
    assert ["comfort" in warning for warning in hub_mosaik.design(scenario).warnings] == [True]


@pytest.mark.parametrize("cost", [0, 50])
def test_of_structures_that_all_leave_rooms_cold_the_warmest_ranks_first(cost):
    pumps = {f"pump_{kw}": {"type": "heat_pump", "cop": 4, "max_heat_kw": kw / 10} for kw in (5, 10)}
    pumps["pump_10"]["cost"] = cost
    options = {name: {"parts": [f"home.{name}"], "investment": 100, "lifetime_years": 10} for name in pumps}
    table = hub_mosaik.rank_structures(
        one_hub({"rooms": ROOMS} | pumps, 4, price=1, design={"options": options})
    )
    assert (5 * table["built.pump_5"] + 10 * table["built.pump_10"]).tolist() == [15, 10, 5, 0]
    assert not table["feasible"].any()


@pytest.mark.parametrize("actual", [{"volume_l": 100}, {"volume_l": 400}, {"ambient_c": 10}])
def test_the_dispatcher_sees_the_temperature_of_a_tank_that_is_not_its_model(actual):
    devices = {
        "tank": TANK | {"initial_c": 50, "loss_per_h": 0, "carrier": "heat", "actual": actual},
        "rod": {"type": "electric_heater"},
    }
    step = hub_mosaik.Simulation(one_hub(devices | {"tap": demand(1, "heat")}, 1, price=1)).step()
    assert (step.cost, step.values["home.tank.temperature_c"]) == pytest.approx((1, 50))


def test_the_draws_of_monte_carlo_count_cold_rooms():
    load = demand({"distribution": "empirical", "history": [1] * 5})
    devices = {"rooms": ROOMS, "pump": {"type": "heat_pump", "cop": 4, "max_heat_kw": 1}, "load": load}
    draws = hub_mosaik.monte_carlo(one_hub(devices, 1, price=1), 2).draws
    # 1 kW holds 10 °C, and the time constant is 10 h.
    assert draws["discomfort_kh"].tolist() == pytest.approx([10 * (1 - np.exp(-0.1))] * 2)


def test_a_forecast_of_min_c_above_max_c_is_planned_for():
    rooms = ROOMS | {"min_c": {"daily": [20], "forecast": 26}, "max_c": 24}
    results = hub_mosaik.run(one_hub({"rooms": rooms, "pump": {"type": "heat_pump", "cop": 4}}, 2, price=1))
    assert results.series["home.rooms.indoor_c"].tolist() == pytest.approx([24, 24])  # the plant stops there


def test_the_price_of_a_carrier_is_no_discomfort():
    load = demand({"distribution": "empirical", "history": [1] * 5})
    devices = {"load": load, "odd": demand(1, "discomfort_kh")}
    scenario = one_hub(devices, 1, price=1, supplies={"odd": {"carrier": "discomfort_kh", "buy_price": 2}})
    assert "discomfort_kh" not in hub_mosaik.run(scenario).summary
    assert "discomfort_kh" not in hub_mosaik.monte_carlo(scenario, 2, policy="run").draws
