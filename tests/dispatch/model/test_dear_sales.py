"""A meter at which selling earns more than buying costs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.scenario.case import Case

from support import battery, column, demand, one_hub, total


def tariff(buy_price, sell_price):
    return {"power": {"carrier": "electricity", "buy_price": buy_price, "sell_price": sell_price}}


def test_a_battery_buys_in_one_hour_what_it_sells_in_the_next():
    devices = {"load": demand(1), "battery": battery(50, max_charge_kw=5, max_discharge_kw=5)}
    scenario = one_hub(devices, 48, supplies=tariff(0.1, 0.3), dispatch={"horizon": "12h"})
    by_hand = 24 * (6 * 0.1 - 4 * 0.3)
    assert total(hub_mosaik.run(scenario)) == pytest.approx(by_hand, rel=0.01)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_convex_hull_cuts_off_no_schedule(seed):
    rng, steps = np.random.default_rng(seed), 6
    devices = {
        "load": demand(rng.uniform(0, 3, steps)),
        "pv": {"type": "renewable", "power_kw": rng.uniform(0, 5, steps)},
        "battery": battery(6, max_charge_kw=3, charge_efficiency=0.9),
        "heating": demand(rng.uniform(0, 4, steps), "heat"),
        "pump": {"type": "heat_pump", "cop": rng.uniform(2, 4, steps)},
        "tank": battery(5, carrier="heat"),
    }
    scenario = one_hub(devices, steps, supplies=tariff(rng.uniform(-0.05, 0.3, steps), 0.15))
    tight = total(hub_mosaik.plan(scenario))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Case, "sold_dearer", set())
        assert tight == pytest.approx(total(hub_mosaik.plan(scenario)), rel=3e-4, abs=1e-4)


@pytest.mark.parametrize("curtailable", [True, False])
def test_one_more_kwh_costs_the_sale_that_it_takes_away(curtailable):
    pv = {"type": "renewable", "power_kw": [5, 1, 0, 4], "curtailable": curtailable}
    results = hub_mosaik.plan(one_hub({"load": demand(2), "pv": pv}, 4, supplies=tariff(0.1, 0.3)))
    assert column(results, "price.home.electricity") == [0.3, 0.1, 0.1, 0.3]
