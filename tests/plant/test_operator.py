"""The operator's rule, against hand calculations on resistive feeders."""

import math

import numpy as np
import pandas as pd
import pytest
from heat_cases import network, pipe
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import DiscreteTapControl

import hub_mosaik
from hub_mosaik.plant.hubs import Hubs

from support import assert_balanced, demand, feeder, gas, period, problems, warnings_of

R_OHM = 0.1
DIM = {"dim_to_kw": 4.2}


def delivered_kw(current_a):
    """At the end of the line, whose start has 400 V."""
    return (math.sqrt(3) * 400 * current_a - 3 * R_OHM * current_a**2) / 1000


def car(energy_kwh=22, leave="04:00"):
    session = {"arrive": "2024-01-01 00:00", "leave": f"2024-01-01 {leave}", "energy_kwh": energy_kwh}
    return {"type": "ev", "capacity_kwh": 60, "max_charge_kw": 11, "sessions": [session]}


def streets(homes, max_a=30, operator=DIM, steps=4, **sections):
    """Two lines from one station. A home whose name begins with `b` is on the second."""
    line = {"from": "station", "r_ohm": R_OHM, "x_ohm": 1e-6, "max_ka": max_a / 1000}
    return {
        "time": period(steps),
        "supplies": {"power": {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1}},
        "grid": {
            "buses": {"station": {"vn_kv": 0.4, "vm_pu": 1.0}, "a": {"vn_kv": 0.4}, "b": {"vn_kv": 0.4}},
            "lines": {name: line | {"to": name} for name in "ab"},
        },
        "hubs": {name: {"bus": name[0], "devices": devices} for name, devices in homes.items()},
        "operator": operator,
        **sections,
    }


def stepped(scenario, out, **options):
    simulation = hub_mosaik.Simulation(scenario, out, **options)
    while not simulation.done:
        simulation.step()
    return hub_mosaik.load_results(out)


def alone(scenario):
    return hub_mosaik.run(scenario, dispatch=False)


def test_it_dims_in_the_same_step_no_further_than_needed_and_only_behind_the_limit():
    home = {"car": car(), "house": demand(1)}
    results = alone(streets({"a1": home, "a2": home | {"house": demand(3)}, "b1": home}))
    series, level_kw = results.series, (delivered_kw(30) - 4) / 2
    for hub in ("a1", "a2"):
        expected_kw = [level_kw, level_kw, 22 - 2 * level_kw, 0]
        assert (-series[f"{hub}.car.electricity_kw"]).tolist() == pytest.approx(expected_kw, abs=3e-3)
    assert series["b1.car.electricity_kw"].tolist() == [-11, -11, 0, 0]
    assert series["grid.line.0.loading_percent"].iloc[:2].between(99.98, 100).all()
    assert series["grid.operator.a1.dimmed_kw"].tolist() == pytest.approx(
        [11 - level_kw] * 2 + [0, 0], abs=1e-3
    )
    (warning,) = results.summary["warnings"]
    assert (warning["kind"], warning["steps"]) == ("dimmed", 2)
    assert warning["energy_kwh"] == pytest.approx(4 * (11 - level_kw), abs=5e-3)
    assert warning["place"] == "grid.line.0"
    assert_balanced(results)


def test_the_floor_holds_although_the_limit_stays_broken_and_an_empty_car_is_reported():
    home = {"car": car(leave="02:00"), "house": demand(2)}
    results = alone(streets({"a1": home, "a2": home}, max_a=10))
    assert results.series["a1.exchange.electricity_kw"].tolist() == pytest.approx([6.2, 6.2, 2, 2])
    assert results.summary["violations"]["loading_steps"] == 2
    assert results.summary["unserved_kwh"] == pytest.approx(2 * (22 - 2 * 4.2))


def test_a_hubs_own_power_comes_on_top_of_the_floor():
    home = {"car": car(), "house": demand(1), "pv": {"type": "renewable", "power_kw": 3}}
    results = alone(streets({"a1": home}, max_a=2))
    assert results.series["a1.car.electricity_kw"].iloc[0] == pytest.approx(-(4.2 + 3 - 1))


def test_a_dimmed_heat_pump_leaves_the_rooms_cold_and_the_household_served():
    rooms = {"type": "building", "loss_w_per_k": 600, "capacity_kwh_per_k": 5, "outdoor_c": -10}
    home = {"rooms": rooms, "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 30}, "house": demand(2)}
    results = alone(streets({"a1": home}, max_a=5))
    assert results.series["a1.pump.electricity_kw"].tolist() == pytest.approx([-4.2] * 4)
    settled_c = -10 + 3 * 4.2 / 0.6
    expected_c = settled_c + (20 - settled_c) * math.exp(-4 * 0.6 / 5)
    assert results.series["a1.rooms.indoor_c"].iloc[-1] == pytest.approx(expected_c)
    assert results.summary["unserved_kwh"] == 0


def test_what_cannot_be_curtailed_is_left_and_the_others_make_up_for_it():
    pv = {"type": "renewable", "power_kw": 15}
    homes = {"a1": {"pv": pv}, "a2": {"pv": pv | {"curtailable": False}}}
    results = alone(streets(homes, operator={"cap_feed_in_to_kw": 0}, steps=1))
    allowed_kw = -delivered_kw(-30)
    assert results.series["a1.pv.electricity_kw"].item() == pytest.approx(allowed_kw - 15, abs=2e-3)
    assert results.series["grid.capped_kw"].item() == pytest.approx(30 - allowed_kw, abs=2e-3)
    assert results.summary["spilled_kwh"] == 0
    assert not warnings_of(alone(streets(homes, steps=1)), "capped")


def test_it_keeps_a_voltage_even_where_the_flow_would_have_no_solution():
    scenario = streets(
        {"a1": {"car": car(4000) | {"capacity_kwh": 4000, "max_charge_kw": 1000}}}, 5000, steps=1
    )
    scenario["hubs"]["a1"]["devices"]["car"]["sessions"][0]["leave"] = "2024-01-01 01:00"
    series = alone(scenario).series
    assert series["a1.exchange.electricity_kw"].item() == pytest.approx(360 * 40 / R_OHM / 1000, abs=2e-3)


def test_a_limit_that_the_hubs_cannot_mend_takes_nothing_from_them():
    scenario = streets({"a1": {"car": car()}, "b1": {"house": demand(40)}})
    results = alone(scenario)
    assert results.summary["violations"]["loading_steps"] == 4
    assert not results.series["grid.dimmed_kw"].any()


def test_run_plan_and_simulation_agree(tmp_path):
    home = {"car": car(11), "house": demand(1)}
    scenario = streets({"a1": home, "a2": home}, dispatch={"network": "ignore"})
    scenario["supplies"]["power"]["buy_price"] = [0.4, 0.3, 0.5, 0.2]
    run = hub_mosaik.run(scenario)
    assert run.series["grid.dimmed_kw"].tolist() == pytest.approx([0, 0, 0, 24 - delivered_kw(30)], abs=2e-3)
    for other in (hub_mosaik.plan(scenario), stepped(scenario, tmp_path)):
        pd.testing.assert_frame_equal(
            *(one.series.filter(regex="^(grid|a1)") for one in (run, other)), check_like=True
        )


def test_it_counts_on_the_tap_changer_and_resumes_with_its_position(tmp_path, monkeypatch):
    monkeypatch.setattr("hub_mosaik.plant.operator._PRECISION_KW", 4.0)  # each trial is a slow `runpp`
    net = feeder()
    net.trafo["sn_mva"] = 0.04
    DiscreteTapControl(net, 0, vm_lower_pu=0.985, vm_upper_pu=1.02)
    heater = {"type": "electric_heater", "max_heat_kw": 60, "efficiency": 1}
    home = {"heater": heater, "heat": demand([50, 16, 16], "heat")}
    scenario = streets({"a1": home}, steps=3, grid={"net": net, "limits": {"min_vm_pu": 0.97}})
    scenario["hubs"]["a1"]["bus"] = "end"
    whole = alone(scenario)
    assert whole.series["grid.dimmed_kw"].iloc[0] > 10
    assert not any(whole.summary["violations"].values())

    step = Hubs.step
    with monkeypatch.context() as patch:
        patch.setattr("hub_mosaik.results.recorder._FLUSH_EVERY_S", 0.0)
        patch.setattr("hub_mosaik.results.recorder._MOST_TIME_FLUSHING", math.inf)
        patch.setattr(Hubs, "step", lambda self, at, given: step(self, at, given) if at < 2 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            hub_mosaik.run(scenario, tmp_path, dispatch=False)
    assert (tmp_path / "checkpoint.json").exists()
    resumed = hub_mosaik.run(scenario, tmp_path, dispatch=False, resume=True)
    pd.testing.assert_frame_equal(resumed.series, whole.series)
    assert resumed.summary["warnings"] == whole.summary["warnings"]


def test_it_keeps_one_phase_of_an_opendss_circuit(street):
    pytest.importorskip("opendssdirect")
    scenario = streets({"a1": {"car": car()}}, grid={"opendss": str(street()), "limits": {"min_vm_pu": 0.95}})
    scenario["hubs"]["a1"] |= {"bus": "shed", "phase": 2}
    results = alone(scenario)
    assert results.series["grid.dimmed_kw"].iloc[0] > 1
    assert results.series["grid.bus.shed.2.vm_pu"].iloc[0] == pytest.approx(0.95, abs=1e-4)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.floats(0, 6), st.floats(0, 12)), min_size=1, max_size=4), st.integers(8, 60))
def test_the_line_is_full_or_all_are_at_the_floor_and_no_household_is_cut(homes, max_a):
    devices = [
        {"car": car(60), "house": demand(kw), "pv": {"type": "renewable", "power_kw": pv}} for kw, pv in homes
    ]
    scenario = streets({f"a{at}": one for at, one in enumerate(devices)}, max_a)
    values = hub_mosaik.Simulation(scenario, dispatch=False).step().values
    net_kw = np.array([kw - pv for kw, pv in homes])
    free_kw, least_kw = net_kw + 11, np.minimum(net_kw + 11, np.maximum(net_kw, 0) + 4.2)
    taken_kw = sum(values[f"a{at}.exchange.electricity_kw"] for at in range(len(homes)))
    assert taken_kw == pytest.approx(np.clip(delivered_kw(max_a), least_kw.sum(), free_kw.sum()), abs=0.05)
    assert not any(values[f"a{at}.unserved.electricity_kw"] for at in range(len(homes)))


def test_a_boiler_takes_over_from_a_dimmed_pump_that_feeds_a_heat_network():
    works = {
        "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 150},
        "boiler": {"type": "boiler", "efficiency": 0.9},
    }
    scenario = streets({"a1": works, "b1": {"rooms": demand(90, "heat")}}, steps=2)
    scenario["supplies"] |= gas(0.2)
    scenario["hubs"]["a1"]["heat_node"], scenario["hubs"]["b1"]["heat_node"] = "plant", "street"
    pipe = {"from": "plant", "to": "street", "length_m": 200, "diameter_m": 0.05, "loss_w_per_m_k": 0.3}
    nodes = {"plant": {"source": True}, "street": {}}
    scenario["heat_network"] = {"supply_c": 70, "return_c": 40, "nodes": nodes, "pipes": {"main": pipe}}
    results = alone(scenario)
    assert results.series["a1.pump.heat_kw"].tolist() == pytest.approx([3 * delivered_kw(30)] * 2, abs=0.01)
    assert results.summary["unserved_kwh"] == 0
    assert_balanced(results)


def test_bad_settings_are_named():
    scenario = streets({"a1": {"car": car()}})
    assert "operator: give `dim_to_kw`" in problems(scenario | {"operator": {}})[0]
    del scenario["grid"]
    assert "operator: there is no `grid`" in problems(scenario)[0]


PUMP = {"type": "converter", "input": "electricity", "outputs": {"heat": 2}}
CHP = {"type": "chp", "electric_efficiency": 0.4, "heat_efficiency": 0.4, "max_electric_kw": 100}


def dimmed_plan(homes, setpoints_kw, operator, **sections):
    scenario = streets(homes, operator=operator, steps=1, **sections)
    if any("chp" in devices for devices in homes.values()):
        scenario["supplies"] |= gas(1)
    if "heat_network" in sections:
        for name, node in (("a1", "street"), ("a2", "plant")):
            scenario["hubs"][name]["heat_node"] = node
    return hub_mosaik.Simulation(scenario, dispatch=False).step(setpoints_kw).values


def test_a_dimmed_hub_may_feed_in_what_its_chp_makes_in_the_pumps_place():
    home = {"rooms": demand(60, "heat"), "pump": PUMP, "chp": CHP | {"min_load": 0.6}}
    values = dimmed_plan({"a1": home}, {"a1.pump": 30}, DIM)
    assert values["a1.chp.electricity_kw"] == pytest.approx(60)
    assert values["a1.spilled.electricity_kw"] == 0
    assert values["a1.exchange.electricity_kw"] == pytest.approx(-60)


def test_a_heat_source_that_steps_in_for_a_dimmed_pump_is_not_counted_as_capped():
    homes = {"a1": {"rooms": demand(60, "heat"), "pump": PUMP}, "a2": {"pump": PUMP}}
    heat = network({"main": pipe("plant", "street", 500, 0.1, 0)})
    values = dimmed_plan(homes, {"a1.pump": 30}, DIM, heat_network=heat)
    assert values["a2.exchange.electricity_kw"] > 1
    assert values["a1.exchange.electricity_kw"] + values["a2.exchange.electricity_kw"] <= delivered_kw(30)
    assert values["grid.capped_kw"] == 0
