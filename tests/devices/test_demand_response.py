"""Elastic and shiftable demand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik

from support import assert_balanced, column, one_hub, problems, total, warnings_of


def elastic(elasticity, **keys):
    return {
        "type": "elastic_demand",
        "power_kw": 100,
        "reference_price": 0.2,
        "elasticity": elasticity,
        **keys,
    }


def shiftable(power_kw, max_delay, **keys):
    return {"type": "shiftable_demand", "power_kw": power_kw, "max_delay": max_delay, **keys}


def load_kw(results):
    return -results.series["home.load.electricity_kw"].to_numpy()


BOUNDS = {"min_price": 0.1, "max_price": 0.4}


@pytest.mark.parametrize("step_min", [15, 60])
def test_elastic_demand_at_a_given_price(step_min):
    price = [0.2, 0.8, 0.05]
    results = hub_mosaik.run(one_hub({"load": elastic(-0.5, price=price)}, 3, price=price, step_min=step_min))
    assert load_kw(results) == pytest.approx([100, 50, 200])
    assert column(results, "home.load.price") == price
    assert total(results) == pytest.approx((20 + 40 + 10) * step_min / 60)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results))


@pytest.mark.parametrize(("elasticity", "price"), [(-0.8, 0.1), (-1.4, 0.4)])
def test_the_lowest_bill_is_at_the_lowest_price_only_if_demand_is_inelastic(elasticity, price):
    results = hub_mosaik.run(one_hub({"load": elastic(elasticity, **BOUNDS)}, 2, price=0.2))
    assert column(results, "home.load.price") == [price] * 2
    assert total(results) == pytest.approx(2 * price * 100 * (price / 0.2) ** elasticity)


def test_an_import_limit_stops_the_price_from_falling():
    hub = {"max_import_kw": {"electricity": 120}}
    results = hub_mosaik.plan(one_hub({"load": elastic(-0.8, **BOUNDS)}, 1, price=0.2, hub=hub))
    assert column(results, "home.load.price") == [0.2 * 1.2 ** (-1 / 0.8)]
    assert results.summary["unserved_kwh"] == 0


def test_a_concave_bill_is_not_flattered_by_a_mix_of_its_ends():
    # 100 kW must be used, so the load stops there, halfway along the curve.
    devices = {
        "load": elastic(-1.4, **BOUNDS),
        "wind": {"type": "renewable", "power_kw": 100, "curtailable": False},
    }
    results = hub_mosaik.plan(one_hub(devices, 1, price=0.2))
    assert load_kw(results) == pytest.approx([100])
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("elasticity", [-0.8, -1, -1.4])
def test_for_welfare_the_price_is_the_marginal_cost_within_its_bounds(elasticity):
    load = elastic(elasticity, **BOUNDS, aim="welfare", segments=40)
    results = hub_mosaik.plan(one_hub({"load": load}, 4, price=[0.01, 0.15, 0.3, 2]))
    assert results.series["home.load.price"].tolist() == pytest.approx([0.1, 0.15, 0.3, 0.4], rel=0.02)


def test_the_chosen_price_holds_whatever_the_load_turns_out_to_be():
    load = elastic(-1.4, **BOUNDS, power_kw={"values": [50, 0], "forecast": 100})
    assert load_kw(hub_mosaik.run(one_hub({"load": load}, 2, price=0.2))) == pytest.approx([50 * 2**-1.4, 0])


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (elastic(-1), "give either `price`, or both"),
        (elastic(-1, price=1, min_price=1), "give either `price`, or both"),
        (elastic(0.8, price=1), "elasticity: must be less than 0"),
        (elastic(-1, price=[-0.1]), "-0.1 must be above 0"),
        (elastic(-1, price=1, aim="welfare"), "aim: has no effect"),
        (elastic(-1, min_price=2, max_price=1), "min_price: 2 is above max_price (1)"),
    ],
)
def test_bad_elastic_demand_is_named(load, message):
    assert message in problems(one_hub({"load": load}, 1, price=1))[0]


@pytest.mark.parametrize("job", [hub_mosaik.run, hub_mosaik.plan])
@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (shiftable([4, 0, 0, 0], "2h"), [0, 0, 4, 0]),
        (shiftable([4, 0, 0, 0], "30min"), [4, 0, 0, 0]),
        (shiftable([4, 4, 0, 0], "1h"), [0, 4, 4, 0]),
        (shiftable([4, 0, 0, 0], "9h", share=0.25), [3, 0, 0, 1]),
        (shiftable([4, 0, 0, 0], "9h", max_kw=3), [0, 0, 1, 3]),
    ],
)
def test_shiftable_demand_waits_as_long_as_it_may(job, load, expected):
    assert load_kw(job(one_hub({"load": load}, 4, price=[4, 3, 2, 1]))) == pytest.approx(expected, abs=1e-6)


def test_shiftable_demand_may_be_served_ahead():
    load = shiftable([0, 0, 4], "0h", max_ahead_kwh=3)
    assert load_kw(hub_mosaik.run(one_hub({"load": load}, 3, price=[1, 2, 3]))) == pytest.approx([3, 0, 1])


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([15, 60]), st.integers(0, 5), st.integers(1, 6), st.booleans())
def test_shifted_energy_is_kept_across_windows_and_served_in_time(seed, step_min, delay, horizon, erring):
    rng = np.random.default_rng(seed)
    asked_kw, price = rng.uniform(0, 5, 12), rng.uniform(-1, 5, 12)
    power_kw = {"values": asked_kw, "forecast": {"error": 0.5 * erring, "lead": "0h"}}
    dispatch = {
        "horizon": f"{horizon * step_min}min",
        "interval": f"{rng.integers(1, horizon + 1) * step_min}min",
    }
    load = shiftable(power_kw, f"{delay * step_min}min", share=0.7)
    results = hub_mosaik.run(one_hub({"load": load}, 12, price=price, step_min=step_min, dispatch=dispatch))
    assert_balanced(results)
    served, asked = np.cumsum(load_kw(results)), np.cumsum(asked_kw)
    assert served[-1] == pytest.approx(asked[-1])
    assert (served <= asked + 1e-6).all()
    assert (served[delay:] >= asked[: 12 - delay] - 1e-6).all()
    assert (load_kw(results) >= 0.3 * asked_kw - 1e-6).all()


def test_a_backlog_that_cannot_be_served_is_reported():
    load = shiftable({"values": [4, 4], "forecast": [4, 0]}, "1h", max_kw=5)
    (warning,) = warnings_of(hub_mosaik.run(one_hub({"load": load}, 2, price=[2, 1])), "shift_overdue")
    assert warning["worst"] == pytest.approx(3)


def test_shiftable_demand_avoids_a_shortage_and_shows_what_is_left_of_it():
    hub = {"max_import_kw": {"electricity": 2}}
    results = hub_mosaik.run(one_hub({"load": shiftable([5, 0], "1h")}, 2, price=1, hub=hub))
    assert results.summary["unserved_kwh"] == pytest.approx(1)
