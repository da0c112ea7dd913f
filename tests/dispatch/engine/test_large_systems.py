"""Solving in groups, on systems small enough to solve whole as well."""

import numpy as np
import pytest

import hub_mosaik
from hub_mosaik.dispatch.engine import decomposition, partitioning

from support import assert_balanced, battery, demand, feeder, gas, one_hub, total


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
