"""A grid's own controllers, together with the dispatcher, checkpoints, processes and studies."""

import copy
import json
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModelCosphiP
from pandapower.timeseries import DFData

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.power.power_flow import PowerFlow
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.results.checkpoint import remaining_case
from hub_mosaik.results.fingerprint import GRID_CONTROL
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.studies.variants import excerpt
from mosaik_components.hub import GridSim

from support import (
    THEIRS,
    battery,
    column,
    demand,
    feeder,
    one_hub,
    problems,
    run_and_fail_at,
    total,
    warnings_of,
    world,
)

LEAST_PU = 0.985
FAR_END = "grid.bus.2.vm_pu"


@cache
def _substation():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 9, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 1, 0.5)
    return net


def following(net, table, variable, values, **keys):
    control.ConstControl(net, table, variable, 0, "a", DFData(pd.DataFrame({"a": values}, **keys)))
    return net


def tapped(town_mvar):
    """12 Mvar in the town make the tap step up, and it stays there once they are gone."""
    net = following(copy.deepcopy(_substation()), "load", "q_mvar", town_mvar)
    control.DiscreteTapControl(net, 0, 0.975, 1.04)
    return net


def on(net, devices, steps, **sections):
    sections = {"price": 1, "grid": {}, **sections}
    sections["grid"] = {"net": net, "limits": {"min_vm_pu": LEAST_PU}, **sections["grid"]}
    return one_hub(devices or {"works": demand(0)}, steps, hub={"bus": 2}, **sections)


def with_diesel(net, power_kw, **sections):
    """The hub buys all that the voltage allows, and makes the rest itself."""
    diesel = {"type": "generator", "carrier": "electricity", "max_kw": 9000, "cost": 2}
    return on(net, {"works": demand(power_kw), "diesel": diesel}, len(power_kw), **sections)


def far_end_pu(tap, hub_kw, town_mvar=0.0):
    net = copy.deepcopy(_substation())
    net.trafo.tap_pos, net.load.q_mvar = tap, town_mvar
    pp.create_load(net, 2, hub_kw / 1000)
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu[2]


def test_the_dispatcher_plans_from_the_measured_tap_and_not_from_one_that_it_foresees():
    results = hub_mosaik.run(
        with_diesel(tapped([0.0, 12.0, 0.0]), [9000, 0, 9000], dispatch={"horizon": "2h"})
    )
    before_kw, _, after_kw = results.series["home.exchange.electricity_kw"]
    assert far_end_pu(0, before_kw) == pytest.approx(LEAST_PU, abs=1e-4)
    assert far_end_pu(-2, after_kw) >= LEAST_PU
    assert after_kw > 1.2 * before_kw
    assert results.series[FAR_END].iloc[2] == pytest.approx(far_end_pu(-2, after_kw), abs=1e-6)
    assert results.series[FAR_END].iloc[0] == pytest.approx(LEAST_PU, abs=1e-4)


def test_a_plan_is_a_function_of_the_measured_state():
    case = load_case(with_diesel(tapped([0.0] * 2), [9000] * 2, dispatch={"horizon": "1h"}))
    dispatcher = Dispatcher(case)
    for step, tap in enumerate((-1, 0)):
        state = Hubs.initial_state(case) | Measurements(grid_state={"columns": {"trafo.tap_pos": [tap]}})
        diesel_kw = dispatcher.step(step, state)[0].power_kw["home.diesel"]
        assert far_end_pu(tap, 9000 - diesel_kw) == pytest.approx(LEAST_PU, abs=1e-4)


def test_a_resumed_run_keeps_the_tap_and_the_place_in_the_series_also_in_another_process(tmp_path):
    town_mvar = [12.0, 0.0, 0.0, 0.0, 1.0]
    scenario = on(pp.to_json(tapped(town_mvar)), {"works": demand(50)}, 5)
    run_and_fail_at(3, scenario, tmp_path, dispatch=False)
    assert json.loads((tmp_path / "checkpoint.json").read_text())["step"] >= 2
    rest = remaining_case(load_case(scenario), tmp_path, dispatch=False)
    with world({"GridSim": hub_mosaik.CMD_SIM_CONFIG["GridSim"]}) as stage:
        stage.run(hub_mosaik.add_system(stage, rest, tmp_path, dispatch=False).until, print_progress=False)
    resumed = hub_mosaik.load_results(tmp_path)
    assert [far_end_pu(-2, 50, mvar) for mvar in town_mvar] == column(resumed, FAR_END)


def test_a_changed_series_stops_a_resume_unless_the_folder_has_no_digest_of_it(tmp_path):
    first, second = (on(following(feeder(), "load", "p_mw", [0, 0, 0, mw]), {}, 4) for mw in (0.0, 0.01))
    run_and_fail_at(3, first, tmp_path, dispatch=False)
    with pytest.raises(hub_mosaik.ResultsError, match="have changed: the grid's controllers and options"):
        hub_mosaik.run(second, tmp_path, resume=True, dispatch=False)
    inputs = json.loads((tmp_path / "inputs.json").read_text())
    del inputs["digests"][GRID_CONTROL]
    (tmp_path / "inputs.json").write_text(json.dumps(inputs))
    assert len(hub_mosaik.run(first, tmp_path, resume=True, dispatch=False).series) == 4


def test_a_checkpoint_without_the_tap_starts_the_run_again(tmp_path):
    town_mvar = [12.0, 0.0, 0.0, 0.0]
    scenario = on(tapped(town_mvar), {"works": demand(50)}, 4)
    run_and_fail_at(3, scenario, tmp_path, dispatch=False)
    checkpoint = json.loads((tmp_path / "checkpoint.json").read_text())
    del checkpoint["state"]["grid.state"]
    (tmp_path / "checkpoint.json").write_text(json.dumps(checkpoint))
    with pytest.warns(UserWarning, match="starts again from its first step"):
        results = hub_mosaik.run(scenario, tmp_path, resume=True, dispatch=False)
    assert [far_end_pu(-2, 50, mvar) for mvar in town_mvar] == column(results, FAR_END)


def test_each_draw_starts_from_the_stored_tap():
    assert far_end_pu(0, 6000) < LEAST_PU < far_end_pu(-2, 6000)
    works = demand({"values": [6000, 0], "forecast": {"error": 0.001}})
    scenario = on(tapped([0.0, 12.0]), {"works": works}, 2, dispatch={"network": "ignore"})
    assert hub_mosaik.monte_carlo(scenario, 2).coverage[FAR_END].iloc[0] == 0


def test_the_meter_at_the_slack_bills_and_plans_the_grids_own_series():
    net = following(copy.deepcopy(_substation()), "load", "p_mw", [1.0, 9.0])
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "meter": "slack"}}
    results = hub_mosaik.run(on(net, {"works": demand(100)}, 2, supplies=supplies))
    assert total(results) == pytest.approx(1100 + 9100, rel=0.01)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(total(results), rel=1e-4)


def test_the_outlook_sees_a_peak_of_the_grids_own_series_beyond_the_horizon():
    net = following(copy.deepcopy(_substation()), "load", "p_mw", [1.0, 1.0, 1.0, 9.0])
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "meter": "slack", "peak_price_per_kw": 9}}
    store = battery(1500, initial_kwh=0, max_charge_kw=500, max_discharge_kw=1500)
    results = hub_mosaik.run(on(net, {"store": store}, 4, supplies=supplies, dispatch={"horizon": "1h"}))
    assert results.series["home.exchange.electricity_kw"].tolist() == pytest.approx(
        [500] * 3 + [-1500], abs=1
    )


def test_an_excerpt_takes_the_series_from_its_own_first_step():
    case = load_case(
        on(following(feeder(), "load", "p_mw", [0.0, 0.0, 0.02]), {}, 3, grid={"load_scale": 0.5})
    )
    assert hub_mosaik.plan(excerpt(case, 2, 1)).series["grid.slack_kw"].item() == pytest.approx(10.9, abs=0.2)


def test_a_varying_scale_multiplies_a_controllers_series():
    net = following(feeder(), "load", "p_mw", [0.01, 0.02])
    scaled = hub_mosaik.run(on(net, {}, 2, grid={"load_scale": [2, 0.5]}), dispatch=False)
    given = {"loads": {0: {"p_kw": [20, 10], "q_kvar": [2, 0.5]}}}
    plain = hub_mosaik.run(on(feeder(), {}, 2, grid=given), dispatch=False)
    assert plain.series[FAR_END].tolist() == column(scaled, FAR_END)


def test_a_hub_that_a_controller_cuts_off_is_a_violation():
    net = following(feeder(), "line", "in_service", [True, False])
    (warning,) = warnings_of(hub_mosaik.run(on(net, {"works": demand(1)}, 2)), "voltage")
    assert (warning["place"], warning["first"]) == ("grid.bus.2", "2024-01-01T01:00+00:00")
    assert "no slack reaches it" in warning["detail"]


def test_controllers_that_never_settle_are_named():
    net = copy.deepcopy(_substation())
    control.DiscreteTapControl(net, 0, 1.005, 1.006)
    flow = PowerFlow(net)
    flow.solve(np.zeros(3, dtype=complex))
    event = flow.record().events[0]
    assert (event.kind, event.detail.partition(",")[0]) == (
        "diverged",
        "the grid's controllers did not settle",
    )


@pytest.mark.parametrize(
    ("values", "index", "grid", "expected"),
    [
        ([0.0], None, {}, "have 1 rows from 0 to 0, but need one for each step of the run"),
        ([0.0, 0.0], pd.date_range("2024", periods=2, freq="h"), {}, "numbered from 0 to 1"),
        ([0.0, None], None, {}, "the series 'a' of its controller 0 (ConstControl) has no value in row 1"),
        ([0.0, 0.0], None, {"loads": {0: {"p_kw": 1}}}, "(ConstControl) both set p_mw of load 0"),
    ],
)
def test_series_that_do_not_fit_are_refused(values, index, grid, expected):
    (line,) = problems(on(following(feeder(), "load", "p_mw", values, index=index), {}, 2, grid=grid))
    assert expected in line


def test_a_simulator_that_would_not_follow_their_series_is_refused():
    with world({"GridSim": THEIRS}) as stage, pytest.raises(hub_mosaik.ScenarioError, match="controllers"):
        hub_mosaik.add_system(stage, on(tapped([0.0]), {}, 1))


def test_a_simulator_that_may_not_move_the_tap_is_warned_of(tmp_path):
    net = copy.deepcopy(_substation())
    control.DiscreteTapControl(net, 0, 0.95, 1.05)
    with world({"GridSim": THEIRS}) as stage:
        with pytest.warns(UserWarning, match="another simulator may not run them"):
            system = hub_mosaik.add_system(stage, on(net, {"works": demand(50)}, 1), tmp_path)
        stage.run(system.until, print_progress=False)
    assert [far_end_pu(0, 50)] == column(hub_mosaik.load_results(tmp_path), FAR_END)


def test_a_plan_carries_the_tap_from_step_to_step():
    results = hub_mosaik.plan(with_diesel(tapped([12.0, 0.0]), [0, 12000]))
    bought_kw = results.series["home.exchange.electricity_kw"].iloc[1]
    assert far_end_pu(-2, bought_kw) >= LEAST_PU - 1e-4
    assert far_end_pu(0, bought_kw) < LEAST_PU - 0.01


def test_an_inverter_with_no_series_of_its_own_takes_the_scenarios():
    net = copy.deepcopy(_substation())
    pp.create_sgen(net, 2, 0.5, sn_mva=5)
    plain, power_kw = copy.deepcopy(net), [4000, 1000]
    DERController(net, [0], q_model=QModelCosphiP(0.8), damping_coef=1, saturate_sn_mva=3, q_prio=False)
    results = hub_mosaik.run(on(net, {}, 2, grid={"sgens": {0: {"p_kw": power_kw}}}), dispatch=False)
    # First it is capped at 3 MVA, which leaves no room for Q. Then Q is P times pandapower's sin(phi).
    for ours_pu, power_mva in zip(results.series[FAR_END], [(3.0, 0.0), (1.0, 0.6)], strict=True):
        plain.sgen.loc[0, ["p_mw", "q_mvar"]] = power_mva
        pp.runpp(plain, numba=False)
        assert ours_pu == pytest.approx(plain.res_bus.vm_pu[2], abs=1e-6)


def stepped_once(net):
    simulator = GridSim()
    simulator.init("grid")
    simulator.create(1, "Grid", net=net)
    simulator.step(0, {}, 0)
    return simulator


def test_controllers_may_be_exchanged_between_steps():
    simulator = stepped_once(tapped([0.0]))
    simulator.get_net().controller["in_service"] = False
    control.ContinuousTapControl(simulator.get_net(), 0, 1.03)
    simulator.step(900, {}, 900)
    assert simulator.get_data({"Bus-1": ["Vm[pu]"]})["Bus-1"]["Vm[pu]"] == pytest.approx(1.03, abs=1e-3)


def test_a_series_that_ends_before_the_world_does_is_named():
    with pytest.raises(hub_mosaik.RunError, match=r"controller 0 \(ConstControl\) have no row 1"):
        stepped_once(tapped([0.0])).step(900, {}, 900)
