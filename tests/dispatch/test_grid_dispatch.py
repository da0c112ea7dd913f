"""Dispatch within a grid's limits, replayed in pandapower."""

import copy

import numpy as np
import pandapower
import pandapower.networks
import pytest
from scipy.optimize import brentq, minimize

import hub_mosaik

from support import (
    THEIRS,
    battery,
    column,
    demand,
    feeder,
    one_hub,
    period,
    replay_in_pandapower,
    total,
    warnings_of,
    world,
)

both = pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])


def extremes(net, results, buses):
    """The lowest and highest voltage and the highest loading of the whole run, by `runpp`."""
    seen = [
        (
            solved.res_bus.vm_pu.min(),
            solved.res_bus.vm_pu.max(),
            max(solved[f"res_{t}"].loading_percent.max() if len(solved[t]) else 0 for t in ("line", "trafo")),
        )
        for _, solved in replay_in_pandapower(net, results, buses, range(len(results.series)))
    ]
    return min(row[0] for row in seen), max(row[1] for row in seen), max(row[2] for row in seen)


def at_the_end(power_kw, quantity, net=None):
    """What `runpp` makes of a load at the feeder's end."""
    net = copy.deepcopy(net or feeder())
    pandapower.create_load(net, 2, power_kw / 1000)
    pandapower.runpp(net, numba=False)
    return {
        "vm": net.res_bus.vm_pu[2],
        "trafo": net.res_trafo.loading_percent[0],
        "slack": 1000 * net.res_ext_grid.p_mw[0],
    }[quantity]


def on_feeder(devices, steps, limits=None, net=None, hub=None, **sections):
    return one_hub(
        devices,
        steps,
        hub={"bus": 2, **(hub or {})},
        grid={"net": net or feeder(), "limits": limits or {}},
        **sections,
    )


@both
def test_congested_costs_what_the_ac_optimum_does(shared, solve):
    scenario = hub_mosaik.load_scenario(shared / "cases/congested.yaml")
    results = solve(scenario)
    assert total(results) == pytest.approx(456.585, rel=1e-3)
    assert results.summary["warnings"] == []
    net = pandapower.networks.create_cigre_network_lv()
    net.load.scaling = 0.2
    buses = {name: net.bus.index[net.bus.name == hub.bus][0] for name, hub in scenario.hubs.items()}
    lowest_pu, highest_pu, loading_percent = extremes(net, results, buses)
    assert (lowest_pu, highest_pu < 1.05, loading_percent < 100.1) == (
        pytest.approx(0.94, abs=1e-4),
        True,
        True,
    )
    assert results.series["gas.node.far.pressure_bar"].min() == pytest.approx(1.035, abs=1e-4)


@both
def test_pv_is_curtailed_just_enough_for_the_voltage(solve):
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1}}
    results = solve(
        on_feeder(
            {"pv": {"type": "renewable", "power_kw": [10, 90]}}, 2, {"max_vm_pu": 1.04}, supplies=supplies
        )
    )
    most_kw = -brentq(lambda kw: at_the_end(kw, "vm") - 1.04, -90, 0, xtol=1e-3)
    assert results.series["home.pv.electricity_kw"].tolist() == pytest.approx([10, most_kw], rel=2e-3)
    assert extremes(feeder(), results, {"home": 2})[1] <= 1.0401
    (binding,) = results.summary["binding"]
    assert (binding["place"], binding["limit"]) == ("grid.bus.2", "upper voltage limit")
    assert binding["spells"] == [["2024-01-01T01:00+00:00", "2024-01-01T02:00+00:00"]]
    assert results.series["price.home.electricity"].tolist() == pytest.approx([0.1, 0], abs=1e-4)


@both
def test_a_store_charges_no_faster_than_the_transformer_allows(solve):
    net = feeder()
    net.trafo["max_loading_percent"] = 10.0
    devices = {"load": demand([0, 15, 15]), "store": battery(100, initial_kwh=0)}
    results = solve(on_feeder(devices, 3, net=net, price=[0.1, 0.5, 0.5]))
    most_kw = brentq(lambda kw: at_the_end(kw, "trafo") - 10, 0, 40, xtol=1e-3)
    assert total(results) == pytest.approx(0.1 * most_kw + 0.5 * (30 - most_kw), rel=5e-3)
    assert results.series["grid.trafo.0.loading_percent"].max() <= 10.1
    assert results.series["price.home.electricity"].tolist() == pytest.approx([0.5] * 3, abs=1e-4)


@pytest.mark.parametrize("meshed", [False, True])
def test_megawatt_hubs_on_a_medium_voltage_grid_reach_the_nonlinear_optimum(meshed):
    net = pandapower.networks.create_cigre_network_mv()
    net.load.scaling, net.switch.closed = 0.5, net.switch.closed | meshed
    buses, savings = {"north": 6, "south": 10, "east": 14}, np.array([0.3, 0.2, 0.25])
    hubs = {
        name: {
            "bus": bus,
            "devices": {"load": demand(5000), "diesel": {"type": "generator", "cost": 0.1 + saving}},
        }
        for (name, bus), saving in zip(buses.items(), savings, strict=True)
    }
    grid = {"net": net, "limits": {"min_vm_pu": 0.95}}
    results = hub_mosaik.run({**one_hub({}, 1, price=0.1, grid=grid), "hubs": hubs})
    lowest_pu, _, loading_percent = extremes(net, results, buses)
    assert lowest_pu >= 0.9499
    assert loading_percent <= 100.1

    loads = pandapower.create_loads(net, list(buses.values()), 0.0)

    def room(load_mw):
        net.load.loc[loads, "p_mw"] = load_mw
        pandapower.runpp(net, numba=False)
        return np.concatenate([20 * (net.res_bus.vm_pu - 0.95), 1 - net.res_line.loading_percent / 100])

    start = [results.series[f"{name}.exchange.electricity_kw"].iloc[0] / 1100 for name in buses]
    best = minimize(
        lambda load_mw: -savings @ load_mw,
        start,
        method="SLSQP",
        bounds=[(-5, 5)] * 3,
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-4, "ftol": 1e-4},
    )
    assert total(results) == pytest.approx(5000 * (0.1 + savings).sum() + 1000 * best.fun, rel=1e-3)


def test_a_grid_with_generators_is_kept_through_runpp():
    net = feeder()
    pandapower.create_gen(net, 1, p_mw=0.01, vm_pu=1.0)
    devices = {"load": demand(80), "diesel": {"type": "generator", "cost": 1}}
    results = hub_mosaik.run(on_feeder(devices, 1, {"min_vm_pu": 0.95}, net, price=0.1))
    assert extremes(net, results, {"home": 2})[0] == pytest.approx(0.95, abs=1e-4)
    assert "runpp" in results.summary["notes"][0]


def test_a_plan_that_would_collapse_the_voltage_is_brought_back():
    devices = {"load": demand(5000), "diesel": {"type": "generator", "cost": 1}}
    results = hub_mosaik.run(on_feeder(devices, 1, price=0.1))
    assert results.summary["warnings"] == []
    assert results.series["home.exchange.electricity_kw"].iloc[0] > 60


@both
def test_a_limit_that_cannot_be_kept_is_broken_least_and_named(solve):
    devices = {"load": demand([10, 60]), "diesel": {"type": "generator", "cost": 9, "max_kw": 5}}
    results = solve(on_feeder(devices, 2, {"min_vm_pu": 0.96}, price=0.1))
    assert [10, 55] == column(results, "home.exchange.electricity_kw")
    (warning,) = results.summary["warnings"]
    assert (warning["kind"], warning["place"], warning["first"]) == (
        "voltage",
        "grid.bus.2",
        "2024-01-01T01:00+00:00",
    )
    assert warning["worst"] == pytest.approx(0.96 - at_the_end(55, "vm"), abs=1e-6)


def test_without_leave_to_shed_no_heat_is_given_up_for_a_limit():
    devices = {"heating": demand(120, "heat"), "pump": {"type": "heat_pump", "cop": 2}}
    results = hub_mosaik.run(on_feeder(devices, 2, {"min_vm_pu": 0.999}, price=0.1))
    assert results.summary["unserved_kwh"] == 0
    assert total(results) == pytest.approx(results.summary["dispatch"]["planned_cost"])


@both
def test_with_leave_to_shed_the_limit_holds(solve):
    devices = {"heating": demand([20, 240], "heat"), "pump": {"type": "heat_pump", "cop": 4}}
    results = solve(on_feeder(devices, 2, {"min_vm_pu": 0.96}, price=0.1, dispatch={"shed": True}))
    most_kw = brentq(lambda kw: at_the_end(kw, "vm") - 0.96, 0, 60, xtol=1e-3)
    assert results.summary["unserved_kwh"] == pytest.approx(240 - 4 * most_kw, rel=3e-3)
    assert [warning["kind"] for warning in results.summary["warnings"]] == ["unserved"]


def test_a_limit_that_the_grid_breaks_alone_is_reported_as_that():
    results = hub_mosaik.run(on_feeder({"load": demand(1)}, 2, {"min_vm_pu": 0.999}, price=0.1))
    (warning,) = warnings_of(results, "broken_without_hubs")
    assert (warning["place"], warning["steps"]) == ("grid.bus.2", 2)
    assert warning["worst"] == pytest.approx(0.999 - at_the_end(0, "vm"), abs=1e-6)


def test_reactive_power_lets_more_pv_out_within_the_inverters_rating():
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1}}
    devices = {"pv": {"type": "renewable", "power_kw": [5, 45]}}
    plain, helped = (
        hub_mosaik.run(on_feeder(devices, 2, {"max_vm_pu": 1.04}, hub=hub, supplies=supplies)).series
        for hub in ({}, {"max_apparent_kva": {"pv": 50}})
    )
    power_kw, reactive_kvar = (
        helped["home.pv.electricity_kw"].iloc[1],
        helped["home.pv.reactive_kvar"].iloc[1],
    )
    assert helped["home.pv.reactive_kvar"].iloc[0] == 0
    assert power_kw > plain["home.pv.electricity_kw"].iloc[1] + 3
    assert np.hypot(power_kw, reactive_kvar) <= 50
    net = feeder()
    pandapower.create_sgen(net, 2, power_kw / 1000, reactive_kvar / 1000)
    pandapower.runpp(net, numba=False)
    assert (
        net.res_bus.vm_pu[2]
        == pytest.approx(helped["grid.bus.2.vm_pu"].iloc[1], abs=1e-6)
        == pytest.approx(1.04, abs=1e-4)
    )


@both
def test_a_meter_at_the_slack_bills_the_losses_and_so_levels_the_load(solve):
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.2, "meter": "slack"}}
    results = solve(
        on_feeder({"load": demand([0, 80]), "store": battery(100, initial_kwh=0)}, 2, supplies=supplies)
    )
    drawn_kw = results.series["home.exchange.electricity_kw"]
    assert total(results) == pytest.approx(0.2 * sum(at_the_end(kw, "slack") for kw in drawn_kw), rel=1e-6)
    assert total(results) == pytest.approx(0.2 * 2 * at_the_end(40, "slack"), rel=5e-4)


def test_a_negative_price_at_the_slack_buys_no_phantom_losses():
    supplies = {
        "power": {
            "carrier": "electricity",
            "buy_price": [-0.2, 0.2],
            "meter": "slack",
            "peak_price_per_kw": 0.01,
        }
    }
    results = hub_mosaik.run(on_feeder({"load": demand(30)}, 2, supplies=supplies))
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(
        0.01 * at_the_end(30, "slack"), abs=1e-2
    )
    assert total(results) == pytest.approx(0.01 * at_the_end(30, "slack"), abs=1e-6)


def test_measurements_correct_a_model_with_too_little_load(tmp_path):
    model = feeder()
    model.load.p_mw = 0.03
    plant = copy.deepcopy(model)
    plant.load.p_mw *= 1.1
    devices = {"load": demand([40, 50, 45, 60]), "diesel": {"type": "generator", "cost": 1}}
    worst_pu = {}
    for feedback in (False, True):
        with world({"Grid": THEIRS}) as stage:
            system = hub_mosaik.add_system(
                stage, on_feeder(devices, 4, {"min_vm_pu": 0.94}, model, price=0.1), grid=False
            )
            elements = stage.start("Grid", step_size=3600).Grid(net=copy.deepcopy(plant)).children_dict
            stage.connect(system.hubs["home"], elements["Bus-2"], "P_load[MW]", "Q_load[MVar]")
            for eid, attribute in (("Bus-2", "Vm[pu]"), ("Line-0", "loading[%]")) if feedback else ():
                stage.connect(
                    elements[eid],
                    system.dispatcher,
                    attribute,
                    time_shifted=True,
                    initial_data={attribute: 0.0},
                )
            probe = stage.start("Probe")
            stage.connect(elements["Bus-2"], probe.Probe(), "Vm[pu]")
            stage.run(system.until, print_progress=False)
            worst_pu[feedback] = 0.94 - min(probe.received()["Vm[pu]"][1:])
    assert worst_pu[False] > 3e-3
    assert abs(worst_pu[True]) < 1e-4


def test_the_grids_own_loads_follow_series_in_plan_and_plant():
    scenario = on_feeder(
        {"load": demand(40), "diesel": {"type": "generator", "cost": 1}}, 2, {"min_vm_pu": 0.95}, price=0.1
    )
    scenario["grid"] |= {"loads": {0: {"p_kw": [0, 10]}}, "load_scale": [1, 2]}
    results = hub_mosaik.run(scenario)
    for (p_mw, q_mvar), (_, row) in zip([(0, 0.001), (0.02, 0.002)], results.series.iterrows(), strict=True):
        net = feeder()
        net.load.loc[0, ["p_mw", "q_mvar"]] = p_mw, q_mvar
        assert row["grid.bus.2.vm_pu"] == pytest.approx(
            at_the_end(row["home.exchange.electricity_kw"], "vm", net), abs=1e-6
        )
    assert results.series["grid.bus.2.vm_pu"].min() == pytest.approx(0.95, abs=1e-4)


def test_simbench_profiles_give_what_simbench_computes():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--1-sw")
    scenario = one_hub(
        {"load": demand(0)},
        2,
        price=1,
        hub={"bus": 3},
        grid={"net": net, "profiles": True},
        dispatch={"network": "ignore"},
    )
    results = hub_mosaik.plan(scenario | {"time": period(2, 15, "2016-02-01 11:00")})
    row = 31 * 96 + 12 * 4 + 1  # 11:15 UTC is 12:15 in the profiles
    for (table, key), values in simbench.get_absolute_values(
        net, profiles_instead_of_study_cases=True
    ).items():
        if len(values.columns):
            net[table][key] = values.iloc[row]
    net.load[net.load.filter(like="const_").columns] = 0.0
    pandapower.runpp(net, numba=False)
    assert results.series["grid.slack_kw"].iloc[1] == pytest.approx(
        1000 * net.res_ext_grid.p_mw.sum(), abs=1e-3
    )


def test_a_limit_is_kept_and_used_where_two_slacks_share_the_load():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 20)
    for slack, length_km in ((0, 1), (1, 9)):
        pandapower.create_ext_grid(net, slack, slack_weight=0.5)
        pandapower.create_line(net, slack, 2, length_km, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pandapower.set_user_pf_options(net, distributed_slack=True)
    devices = {
        "works": demand(9000),
        "diesel": {"type": "generator", "carrier": "electricity", "cost": 2, "max_kw": 9000},
    }
    grid = {"net": net, "limits": {"max_loading_percent": 60}}
    results = hub_mosaik.run(one_hub(devices, 1, price=1, hub={"bus": 2}, grid=grid))
    ((_, solved),) = replay_in_pandapower(net, results, {"home": 2}, [0])
    assert solved.res_line.loading_percent.max() == pytest.approx(60, abs=0.1)


def test_a_backlog_that_each_round_would_only_move_on_still_keeps_the_line():
    line = {"from": "source", "to": "end", "r_ohm": 0.01, "x_ohm": 0.005, "max_ka": 0.02 / 0.4 / 3**0.5}
    grid = {"buses": {"source": {"vn_kv": 0.4, "vm_pu": 1.0}, "end": {"vn_kv": 0.4}}, "lines": {"weak": line}}
    devices = {"base": demand(10), "works": {"type": "shiftable_demand", "power_kw": 8, "max_delay": "48h"}}
    scenario = one_hub(devices, 168, price=np.linspace(0.4, 0.1, 168), hub={"bus": "end"}, grid=grid)
    results = hub_mosaik.plan(scenario)
    assert results.series["home.exchange.electricity_kw"].max() == pytest.approx(20, abs=0.05)
    assert not warnings_of(results, "unsettled")


def alike_homes(count, rating_kw, **dispatch):
    """Each has 11 kWh to take within two hours, over 0.3 Ω of its own and one line for all."""
    homes, lines = [f"home{at}" for at in range(count)], {}
    buses = {name: {"vn_kv": 0.4} for name in ("street", *homes)} | {"source": {"vn_kv": 0.4, "vm_pu": 1.0}}
    for home in homes:
        lines[home] = {"from": "street", "to": home, "r_ohm": 0.3, "x_ohm": 1e-6, "max_ka": 1}
    max_ka = rating_kw / 400 / 3**0.5
    lines["main"] = {"from": "source", "to": "street", "r_ohm": 1e-6, "x_ohm": 1e-6, "max_ka": max_ka}
    washing = {"type": "shiftable_demand", "power_kw": [11, 0], "max_delay": "1h"}
    scenario = one_hub({}, 2, price=[0.1, 0.2], grid={"buses": buses, "lines": lines}, dispatch=dispatch)
    return scenario | {"hubs": {home: {"bus": home, "devices": {"washing": washing}} for home in homes}}


def test_many_alike_hubs_behind_one_line_settle_near_the_even_split():
    """Losses make every uneven split a little worse, so tangents alone would take many rounds."""
    results = hub_mosaik.plan(alike_homes(40, 280))
    assert not warnings_of(results, "unsettled")
    assert results.summary["violations"]["loading_steps"] == 0
    # Split evenly, each line takes in 7 kW, and loses R·P²/V² of it.
    cheap_kwh = 280 - 40 * 0.3 * 7000**2 / 400**2 / 1000
    least = 0.1 * cheap_kwh + 0.2 * (440 - cheap_kwh)
    above = results.summary["cost"]["total"] / least - 1
    assert -2e-4 < above <= results.summary["dispatch"]["max_gap"] < 0.01


def test_shiftable_demand_is_shed_where_the_plan_sheds_it_and_that_is_no_gap():
    summary = hub_mosaik.plan(alike_homes(40, 160, shed=True)).summary
    assert summary["violations"]["loading_steps"] == 0
    served_kw = 160 - 40 * 0.3 * 4000**2 / 400**2 / 1000
    assert summary["unserved_kwh"] == pytest.approx(440 - 2 * served_kw, abs=0.02 * 2 * served_kw)
    assert summary["dispatch"]["max_gap"] < 0.01
