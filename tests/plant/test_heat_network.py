import math

import numpy as np
import pandas as pd
import pytest
from heat_cases import pipe, random_network, town
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.messages import Setpoints
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.checkpoint import Checkpoint
from hub_mosaik.scenario.loading import load_case

from support import assert_balanced, column, demand, period, run_and_fail_at, total, warnings_of

BOILER = {"type": "boiler", "efficiency": 0.9}
SHORT = {"main": pipe("plant", "street", 1, 0.01, 0)}


def stepped(scenario, setpoints=lambda step: Setpoints()):
    case = load_case(scenario)
    plant = Plant(case)
    records = [plant.step(step, setpoints(step)) for step in range(case.timeline.steps)]
    return pd.DataFrame([record.values for record in records]), [record.events for record in records]


def assert_conserved(series, step_h):
    exchanged_kw = series.filter(like=".exchange.heat_kw").sum(axis=1)
    gained_kw = series["heat_network.content_kwh"].diff() / step_h
    assert (exchanged_kw + series["heat_network.loss_kw"] + gained_kw)[1:].abs().max() < 1e-6
    assert (series["heat_network.stored_kw"] - gained_kw)[1:].abs().max() < 1e-6


def test_the_source_makes_and_pays_for_the_demand_and_the_loss():
    results = hub_mosaik.run(town(6, delta_k=30), dispatch=False)
    series, carried = results.series, 500 / 30
    kept = math.exp(-0.6 / carried)
    returned_c = 10 + (60 * kept - 30) * kept
    assert series["works.boiler.heat_kw"].iloc[-1] == pytest.approx(carried * (70 - returned_c), rel=1e-4)
    assert series["heat_network.node.street.supply_c"].iloc[-1] == pytest.approx(10 + 60 * kept, abs=1e-3)
    assert column(results, "house.exchange.heat_kw") == [500] * 6
    assert total(results) == pytest.approx(series["heat_network.fed_kw"].sum() / 0.9 * 0.05)
    assert not results.summary["warnings"]
    assert_balanced(results)
    assert_conserved(series, 1)


def test_a_simulations_state_has_the_heat_in_the_pipes():
    simulation, key = hub_mosaik.Simulation(town(2), dispatch=False), "heat_network.content_kwh"
    before_kwh, values = simulation.state[key], simulation.step().values
    assert simulation.state == {key: pytest.approx(before_kwh + values["heat_network.stored_kw"])}
    assert simulation.reset() == {key: before_kwh}


def test_a_source_that_is_too_small_drains_the_pipes_and_then_leaves_demand_unserved():
    results = hub_mosaik.run(town(12, works={"boiler": BOILER | {"max_heat_kw": 300}}), dispatch=False)
    first, last = results.series.iloc[0], results.series.iloc[-1]
    assert column(results, "works.exchange.heat_kw") == [-300] * 12
    assert first["house.unserved.heat_kw"] < 50
    assert last["house.exchange.heat_kw"] == pytest.approx(300 - last["heat_network.loss_kw"], rel=1e-3)
    (unserved,), (short,) = (warnings_of(results, kind) for kind in ("unserved", "heat_short"))
    assert "too cold at 'street'" in unserved["detail"]
    assert "its sources lack" in unserved["detail"]
    assert short["steps"] == 12
    assert_balanced(results)
    assert_conserved(results.series, 1)


def test_a_short_source_settles_at_its_limit_with_the_valves_wide_open_and_the_pumps_head_is_told():
    results = hub_mosaik.run(town(9, works={"boiler": BOILER | {"max_heat_kw": 450}}), dispatch=False)
    last, carried = results.series.iloc[-1], 500 / 5
    kept = math.exp(-0.6 / carried)
    arriving_c = 10 + (30 * kept + 450 / carried) * kept
    assert last["heat_network.node.street.supply_c"] == pytest.approx(arriving_c, abs=0.01)
    assert last["heat_network.pipe.main.flow_kg_per_s"] == pytest.approx(carried / 4.181)
    assert warnings_of(results, "pump_head")[0]["worst"] == pytest.approx(last["heat_network.pump_bar"])


def test_water_that_is_too_cold_is_a_violation_and_the_hubs_own_boiler_makes_up_for_it():
    keys = {"pipes": SHORT, "nodes": {"street": {"min_supply_c": 60}}, "supply_c": 55}
    alone = hub_mosaik.run(town(3, house={"rooms": demand([100, 0, 100], "heat")}, **keys), dispatch=False)
    assert column(alone, "house.unserved.heat_kw") == [25, 0, 25]
    assert "falls to 55.00 °C, and serves in full from 60 °C" in warnings_of(alone, "unserved")[0]["detail"]
    (violation,) = warnings_of(alone, "temperature")
    assert (violation["place"], violation["steps"]) == ("heat_network.node.street", 2)
    series, _ = stepped(town(1, house={"rooms": demand(100, "heat"), "boiler": BOILER}, **keys))
    assert series.loc[0, ["house.boiler.heat_kw", "works.boiler.heat_kw"]].tolist() == pytest.approx([25, 75])


def test_a_flow_above_its_limit_is_a_violation():
    results = hub_mosaik.run(town(1, delta_k=30, max_velocity_m_per_s=0.5), dispatch=False)
    (violation,) = warnings_of(results, "mass_flow")
    assert violation["worst"] == pytest.approx(500 / 30 / 4.181 - 988 * math.pi / 400 * 0.5)


def two_sources(steps=3):
    pipes = {"a": pipe("plant", "street", 300, 0.1, 0.3), "b": pipe("street", "mill", 300, 0.1, 0.3)}
    scenario = town(steps, pipes=pipes, sources=["plant", "mill"])
    cheap = {"type": "boiler", "efficiency": 1.0, "max_heat_kw": 200}
    scenario["hubs"]["mill"] = {"heat_node": "mill", "devices": {"boiler": cheap}}
    return scenario


def test_with_no_set_points_the_cheapest_source_comes_first_and_both_hold_the_temperature():
    series, events = stepped(two_sources())
    assert series["mill.exchange.heat_kw"].tolist() == pytest.approx([-200] * 3)
    assert series.filter(regex="(mill|plant).supply_c").to_numpy() == pytest.approx(70)
    last = series.iloc[-1]
    lift_k = 70 - last["heat_network.node.mill.return_c"]
    assert -last["heat_network.pipe.b.flow_kg_per_s"] * 4.181 * lift_k == pytest.approx(200, rel=3e-3)
    assert not events[0]
    assert_conserved(series, 1)


def far_source_with_its_own_demand():
    """A kW that `mill` draws costs `works` much less in this step, so their turns creep."""
    scenario = two_sources(1)
    scenario["heat_network"]["initial_return_c"] = 62
    scenario["hubs"]["works"]["devices"]["boiler"] = BOILER | {"efficiency": 1.0, "max_heat_kw": 40}
    scenario["hubs"]["mill"]["devices"] = {"boiler": BOILER, "rooms": demand(200, "heat")}
    scenario["hubs"]["house"]["devices"] = {"rooms": demand(20, "heat")}
    scenario["time"] = period(1, 10)
    return scenario


def test_no_source_is_short_while_another_has_heat_to_spare():
    series, (events,) = stepped(far_source_with_its_own_demand())
    assert series.loc[0, "works.boiler.heat_kw"] == pytest.approx(40)
    assert series.loc[0, "heat_network.node.plant.supply_c"] == pytest.approx(70, abs=0.01)
    assert [event.kind for event in events] == ["end_state"]


@pytest.mark.parametrize(("limit", "expected"), [("_FREE_TURNS", "by merit"), ("_MOST_TURNS", "not agree")])
def test_turns_that_do_not_settle_are_told(monkeypatch, limit, expected):
    monkeypatch.setattr(f"hub_mosaik.plant.heat_network.{limit}", 2)
    _, (events,) = stepped(far_source_with_its_own_demand())
    assert expected in next(event.detail for event in events if event.kind == "unsettled")


def test_a_store_at_one_source_is_charged_from_the_other():
    scenario = two_sources()
    scenario["hubs"]["mill"]["devices"] = {"pit": {"type": "storage", "carrier": "heat", "capacity_kwh": 1e3}}
    series, _ = stepped(scenario, lambda _: Setpoints({"mill.pit": -100, "works.boiler": 700}))
    assert series["mill.exchange.heat_kw"].min() > 100
    assert series["heat_network.pipe.b.flow_kg_per_s"].min() > 100 / 30 / 4.181
    assert_conserved(series, 1)


def test_a_set_point_moves_the_supply_temperature_and_a_heat_pumps_cop_within_the_range():
    pump = {"type": "carnot_heat_pump", "source_c": 10, "carnot_share": 0.5, "follows_network": True}
    scenario = town(3, works={"pump": pump}, supply_range_c=[60, 80])
    series, _ = stepped(scenario, lambda step: Setpoints(supply_c=[None, 65, 95][step]))
    supply_c = np.array([70, 65, 80])
    assert series["heat_network.node.plant.supply_c"].to_numpy() == pytest.approx(supply_c)
    cop = -series["works.pump.heat_kw"] / series["works.pump.electricity_kw"]
    assert cop.to_numpy() == pytest.approx(0.5 * (supply_c + 273.15) / (supply_c - 10))
    assert Setpoints.from_json(Setpoints({"a.b": 1}, supply_c=65).to_json()) == Setpoints(
        {"a.b": 1}, supply_c=65
    )


def test_the_pump_hub_pays_for_the_pumps():
    free, paid = (hub_mosaik.run(town(2, **keys), dispatch=False) for keys in ({}, {"pump_hub": "works"}))
    pump_kw = paid.series["heat_network.pump_kw"]
    assert pump_kw.min() > 0.5
    assert column(paid, "works.exchange.electricity_kw") == pump_kw.tolist()
    assert total(paid) - total(free) == pytest.approx(0.2 * pump_kw.sum())
    assert_balanced(paid)


def test_a_consumer_cannot_feed_the_network():
    waste = {"type": "renewable", "carrier": "heat", "power_kw": 5, "curtailable": False}
    series, events = stepped(town(1, house={"waste": waste}))
    assert series.loc[0, "house.exchange.heat_kw"] == 0
    assert "'street' is no source" in events[0][0].detail


def test_a_spill_in_a_cold_street_is_not_put_down_to_the_water():
    boiler = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 100, "min_load": 0.6}
    house = {"rooms": demand(50, "heat"), "boiler": boiler}
    scenario = town(1, house=house, initial_supply_c=42)
    scenario["hubs"]["next"] = {"heat_node": "street", "devices": {"rooms": demand(50, "heat")}}
    series, events = stepped(scenario)
    assert series.loc[0, "house.spilled.heat_kw"] == pytest.approx(-10)
    assert "'street' is no source" in next(one.detail for one in events[0] if one.kind == "spilled")


def test_a_spill_beside_standing_water_is_not_put_down_to_the_return():
    boiler = {"type": "boiler", "efficiency": 0.9, "max_heat_kw": 200, "min_load": 0.1}
    scenario = town(8, works={"boiler": boiler}, house={"rooms": demand(0, "heat")})
    for name, first_kw in (("a", 0.1), ("b", 0.7), ("c", 1.3)):
        rooms = demand([first_kw * step for step in range(1, 9)], "heat")
        scenario["hubs"][name] = {"heat_node": "plant", "devices": {"rooms": rooms}}
    details = [one.detail for step in stepped(scenario)[1] for one in step if one.kind == "spilled"]
    assert [detail.partition(";")[0] for detail in details] == ["the heat network takes no more"] * 8


def test_a_return_that_is_warmer_than_the_supply_is_spilled_at_the_source():
    series, events = stepped(town(1, delta_k=10, initial_return_c=90, house={"rooms": demand(10, "heat")}))
    cooling = 0.6 * 3600 / (988 * math.pi / 400 * 2000 * 4.181)
    returned_c = 10 + 80 * (1 - math.exp(-cooling)) / cooling
    assert series.loc[0, "works.spilled.heat_kw"] == pytest.approx(70 - returned_c, rel=1e-3)
    assert "warmer than the supply" in events[0][0].detail


def test_a_resumed_run_goes_on_with_the_water_that_was_in_the_pipes(tmp_path):
    scenario = town(4, supply_c=[70, 90, 60, 70], step_min=30)
    run_and_fail_at(2, scenario, tmp_path, dispatch=False)
    assert Checkpoint.read(tmp_path).step == 2
    resumed, whole = (
        hub_mosaik.run(scenario, at, dispatch=False, resume=bool(at)) for at in (tmp_path, None)
    )
    assert resumed.series.equals(whole.series)
    gained_kwh = whole.series["heat_network.stored_kw"].sum() / 2
    assert resumed.summary["end_state"]["works.heat"]["gained_kwh"] == pytest.approx(gained_kwh)


def random_town(seed, step_min, by_delta):
    rng = np.random.default_rng(seed)

    def series(low, high):
        return (rng.uniform(low, high, 5) * (rng.uniform(size=5) > 0.3)).tolist()

    spec = random_network(rng) | {"supply_c": rng.uniform(55, 90, 5).tolist(), "max_substep": "1h"}
    scenario = town(5, step_min=step_min)
    scenario["heat_network"] = spec | ({"return_c": None, "delta_k": 20} if by_delta else {})
    extras = [
        {},
        {"boiler": BOILER | {"max_heat_kw": float(rng.uniform(40, 200))}},
        {"tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 100, "initial_kwh": 50}},
    ]
    scenario["hubs"] = {
        f"hub{at}": {
            "heat_node": str(node),
            "devices": {"rooms": demand(series(0, 60), "heat")} | extras[1 if at < 2 else rng.integers(3)],
        }
        for at, node in enumerate(["0", "1", *rng.choice(list(spec["nodes"]), 5)])
    }
    return scenario


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 2**31), st.sampled_from([1, 15, 120]), st.booleans())
def test_no_energy_appears_whatever_the_hubs_can_give(seed, step_min, by_delta):
    series, _ = stepped(random_town(seed, step_min, by_delta))
    assert_conserved(series, step_min / 60)
    for at in range(7):
        assert series.filter(regex=f"^hub{at}.*heat_kw").sum(axis=1).abs().max() < 1e-6
    temperatures_c = series.filter(regex="node.*_c$").to_numpy()
    assert temperatures_c.min() > 9.5
    assert temperatures_c.max() < 91
