"""With no set-point, a store below its minimum charges with all that the demand leaves."""

import pytest

import hub_mosaik

from support import assert_balanced, battery, column, demand, gas, one_hub


def baseline(devices, steps, **sections):
    results = hub_mosaik.run(one_hub(devices, steps, **sections), dispatch=False)
    assert_balanced(results)
    assert results.summary["unserved_kwh"] == results.summary["spilled_kwh"] == 0
    return results


def low(carrier="electricity", **keys):
    return battery(50, carrier=carrier, initial_kwh=10, min_kwh=20, **keys)


def test_it_charges_at_its_limit_up_to_the_minimum_and_stays_there():
    results = baseline({"store": low(max_charge_kw=10, charge_efficiency=0.5, standby_kw=1)}, 4, price=1)
    assert column(results, "home.store.energy_kwh") == [14, 18, 20, 20]
    assert column(results, "home.exchange.electricity_kw") == [10, 10, 6, 2]


@pytest.mark.parametrize("where", ["hub", "supply"])
def test_it_leaves_a_tight_connection_to_the_demand(where):
    supply = {"carrier": "electricity", "buy_price": 1} | ({"max_buy_kw": 8} if where == "supply" else {})
    hub = {"max_import_kw": {"electricity": 8}} if where == "hub" else {}
    results = baseline({"store": low(), "load": demand([8, 5, 0])}, 3, hub=hub, supplies={"power": supply})
    assert column(results, "home.store.energy_kwh") == [10, 13, 20]


def test_a_boiler_fills_a_tank():
    boiler = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 9}
    results = baseline(
        {"store": low("heat"), "load": demand(5, "heat"), "boiler": boiler}, 4, supplies=gas(1)
    )
    assert column(results, "home.store.energy_kwh") == [14, 18, 20, 20]


@pytest.mark.parametrize("order", [1, -1])
def test_a_tank_takes_no_power_from_the_demand_for_another_carrier(order):
    devices = {
        "store": low("heat"),
        "pump": {"type": "heat_pump", "cop": 2},
        "chiller": {"type": "electric_chiller", "cop": 3},
        "cold": demand(9, "cooling"),
    }
    hub = {"max_import_kw": {"electricity": 5}}
    results = baseline(dict(list(devices.items())[::order]), 2, price=1, hub=hub)
    assert column(results, "home.store.energy_kwh") == [14, 18]


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("way", ["merit_order", "rules"])
def test_a_store_with_no_minimum_is_not_fed_its_standby_loss(count, way):
    stores = {f"store{n}": battery(9, initial_kwh=1.5, final_kwh=0, standby_kw=1) for n in range(count)}
    results = hub_mosaik.run(one_hub(stores, 3, price=1, baseline=way), dispatch=False)
    assert column(results, "home.store0.energy_kwh") == [0.5, 0, 0]
    assert column(results, "home.exchange.electricity_kw") == [0, 0, 0]
