"""The baseline with `baseline: rules`, and savings with end states allowed for."""

import pytest

import hub_mosaik
from hub_mosaik.results.text import against

from support import assert_balanced, battery, column, demand, one_hub, total

SELLING = {"power": {"carrier": "electricity", "buy_price": 3, "sell_price": 1}}
HEATER = {"type": "electric_heater", "efficiency": 1, "max_heat_kw": 4}


def baseline(devices, steps, rules="rules", **sections):
    scenario = one_hub(devices, steps, supplies=SELLING, baseline=rules, **sections)
    results = hub_mosaik.run(scenario, dispatch=False)
    assert_balanced(results)
    return results


def test_a_battery_stores_the_surplus_and_covers_the_load_with_the_heater():
    devices = {
        "battery": battery(4, initial_kwh=0, max_charge_kw=3),
        "sun": {"type": "renewable", "power_kw": [5, 5, 0, 0]},
        "load": demand(1),
        "rooms": demand([0, 0, 2, 2], "heat"),
        "heater": HEATER,
    }
    results = baseline(devices, 4)
    assert column(results, "home.battery.electricity_kw") == [-3, -1, 3, 1]
    assert column(results, "home.exchange.electricity_kw") == [-1, -3, 0, 2]
    assert column(baseline(devices, 4, "merit_order"), "home.battery.electricity_kw") == [0] * 4


@pytest.mark.parametrize("step_min", [60, 15])
def test_a_thermostat_holds_a_tank_which_covers_only_what_the_heater_cannot(step_min):
    each = 60 // step_min
    tank = {"type": "storage", "carrier": "heat", "capacity_kwh": 10}
    devices = {
        "tank": tank,
        "heater": HEATER,
        "taps": demand([kw for kw in (2, 7, 2, 0) for _ in range(each)], "heat"),
    }
    levels_kwh = baseline(devices, 4 * each, step_min=step_min).series["home.tank.energy_kwh"]
    assert levels_kwh.tolist()[each - 1 :: each] == pytest.approx([5, 2, 4, 5])


def test_a_tank_keeps_free_heat_and_gives_it_first():
    tank = {"type": "storage", "carrier": "heat", "capacity_kwh": 10}
    sun = {"type": "renewable", "carrier": "heat", "power_kw": [5, 0, 0]}
    results = baseline({"tank": tank, "sun": sun, "heater": HEATER, "taps": demand(2, "heat")}, 3)
    assert column(results, "home.tank.energy_kwh") == [8, 6, 5]
    assert column(results, "home.heater.heat_kw") == [0, 0, 1]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_converter_with_a_least_load_cycles_on_the_rooms_and_spills_nothing(sign):
    carrier, band_c = ("heat", (20, 24)) if sign > 0 else ("cooling", (16, 20))
    rooms = {"type": "building", "loss_w_per_k": 100, "capacity_kwh_per_k": 10, "initial_c": 20}
    rooms |= {"outdoor_c": 20 - 20 * sign, "min_c": band_c[0], "max_c": band_c[1], "max_cooling_kw": 9}
    machine = {"type": "converter", "input": "electricity", "outputs": {carrier: 1}}
    results = baseline({"rooms": rooms, "machine": machine | {"max_input_kw": 7, "min_load": 1}}, 6)
    # The rooms lose 2 kW, so an hour at 7 kW lasts for three hours, and half of a fourth.
    assert column(results, f"home.rooms.{carrier}_kw") == [-7, 0, 0, -7, 0, 0]
    assert results.summary["spilled_kwh"] == 0


def test_a_battery_that_is_left_empty_is_no_saving():
    devices = {"battery": battery(10, discharge_efficiency=0.8), "load": demand(2)}
    plain = baseline(devices, 4)
    smart = hub_mosaik.run(one_hub(devices, 4, supplies=SELLING, baseline="rules"))
    assert (total(smart), total(plain)) == pytest.approx((24, 12))
    assert plain.summary["end_state"] == {
        "home.electricity": {"gained_kwh": pytest.approx(-4), "price": None}
    }
    assert against(smart.summary, plain.summary, "baseline") == (
        "the same as baseline, counting 12.00 EUR for stores that end fuller"
    )
    idle = baseline(devices, 4, "merit_order")
    assert against(idle.summary, plain.summary, "it").endswith("not counting stores that end 4.00 kWh apart")


def test_the_penalty_for_cold_rooms_is_no_price_for_the_heat_left_in_them():
    rooms = {
        "type": "building",
        "loss_w_per_k": 200,
        "capacity_kwh_per_k": 5,
        "outdoor_c": [10, 10, -10, -10],
    }
    scenario = one_hub({"rooms": rooms, "heater": HEATER | {"max_heat_kw": 3}}, 4, price=0.2)
    smart, plain = (hub_mosaik.run(scenario, dispatch=on).summary for on in (True, False))
    assert smart["end_state"]["home.heat"]["price"] is None
    # Heating ahead takes the 1 kW that is spare in each of the two mild hours.
    assert against(smart, plain, "it").startswith("0.40 EUR (20.0 %) more than it, not counting stores")


def test_a_saving_from_colder_rooms_says_so():
    # The air holds no heat of note, so 2 kW keep it 10 K above the outdoors, and 10 K too cold.
    rooms = {"type": "building", "loss_w_per_k": 200, "capacity_kwh_per_k": 0.001, "outdoor_c": 0}
    warm, cold = (baseline({"rooms": rooms, "heater": HEATER | {"max_heat_kw": kw}}, 2) for kw in (4, 2))
    assert against(cold.summary, warm.summary, "it").endswith(", with 20.00 K h more discomfort")
