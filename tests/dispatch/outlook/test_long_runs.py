"""Properties of the closed loop, on random systems with all devices and options together."""

import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik

from long_system import long_system
from support import assert_balanced, total

seeds = st.integers(0, 2**32 - 1)
few = settings(max_examples=settings().max_examples // 8)


def faults(results):
    return {warning["kind"] for warning in results.summary["warnings"]} - {"gap", "model_validity"}


@few
@given(seeds)
def test_the_closed_loop_is_nearly_as_good_as_the_plan_and_no_worse_than_the_merit_order(seed):
    scenario = long_system(seed)
    ran, planned = hub_mosaik.run(scenario), hub_mosaik.plan(scenario)
    by_merit = hub_mosaik.run(scenario, dispatch=False)
    assert_balanced(ran)
    for other, share in ((planned, 0.01), (by_merit, 2e-4)):
        if not faults(other):  # so its stores end where they should
            assert not faults(ran)
            assert total(ran) <= total(other) + share * abs(total(other))
    assert ran.summary["unserved_kwh"] <= 1.01 * planned.summary["unserved_kwh"] + 1e-4
    for results in (ran, planned):
        # Wear is planned in straight pieces.
        assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=2e-3)


def assert_same_cost(job, scenario, other, factor=1.0):
    """Two windows that are both within their gap may differ, and the closed loop goes on from either."""
    first, second = job(scenario), job(other)
    if not faults(first):
        gaps = first.summary["dispatch"]["max_gap"] + second.summary["dispatch"]["max_gap"]
        share = 1e-4 + gaps if job is hub_mosaik.plan else 0.01
        assert not faults(second)
        assert total(second) / factor == pytest.approx(total(first), rel=share)


@few
@given(
    seeds,
    st.sampled_from([hub_mosaik.plan, hub_mosaik.run]),
    st.sampled_from([0.1, 1e3, 1e5]),
    st.sampled_from([1e-3, 1, 1e4]),
)
def test_scaling_all_powers_and_prices_scales_the_cost(seed, job, power, money):
    scenario = long_system(seed)
    power = 1.0 if scenario["boreholes"] else power  # the ground does not grow with them
    assert_same_cost(job, scenario, long_system(seed, power=power, money=money), power * money)


@few
@given(seeds, st.sampled_from([hub_mosaik.plan, hub_mosaik.run]))
def test_unused_parts_change_nothing(seed, job):
    scenario = long_system(seed)
    larger = copy.deepcopy(scenario)
    larger["hubs"]["a"]["devices"]["never"] = {"type": "generator", "max_kw": 1e9, "cost": 1e6}
    larger["hubs"]["idle"] = {
        "devices": {"pit": {"type": "storage", "carrier": "steam", "capacity_kwh": 1e7}}
    }
    assert_same_cost(job, scenario, larger)
