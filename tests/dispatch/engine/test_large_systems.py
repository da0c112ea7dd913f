"""Solving in groups, on systems small enough to solve whole as well."""

import numpy as np
import pytest

import hub_mosaik
from hub_mosaik.dispatch.engine import decomposition, partitioning
from hub_mosaik.dispatch.engine.simplex import Answer, Status

from support import (
    assert_balanced,
    battery,
    demand,
    feeder,
    gas,
    one_hub,
    replay_in_pandapower,
    total,
    warnings_of,
)


def street(count, steps, power, **sections):
    rng = np.random.default_rng(count)
    hubs = {
        f"house{index}": {
            "bus": 1 + index % 2,
            "devices": {
                "lights": demand(rng.uniform(0, 1, steps)),
                "heating": demand(rng.uniform(1, 3 + index % 5, steps), "heat"),
                "pump": {"type": "heat_pump", "cop": rng.uniform(2, 4, steps), "max_heat_kw": 8},
                "boiler": {"type": "boiler", "efficiency": 0.9},
                "pv": {"type": "renewable", "power_kw": rng.uniform(0, 3 * (index % 3 == 0), steps)},
                "battery": battery(rng.uniform(2, 12), max_charge_kw=4, charge_efficiency=0.9),
            },
        }
        for index in range(count)
    }
    supplies = {
        "power": {"carrier": "electricity", "buy_price": rng.uniform(0.05, 0.4, steps), **power},
        **gas(0.1),
    }
    return {**one_hub({}, steps, supplies=supplies, **sections), "hubs": hubs}


@pytest.fixture
def in_groups(monkeypatch):
    """Call it to have even a street solved in groups. It returns the list of the rounds that were run."""

    def switch():
        rounds, solve = [], decomposition.CrossDecomposition._solve_shares
        monkeypatch.setattr(partitioning, "_MIN_PARTS", 4)
        monkeypatch.setattr(partitioning, "MIN_GROUPS", 2)
        monkeypatch.setattr(partitioning, "_COLUMNS_A_GROUP", 600)
        monkeypatch.setattr(
            decomposition.CrossDecomposition,
            "_solve_shares",
            lambda *a, **k: rounds.append(1) or solve(*a, **k),
        )
        return rounds

    return switch


@pytest.mark.parametrize(
    ("power", "sections"),
    [
        ({}, {}),
        ({"max_buy_kw": 25}, {}),
        ({"max_buy_kw": 25, "sell_price": 0.04}, {}),
        ({"peak_price_per_kw": 0.5}, {}),
        ({"quadratic_cost": 0.004}, {}),
        ({"meter": "hub"}, {}),
        ({}, {"grid": {"net": feeder(), "limits": {"min_vm_pu": 0.975, "max_loading_percent": 60}}}),
    ],
    ids=["free", "limit", "selling", "peak", "quadratic", "own meters", "grid"],
)
def test_groups_reach_the_joint_optimum_within_the_gap_that_they_prove(in_groups, power, sections):
    scenario = street(24, 6, power, **sections)
    joint = total(hub_mosaik.plan(scenario))
    rounds = in_groups()
    planned, ran = hub_mosaik.plan(scenario), hub_mosaik.run(scenario | {"dispatch": {"horizon": "4h"}})
    assert rounds
    assert (
        -1e-3
        <= total(planned) / joint - 1
        <= planned.summary["dispatch"]["max_gap"] + 1e-3 * bool(sections) + 1e-6
        <= 1.1e-2
    )
    for results in (planned, ran):
        assert_balanced(results)
        assert results.summary["unserved_kwh"] == 0
        assert not any(results.summary["violations"].values())
        assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"], rel=1e-6)


def with_least_loads(scenario):
    for hub in scenario["hubs"].values():
        hub["devices"]["pump"]["min_load"] = 0.6
        hub["devices"]["tank"] = battery(4, carrier="heat", charge_efficiency=0.95)
    return scenario


def alone(scenario):
    return [scenario | {"hubs": {name: hub}} for name, hub in scenario["hubs"].items()]


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("power", [{}, {"sell_price": 0.2}], ids=["least loads", "and a feed-in tariff"])
def test_independent_hubs_cost_together_what_each_costs_alone(in_groups, grouped, power):
    scenario = with_least_loads(street(12, 8, {"meter": "hub", **power}))
    each = sum(total(hub_mosaik.plan(one)) for one in alone(scenario))
    rounds = in_groups() if grouped else [1]
    together = hub_mosaik.plan(scenario)
    assert rounds
    assert total(together) == pytest.approx(each, rel=1e-3)
    assert together.summary["spilled_kwh"] == 0
    assert not warnings_of(together, "gap")


def test_choices_made_hub_by_hub_keep_a_grid_limit_within_the_gap_that_they_prove(in_groups):
    grid = {"net": feeder(), "limits": {"min_vm_pu": 0.98}}
    scenario = with_least_loads(street(16, 6, {"meter": "hub"}, grid=grid))
    joint = hub_mosaik.plan(scenario | {"dispatch": {"gap": 1e-3}})
    assert joint.summary["binding"]
    rounds, grouped = in_groups(), hub_mosaik.plan(scenario)
    assert rounds
    assert not any(grouped.summary["violations"].values())
    assert total(grouped) / total(joint) - 1 <= min(grouped.summary["dispatch"]["max_gap"] + 1e-3, 0.02)


def test_a_limit_that_cannot_be_kept_is_eased_and_costs_no_demand(in_groups):
    scenario = street(
        24, 8, {}, grid={"net": feeder(), "limits": {"min_vm_pu": 0.999}}, dispatch={"horizon": "4h"}
    )
    buses = {name: hub["bus"] for name, hub in scenario["hubs"].items()}

    def breach_pu(results):
        solved = replay_in_pandapower(feeder(), results, buses, range(8))
        return sum(max(0.999 - net.res_bus.vm_pu.min(), 0.0) for _, net in solved)

    joint, unplanned = hub_mosaik.run(scenario), hub_mosaik.run(scenario, dispatch=False)
    rounds, grouped = in_groups(), hub_mosaik.run(scenario)
    assert rounds
    assert grouped.summary["unserved_kwh"] == 0
    assert not warnings_of(grouped, "unsettled")
    assert breach_pu(grouped) <= 1.1 * breach_pu(joint) + 1e-3 < breach_pu(unplanned)


def test_a_group_that_is_short_gets_the_room_that_others_have_at_the_meter(in_groups):
    scenario = street(24, 12, {"max_buy_kw": 16})
    for hub in scenario["hubs"].values():
        del hub["devices"]["boiler"]
        hub["devices"]["battery"]["final_kwh"] = 0
    joint = hub_mosaik.plan(scenario)
    rounds, grouped = in_groups(), hub_mosaik.plan(scenario)
    assert rounds
    assert grouped.summary["unserved_kwh"] == pytest.approx(joint.summary["unserved_kwh"], abs=0.01)


def test_a_gap_of_zero_rests_on_the_prices_that_prove_it():
    mean, proving = np.array([2.0]), np.array([1.0])
    assert Answer(Status.kOptimal, duals=mean, priced_at=proving).bound_duals is proving
