"""The reference cases, whose values were published or found by other programs."""

import pandapower
import pytest

import hub_mosaik

from support import assert_balanced, assert_grid_agrees, total


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("soroudi_hub", 173570.3851),
        ("soroudi_storage_wind", 223360.0645),
        ("oemof_dispatch", 159826.8664),
        ("village", 348.6889),
        ("congested", 443.8069),
    ],
)
def test_plan_costs_what_the_reference_does(shared, name, expected):
    results = hub_mosaik.plan(
        hub_mosaik.load_scenario(shared / f"cases/{name}.yaml", {"dispatch.network": "ignore"})
    )
    assert total(results) == pytest.approx(expected, rel=1e-6)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(expected, rel=1e-6)
    assert results.summary["unserved_kwh"] == results.summary["spilled_kwh"] == 0
    assert_balanced(results)


def test_energies_are_those_that_oemof_publishes(shared):
    energy_kwh = hub_mosaik.plan(shared / "cases/oemof_dispatch.yaml").series.sum()
    published = {
        "coal": 1925,
        "lignite": 1210,
        "gas_turbine": 1519,
        "oil": 0,
        "chp": 666,
        "pump": -118,
        "surplus": -139,
    }
    assert {name: energy_kwh[f"region.{name}.electricity_kw"] for name in published} == pytest.approx(
        published, abs=0.5
    )


def test_run_equals_plan_with_squared_costs_and_ramps(shared):
    assert total(hub_mosaik.run(shared / "cases/soroudi_storage_wind.yaml")) == pytest.approx(
        223360.0645, rel=1e-6
    )


def test_dispatch_by_price_is_reported_to_break_the_limits(shared):
    results = hub_mosaik.run(
        hub_mosaik.load_scenario(shared / "cases/congested.yaml", {"dispatch.network": "ignore"})
    )
    voltages, pressures = results.series.filter(like="vm_pu"), results.series.filter(like="pressure_bar")
    assert voltages.min().min() == pytest.approx(0.873, abs=5e-4)
    assert pressures.min().min() == pytest.approx(1.015, abs=5e-4)
    assert results.summary["violations"]["voltage_steps"] == (voltages.min(axis=1) < 0.9399).sum() > 0
    assert results.summary["violations"]["pressure_steps"] == (pressures.min(axis=1) < 1.0349).sum() > 0


def test_village_in_closed_loop_is_within_a_percent_of_its_plan(shared):
    scenario = hub_mosaik.load_scenario(shared / "cases/village.yaml")
    results = hub_mosaik.run(scenario)
    assert 348.6889 * (1 - 1e-6) <= total(results) <= 348.6889 * 1.01
    assert results.summary["warnings"] == []
    assert_balanced(results)
    net = pandapower.from_json(str(shared / "data/grids/simbench_lv_rural1.json"))
    net.load, net.sgen = net.load.iloc[:0], net.sgen.iloc[:0]
    assert_grid_agrees(
        net, results, {name: hub.bus for name, hub in scenario.hubs.items()}, range(0, 168, 13)
    )


@pytest.mark.parametrize(
    ("start", "end", "steps"),
    [
        ("2016-03-26", "2016-03-28", 47),
        ("2016-10-29", "2016-10-31", 49),
        ("2016-05-08 13:00", "2016-05-09", 11),
    ],
    ids=["spring", "autumn", "negative prices"],
)
def test_village_on_its_awkward_days(shared, start, end, steps):
    results = hub_mosaik.run(
        hub_mosaik.load_scenario(shared / "cases/village.yaml", {"time.start": start, "time.end": end})
    )
    assert len(results.series) == steps
    assert results.summary["unserved_kwh"] == results.summary["spilled_kwh"] == 0
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"], abs=1e-5)
    assert_balanced(results)
