"""The relations that Huo and Li report, on the shipped scenarios."""

from itertools import groupby

import numpy as np
import pytest

import hub_mosaik
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, total


def shipped(name):
    return to_data(load_case(name))


def devices(scenario, name):
    return [hub["devices"][name] for hub in scenario["hubs"].values() if name in hub["devices"]]


def test_in_two_hub_sharing_saves_and_the_battery_saves_more():
    scenario = shipped("two-hub")
    with_battery = total(hub_mosaik.plan(scenario))
    del scenario["hubs"]["house1"]["devices"]["battery"]
    shared = total(hub_mosaik.plan(scenario))
    del scenario["links"]
    scenario["supplies"]["power"]["meter"] = "hub"
    assert with_battery < shared < total(hub_mosaik.plan(scenario))


@pytest.fixture(scope="module")
def three_hub():
    return hub_mosaik.plan("three-hub")


def assert_proven_and_exact(results):
    dispatch = results.summary["dispatch"]
    assert dispatch["max_gap"] <= 0.001
    assert dispatch["planned_cost"] == pytest.approx(total(results), rel=0.002)
    assert results.summary["cost"]["wear"] > 0
    assert results.series.filter(like="boiler.heat_kw").to_numpy().sum() > 0
    assert results.summary["warnings"] == []
    assert_balanced(results)


def test_three_hubs_are_solved_to_a_proven_gap(three_hub):
    assert_proven_and_exact(three_hub)


def test_eleven_hubs_are_solved_to_a_proven_gap():
    assert_proven_and_exact(hub_mosaik.plan("eleven-hub"))


def test_in_three_hub_pricing_wear_lowers_wear_and_the_total(three_hub):
    scenario = shipped("three-hub")
    for battery in devices(scenario, "battery"):
        battery["wear"]["in_objective"] = False
    ignored, priced = hub_mosaik.plan(scenario).summary["cost"], three_hub.summary["cost"]
    assert priced["wear"] < ignored["wear"]
    assert priced["total"] < ignored["total"]
    assert priced["total"] - priced["wear"] > ignored["total"] - ignored["wear"]


def micro_grid(money=1, emissions=1, **caes):
    scenario = shipped("micro-grid")
    scenario["dispatch"] |= {"interval": "8h", "weights": {"money": money, "emissions": emissions}}
    devices(scenario, "caes")[0].update(caes)
    return scenario


def both_costs(results):
    return total(results) + results.summary["emissions"]["cost"]


def spells(results):
    modes = np.sign(results.series["microgrid.caes.electricity_kw"])
    return [(mode, len(list(steps))) for mode, steps in groupby(modes) if mode]


def test_the_weightings_order_as_in_lis_table_v():
    cheap, joint, clean = (hub_mosaik.plan(micro_grid(*weights)) for weights in ((1, 0), (1, 1), (0, 1)))
    assert both_costs(joint) < both_costs(cheap) < both_costs(clean)
    assert total(cheap) < total(joint) < total(clean)
    for column, sign in (("supply.power.bought_kw", -1), ("supply.gas.bought_kw", 1)):
        assert (sign * np.diff([results.series[column].sum() for results in (cheap, joint, clean)]) > 0).all()
    assert (np.diff([results.summary["emissions"]["cost"] for results in (cheap, joint, clean)]) < 0).all()


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_the_sliding_window_runs_two_cycles_and_the_optimised_schedule_is_no_dearer(solve):
    sliding, optimised = solve(micro_grid(sliding_window={"length": "2h", "cycles": 2})), solve(micro_grid())
    assert spells(sliding) == [(-1, 2), (1, 2)] * 2
    assert [mode for mode, _ in spells(optimised)] == [-1, 1] * 2
    assert both_costs(optimised) <= both_costs(sliding)
    assert total(optimised) <= total(sliding)


def test_the_community_has_part_load_boilers_and_batteries_that_wear():
    scenario = hub_mosaik.load_scenario("community", {"time.end": "2025-01-20 01:00"})
    found = [hub.devices for hub in scenario.hubs.values()]
    assert {hub["boiler"].part_load for hub in found if "boiler" in hub} == {"huo"}
    assert {hub["battery"].wear.in_objective for hub in found if "battery" in hub} == {True}
