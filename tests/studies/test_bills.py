"""The hubs' bills under sharing."""

import math

import pytest
from heat_cases import pipe, town
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app

from support import battery, demand, feeder, period, total


def street(hubs, steps=1, power=None, **sections):
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.3, **(power or {})}}
    hubs = {name: {"devices": devices} for name, devices in hubs.items()}
    return {"time": period(steps), "supplies": supplies, "hubs": hubs, **sections}


def pv(power_kw):
    return {"type": "renewable", "power_kw": power_kw}


def engine(cost, **keys):
    return {"type": "generator", "cost": cost, **keys}


@pytest.mark.parametrize("mode", ["plan", "run"])
def test_neighbours_by_hand(mode):
    """4 kWh change hands, which saves 4 · (0.3 − 0.1). At the margin the community buys."""
    scenario = street({"a": {"pv": pv(4)}, "b": {"load": demand(10)}}, power={"sell_price": 0.1})
    table = hub_mosaik.bills(scenario, mode=mode)
    assert table["alone"].tolist() == pytest.approx([-0.4, 3.0])
    assert table["bill"].tolist() == pytest.approx([-0.8, 2.6])
    assert table["marginal"].tolist() == pytest.approx([-1.2, 3.0])


def test_what_marginal_prices_leave_over_is_split_by_use():
    """That is the standing charge here: a takes 9 kWh, and b gives 2."""
    hubs = {"a": {"load": demand(9)}, "b": {"load": demand(1), "own": engine(0.2, max_kw=3)}}
    table = hub_mosaik.bills(street(hubs, power={"cost_per_h": 1.1}), rule="marginal")
    assert table["bill"].tolist() == pytest.approx([2.7 + 0.9, 0.6 - 0.6 + 0.2])
    assert table["alone"].tolist() == pytest.approx([3.8, 1.3])


def test_a_hub_that_cannot_do_alone_pays_for_what_it_gets():
    hubs = {"a": {"own": engine(0.2, carrier="heat")}, "b": {"load": demand(5, "heat"), "lamp": demand(1)}}
    table = hub_mosaik.bills(street(hubs, links={"pipe": {"carrier": "heat", "from": "a", "to": "b"}}))
    assert table["alone"].tolist() == [0, math.inf]
    assert table["unserved_alone_kwh"].tolist() == pytest.approx([0, 5])
    assert table["bill"].tolist() == pytest.approx([0, 1.3], abs=1e-3)


def test_a_hub_pays_for_the_heat_that_a_network_brings():
    pump = {"type": "carnot_heat_pump", "source_c": 10, "carnot_share": 0.5, "follows_network": True}
    scenario = town(2, works={"pump": pump}, pipes={"main": pipe("plant", "street", 100, 0.1, 0)})
    table, cop = hub_mosaik.bills(scenario), 0.5 * 343.15 / 60
    assert table["alone"].tolist() == [0, math.inf]
    assert table["bill"].tolist() == pytest.approx([0, 1000 / cop * 0.2], abs=0.05)


def test_hubs_alone_cannot_each_have_all_of_a_common_limit():
    hubs = {"a": {"load": demand(4), "own": engine(0.9)}, "b": {"load": demand(4)}}
    table = hub_mosaik.bills(street(hubs, power={"max_buy_kw": 5}))
    assert table["bill"].tolist() == table["alone"].tolist() == pytest.approx([0.3 + 2.7, 1.2])


def test_sharing_that_costs_more_is_told():
    hubs = {name: {"load": demand(1)} for name in "ab"}
    with pytest.warns(UserWarning, match="sharing costs 2 EUR more"):
        table = hub_mosaik.bills(street(hubs, power={"quadratic_cost": 1}))
    assert table["bill"].tolist() == pytest.approx([2.3, 2.3])


@st.composite
def streets(draw):
    def three(high):
        return draw(st.lists(st.integers(0, high), min_size=3, max_size=3))

    hubs = {
        name: {
            "load": demand(three(5)),
            "heating": demand(three(5), "heat"),
            "pump": {"type": "heat_pump", "cop": draw(st.integers(1, 4))},
            "pv": pv(three(6)),
            "store": battery(draw(st.integers(0, 5)), charge_efficiency=0.9),
            "own": engine(draw(st.sampled_from([0.15, 0.6])), max_kw=2),
        }
        for name in "abc"[: draw(st.integers(2, 3))]
    }
    power = {"buy_price": [0.1 + cents / 100 for cents in three(50)], "sell_price": 0.05}
    power |= {key: draw(st.sampled_from([0, 0.4])) for key in ("cost_per_h", "peak_price_per_kw")}
    return street(hubs, 3, power, links={"pipe": {"carrier": "heat", "from": "a", "to": "b", "loss": 0.1}})


@settings(max_examples=8)
@given(streets())
def test_bills_sum_to_the_communitys_and_none_is_above_a_plan_of_that_hub_alone(scenario):
    table = hub_mosaik.bills(scenario)
    assert table[["bill", "marginal"]].sum().tolist() == pytest.approx([total(hub_mosaik.plan(scenario))] * 2)
    for name, hub in scenario["hubs"].items():
        alone = total(hub_mosaik.plan(scenario | {"hubs": {name: hub}, "links": {}}))
        assert table.loc[name, "alone"] == pytest.approx(alone, abs=1e-3)
        assert table.loc[name, "bill"] <= alone + 1e-3


def test_the_grids_own_load_and_losses_at_a_slack_meter_are_split_by_use():
    scenario = street({"a": {"load": demand(3)}, "b": {"load": demand(1)}}, power={"meter": "slack"})
    scenario["grid"] = {"net": feeder()}
    for hub in scenario["hubs"].values():
        hub["bus"] = "end"
    table, whole = hub_mosaik.bills(scenario), total(hub_mosaik.plan(scenario))
    assert whole > 0.3 * (3 + 1 + 4)
    assert table["bill"].tolist() == pytest.approx([0.75 * whole, 0.25 * whole])
    assert table["saving"].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_the_command(in_tmp):
    result = CliRunner().invoke(app, ["bills", "two-hub", "--out", "bills.csv", "--rule", "marginal"])
    assert f"The community pays {total(hub_mosaik.plan('two-hub')):.2f} GBP" in result.stdout
    assert (in_tmp / "bills.csv").read_text().startswith("hub,bill,alone,saving,marginal,")


def test_a_demand_charge_in_the_marginal_price_is_no_penalty():
    power, expected = {"buy_price": 0.1, "peak_price_per_kw": 15}, [0.6 + 4 * 15, 0.6 + 2 * 15]
    hubs = {"peaky": {"load": demand([1, 4, 1])}, "steady": {"load": demand(2)}}
    assert hub_mosaik.bills(street(hubs, 3, power))["marginal"].tolist() == pytest.approx(expected)
