"""Tariffs and emissions, by hand."""

import pytest

import hub_mosaik

from support import battery, column, demand, one_hub, period, problems, total

both = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])


def power(**keys):
    return {"power": {"carrier": "electricity", "buy_price": 0.1, **keys}}


@both
def test_a_quadratic_price_makes_a_store_level_the_purchase(solve):
    devices = {"load": demand([0, 10]), "store": battery(20, initial_kwh=0)}
    results = solve(one_hub(devices, 2, supplies=power(quadratic_cost=0.02, cost_per_h=3)))
    assert total(results) == pytest.approx(2 * (3 + 0.1 * 5 + 0.02 * 25), rel=1e-6)


@both
def test_a_store_shaves_the_peak(solve):
    devices = {"load": demand([2, 2, 8]), "store": battery(20, initial_kwh=0)}
    results = solve(one_hub(devices, 3, step_min=30, supplies=power(peak_price_per_kw=10)))
    assert results.summary["cost"] == pytest.approx({"total": 40.6, "buy_power": 0.6, "peak_power": 40})


def test_the_peak_is_carried_across_windows_and_forgotten_with_the_period():
    diesel = {"type": "generator", "cost": 1, "max_kw": [0, 9, 9, 9]}
    scenario = one_hub(
        {"load": demand([5, 6, 4, 4]), "diesel": diesel},
        4,
        supplies=power(peak_price_per_kw=10),
        time=period(4, start="2024-01-31 21:00") | {"timezone": "Europe/Berlin"},
        dispatch={"horizon": "1h"},
    )
    results = hub_mosaik.run(scenario)
    assert [5, 5, 4, 0] == column(results, "supply.power.bought_kw")
    assert [50, 0, 0, 0] == column(results, "cost.peak_power")


@both
@pytest.mark.parametrize(
    ("weights", "from_gas"), [({"emissions": 0}, 0), ({}, 0), ({"emissions": 3}, 1), ({"money": 0}, 1)]
)
def test_weights_choose_between_money_and_emissions(solve, weights, from_gas):
    fuel = {"carrier": "gas", "buy_price_per_m3": 1.0, "m3_per_kwh": 0.1, "emissions_g_per_m3": {"co2": 2000}}
    scenario = one_hub(
        {
            "load": demand(10),
            "engine": {"type": "converter", "input": "gas", "outputs": {"electricity": 0.5}},
        },
        1,
        supplies=power(emissions_g_per_kwh={"co2": 1000, "nox": 2}) | {"gas": fuel},
        emission_prices_per_kg={"co2": 0.1},
        dispatch={"weights": weights},
    )
    # A kWh from the engine costs 0.1 more, and saves 0.6 kg, which is priced at 0.06.
    summary = solve(scenario).summary
    assert summary["cost"]["total"] == pytest.approx(2 if from_gas else 1)
    assert summary["emissions"]["kg"] == pytest.approx(
        {"co2": 4, "nox": 0} if from_gas else {"co2": 10, "nox": 0.02}
    )
    assert summary["emissions"]["cost"] == pytest.approx(0.4 if from_gas else 1)


@pytest.mark.parametrize(("credit", "expected_kg"), [(False, 1), (True, -2)])
def test_sales_earn_an_emission_credit_only_if_asked(credit, expected_kg):
    supplies = power(sell_price=0.05, emissions_g_per_kwh={"co2": 500}, credit_sales=credit)
    devices = {"load": demand(2), "pv": {"type": "renewable", "power_kw": [0, 8]}}
    assert hub_mosaik.run(one_hub(devices, 2, supplies=supplies)).summary["emissions"]["kg"] == {
        "co2": expected_kg
    }


def test_mistakes_in_a_tariff_are_named():
    scenario = one_hub(
        {"load": demand(1)},
        1,
        supplies=power(meter="slack", emissions_g_per_kwh={"co2": 1}),
        emission_prices_per_kg={"CO2": 1},
    )
    assert problems(scenario) == [
        "supplies.power.meter: there is no grid, so it has no slack",
        "emission_prices_per_kg.CO2: no supply emits it; did you mean 'co2'?",
    ]
