import copy
import math

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.networks.power.power_flow import PowerFlow

from support import (
    THEIRS,
    assert_grid_agrees,
    column,
    demand,
    feeder,
    one_hub,
    period,
    problems,
    total,
    warnings_of,
    world,
)


def on_feeder(power_kw, net=None, **grid):
    return one_hub(
        {"load": demand(power_kw)},
        len(power_kw),
        price=1,
        hub={"bus": "end", "power_factor": 0.9},
        grid={"net": feeder() if net is None else net, **grid},
        dispatch={"network": "ignore"},
    )


def with_dead_parts():
    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    net.line.loc[4, "in_service"] = False
    pandapower.create_bus(net, 20, in_service=False, index=77)
    return net


def with_voltage_dependent_load():
    net = feeder()
    net.load.loc[0, net.load.filter(like="const_z").columns] = 60.0
    return net


@pytest.mark.parametrize(
    "build",
    [
        pandapower.networks.create_cigre_network_lv,
        pandapower.networks.case33bw,
        pandapower.networks.case14,
        pandapower.networks.example_multivoltage,
        pandapower.networks.mv_oberrhein,
        with_dead_parts,
    ],
)
def test_any_net_gives_what_runpp_gives(build):
    net = build()
    load_mva = np.random.default_rng(1).uniform(-1e-3, 2e-3, (len(net.bus), 2)) @ [1, 1j]
    flow = PowerFlow(copy.deepcopy(net))
    flow.solve(load_mva)
    pandapower.create_sgens(net, net.bus.index, -load_mva.real, q_mvar=-load_mva.imag)
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9)
    for table, key in [
        ("bus", "vm_pu"),
        ("bus", "va_degree"),
        ("trafo3w", "loading_percent"),
        ("line", "i_ka"),
        ("line", "loading_percent"),
        ("trafo", "loading_percent"),
        ("ext_grid", "p_mw"),
    ]:
        np.testing.assert_allclose(flow.result(table, key), net[f"res_{table}"][key], rtol=1e-6, atol=1e-6)


def test_a_run_agrees_with_runpp_and_leaves_the_users_net_alone():
    net = feeder()
    results = hub_mosaik.run(on_feeder([0, 20, 45], net, load_scale=2))
    assert all(net[table].equals(feeder()[table]) for table in ("load", "sgen", "res_bus"))
    net.load.scaling = 2.0
    assert_grid_agrees(net, results, {"home": 2}, range(3), power_factor=0.9)


@pytest.mark.parametrize("solve", [hub_mosaik.plan, hub_mosaik.run])
def test_a_diverged_step_is_flagged_and_empty_and_the_next_is_right(solve):
    results = solve(on_feeder([10, 5000, 10]))
    voltages = results.series["grid.bus.2.vm_pu"].tolist()
    assert math.isnan(voltages[1])
    assert voltages[2] == pytest.approx(voltages[0], abs=1e-9)
    assert [1, 0, 1] == column(results, "grid.converged")
    assert results.summary["violations"]["diverged_steps"] == 1
    assert warnings_of(results, "diverged")[0]["first"] == "2024-01-01T01:00+00:00"


def test_limits_come_from_the_scenario_then_the_grid_then_the_defaults():
    net = feeder()
    assert hub_mosaik.run(on_feeder([30], net)).summary["warnings"] == []
    net.bus["min_vm_pu"] = [np.nan, np.nan, 0.99]
    assert [w["place"] for w in hub_mosaik.run(on_feeder([30], net)).summary["warnings"]] == ["grid.bus.2"]
    results = hub_mosaik.run(on_feeder([30], net, limits={"min_vm_pu": 0.9, "max_loading_percent": 10}))
    assert [w["place"] for w in results.summary["warnings"]] == ["grid.line.0", "grid.trafo.0"]


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_grid_files_with_empty_voltage_shares_converge(tmp_path, suffix):
    net = feeder()
    net.load[net.load.filter(like="const_").columns] = np.nan
    (pandapower.to_json if suffix == "json" else pandapower.to_excel)(net, str(tmp_path / f"grid.{suffix}"))
    results = hub_mosaik.plan(on_feeder([10]) | {"grid": {"file": str(tmp_path / f"grid.{suffix}")}})
    assert_grid_agrees(feeder(), results, {"home": 2}, [0], power_factor=0.9)


def observe(config, loads_mw, switch_off=(), outputs=None):
    outputs = outputs or {
        "Bus-2": ["Vm[pu]", "Va[deg]", "P[MW]", "Q[MVar]"],
        "Line-0": ["I[kA]", "loading[%]"],
        "Load-0": ["P[MW]"],
        "ExternalGrid-0": ["P[MW]", "Q[MVar]"],
    }
    send = {
        "P_load[MW]": loads_mw,
        "Q_load[MVar]": [0.002] * 2,
        "P_gen[MW]": [0.001] * 2,
        "Q_gen[MVar]": [0.0005] * 2,
    }
    with world({"Grid": config}) as stage:
        simulator = stage.start("Grid", step_size=3600)
        elements = simulator.Grid(net=feeder()).children_dict
        simulator.disable_elements(list(switch_off))
        for _ in range(2):
            stage.connect(stage.start("Probe", send=send).Probe(), elements["Bus-2"], *send)
        probe = stage.start("Probe")
        sink = probe.Probe()
        for eid, attributes in outputs.items():
            stage.connect(elements[eid], sink, *((key, f"{eid} {key}") for key in attributes))
        stage.run(7200, print_progress=False)
        return probe.received()


@pytest.mark.parametrize("switch_off", [(), ("Load-0",)])
def test_it_answers_as_mosaik_pandapower_2_does(switch_off):
    ours, theirs = (
        observe(config, [0.01, 0.02], switch_off) for config in (hub_mosaik.SIM_CONFIG["GridSim"], THEIRS)
    )
    assert ours == {key: pytest.approx(values, abs=1e-5) for key, values in theirs.items()}
    assert {type(value) for values in ours.values() for value in values} == {float}


def test_alone_it_warns_of_a_divergence_that_nobody_records():
    with pytest.warns(UserWarning, match="diverged at time 0"):
        seen = observe(hub_mosaik.SIM_CONFIG["GridSim"], [5, 0.01], outputs={"Transformer-0": ["loading[%]"]})
    diverged, loading_percent = seen["Transformer-0 loading[%]"]
    assert math.isnan(diverged)
    assert loading_percent == pytest.approx(100 * 0.0235 / 0.25, rel=0.03)


def test_mosaik_pandapower_2_can_take_its_place(tmp_path):
    with world({"GridSim": THEIRS}) as stage:
        stage.run(hub_mosaik.add_system(stage, on_feeder([10, 20]), tmp_path).until, print_progress=False)
    theirs, ours = hub_mosaik.load_results(tmp_path), hub_mosaik.run(on_feeder([10, 20]))
    assert ours.series["grid.bus.2.vm_pu"].tolist() == column(theirs, "grid.bus.2.vm_pu")
    assert total(ours) == total(theirs)


def test_bad_buses_and_grids_are_named(tmp_path):
    net = feeder()
    pandapower.create_bus(net, 0.4, name="island")
    scenario = on_feeder([1], net)
    scenario["hubs"] = {"a": {"bus": "ennd"}, "b": {"bus": 9}, "c": {"bus": "island"}}
    assert problems(scenario) == [
        "hubs.a.bus: the grid has no bus named 'ennd'; did you mean 'end'?",
        "hubs.b.bus: the grid has no bus with index 9; its indices run from 0 to 3",
        "hubs.c.bus: bus 'island' is out of service, or no slack reaches it",
    ]
    assert "did you mean 'case33bw'" in problems(on_feeder([1]) | {"grid": {"network": "case33"}})[0]
    (tmp_path / "grid.json").write_text('{"bus": 1}')
    assert "no pandapower" in problems(on_feeder([1]) | {"grid": {"file": str(tmp_path / "grid.json")}})[0]


@pytest.mark.parametrize(
    "build", [with_dead_parts, pandapower.networks.case14, pandapower.networks.example_multivoltage]
)
def test_sensitivities_agree_with_finite_differences(build):
    flow = PowerFlow(build())
    load_mva = np.zeros(len(flow.position), dtype=complex)
    base = flow.evaluate(load_mva[None])[0]
    outputs = np.flatnonzero(np.abs(base) > 0.5)  # a loading has a kink at zero
    slopes = flow.sensitivities(load_mva, outputs.tolist()).toarray()
    for bus in (0, len(load_mva) // 2, len(load_mva) - 3):
        for direction, ours in ((1, slopes[:, bus].real), (1j, slopes[:, bus].imag)):
            change = 1e-4 * direction * (np.arange(len(load_mva)) == bus)
            above, below = flow.evaluate(np.array([change, -change]))[:, outputs]
            noise = np.where(outputs < len(load_mva), 1e-6, 2e-2)  # runpp's own tolerance, over the step
            assert (np.abs(ours - (above - below) / 2e-4) <= 2e-3 * np.abs(ours) + noise).all()


def test_a_limit_on_one_bus_leaves_the_others_their_defaults():
    net = feeder()
    pandapower.create_line(net, 1, pandapower.create_bus(net, 0.4, min_vm_pu=0.5), 0.01, "NAYY 4x50 SE")
    (warning,) = warnings_of(hub_mosaik.run(on_feeder([75], net)), "voltage")
    assert (warning["place"], warning["detail"][-12:]) == ("grid.bus.2", "limit of 0.9")


def behind_dc_line(net):
    net.line.in_service = False
    pandapower.create_dcline(net, 1, 2, 0.01, 1, 0, 1, 1)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (behind_dc_line, "hubs.home.bus: bus 'end' is out of service, or no slack reaches it"),
        (lambda net: net.line.update({"max_i_ka": [0.0]}), "grid.net: max_i_ka of line 0 is 0"),
        (lambda net: net.trafo.update({"df": [0.0]}), "grid.net: df of trafo 0 is 0"),
        (lambda net: net.user_pf_options.update(only_v_results=True), "grid.net: its user_pf_options have"),
        (lambda net: net.user_pf_options.update(tdpf=True), "grid.net: pandapower cannot solve the grid"),
    ],
)
def test_a_grid_that_cannot_be_solved_is_refused_by_cause(change, expected):
    change(net := feeder())
    (line,) = problems(on_feeder([1], net))
    assert line.startswith(expected)


def test_what_is_unknown_goes_to_runpp_with_a_note():
    net = feeder()
    net["future_device"] = net.load.copy()
    net.user_pf_options = {"trafo_model": "pi", "future_option": 3}
    (note,) = hub_mosaik.run(on_feeder([1], net)).summary["notes"]
    assert note.endswith("because of: future_device, future_option=3")


def test_a_series_replaces_the_stored_power_and_its_scaling():
    net, expected = feeder(), feeder()
    net.load.scaling = 0.25
    results = hub_mosaik.run(on_feeder([0], net, loads={0: {"p_kw": [7]}}, load_scale=2))
    expected.load[["p_mw", "q_mvar"]] = 2 * 0.007, 2 * 0.25 * 0.001
    assert_grid_agrees(expected, results, {}, [0])


def test_a_store_and_a_generator_follow_their_own_profiles_of_one_name():
    net, expected = feeder(), feeder()
    pandapower.create_sgen(net, 2, 0.02, profile="same")
    pandapower.create_storage(net, 2, 0.01, 1, profile="same")
    shares = {"renewables": 0.5, "storage": -0.2}
    net["profiles"] = {key: pd.DataFrame({"same": [share] * 8}) for key, share in shares.items()}
    results = hub_mosaik.run(on_feeder([0], net, profiles=True) | {"time": period(1, start="2016-01-01")})
    pandapower.create_sgen(expected, 2, 0.02 * 0.5 + 0.01 * 0.2)
    assert_grid_agrees(expected, results, {}, [0])


def test_a_hub_keeps_its_power_beside_a_voltage_dependent_load():
    flow = PowerFlow(with_voltage_dependent_load())
    flow.solve(np.array([0, 0, 0.05 + 0.01j]))
    own_mw = 0.004 * (0.4 + 0.6 * flow.result("bus", "vm_pu")[2] ** 2)
    assert -flow.result("line", "p_to_mw")[0] == pytest.approx(0.05 + own_mw, abs=1e-7)
    assert flow.result("bus", "p_mw")[2] == pytest.approx(0.05 + own_mw, abs=1e-7)


def test_its_children_are_those_of_mosaik_pandapower_2():
    def seen(config):
        with world({"Grid": config}) as stage:
            simulator = stage.start("Grid", step_size=3600)
            children = simulator.Grid(network_function="case5").children
            return {child.eid: child.extra_info for child in children}

    theirs, ours = seen(THEIRS), seen(hub_mosaik.SIM_CONFIG["GridSim"])
    assert "ControlledGen-0" in theirs
    assert all(info.items() <= ours[eid].items() for eid, info in theirs.items())


def test_get_net_has_the_last_steps_results():
    with world() as stage:
        simulator = stage.start("GridSim", step_size=3600)
        bus = simulator.Grid(net=feeder()).children_dict["Bus-2"]
        stage.connect(stage.start("Probe", send={"P_load[MW]": [0.01, 0.03]}).Probe(), bus, "P_load[MW]")
        stage.run(7200, print_progress=False, shutdown=False)
        assert simulator.get_net().res_bus.p_mw[2] == pytest.approx(0.034)
