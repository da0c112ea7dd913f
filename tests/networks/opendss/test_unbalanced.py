"""Unbalanced grids, against OpenDSS on the same file."""

import numpy as np
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.networks.opendss.circuit import Circuit
from hub_mosaik.networks.opendss.engine import new_engine
from hub_mosaik.networks.opendss.flow import UnbalancedFlow
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.diagrams import diagram, network_columns
from hub_mosaik.results.report.digest import Digest

import lv_feeder
from support import column, demand, one_hub, problems, total, warnings_of, world

DIESEL = {"type": "generator", "cost": 1}
REGULATOR = "New RegControl.r transformer=t winding=2 vreg=120 band=1 ptratio=1.925 bus=end.1"
CAPACITOR = (
    "New Capacitor.c bus1=end kv=0.4 kvar=20",
    "New CapControl.c element=line.main capacitor=c type=current ctratio=1 onsetting=60 offsetting=35",
)
FOUR_WIRES = (
    "New Line.four phases=4 bus1=end.1.2.3.0 bus2=far.1.2.3.4 r1=0.1 x1=0.02 r0=0.1 x0=0.02 c1=0 c0=0",
)


def on_street(path, devices, steps, limits=(), hub=(), grid=(), **sections):
    grid = {"opendss": path, "limits": dict(limits), **dict(grid)}
    return one_hub(devices, steps, hub={"bus": "End", **dict(hub)}, grid=grid, **{"price": 0.1} | sections)


def theirs(path, *lines):
    engine = new_engine()
    for line in (f'Redirect "{path}"', *lines, "Solve tolerance=1e-9 maxiterations=99"):
        engine.Text.Command(line)
    return engine


def hub_load(bus, kw):
    kind = "phases=1 kv=0.23" if "." in bus else "phases=3 kv=0.4"
    return f"New Load.hub bus1={bus} {kind} kw={kw} kvar=0 vminpu=0.5 vmaxpu=1.5"


def assert_voltages(row, engine):
    ours = [row[f"grid.bus.{node}.vm_pu"] for node in engine.Circuit.AllNodeNames()]
    assert ours == pytest.approx(engine.Circuit.AllBusMagPu(), abs=1e-7)


@pytest.mark.parametrize("phase", [None, 1, 3])
def test_results_are_those_of_opendss(street, phase):
    row = hub_mosaik.run(on_street(street(), {"load": demand(12)}, 1, hub={"phase": phase})).series.iloc[0]
    engine = theirs(street(), hub_load(f"end.{phase}" if phase else "end", 12))
    assert_voltages(row, engine)
    assert row["grid.slack_kw"] == pytest.approx(-engine.Circuit.TotalPower()[0], abs=1e-4)
    engine.Circuit.SetActiveBus("end")
    _, positive, negative = engine.Bus.SeqVoltages()
    assert row["grid.bus.end.unbalance_percent"] == pytest.approx(100 * negative / positive, abs=1e-4)
    engine.Circuit.SetActiveElement("line.main")
    currents_a = np.array(engine.CktElement.CurrentsMagAng()[:6:2])
    for name, rated_a in (("line.main", 140), ("trafo.t", 250 / 0.4 / 3**0.5)):
        ours = [row[f"grid.{name}.{one}.loading_percent"] for one in (1, 2, 3)]
        assert ours == pytest.approx(100 * currents_a / rated_a, abs=1e-3)


def test_a_hub_on_four_wires_lies_between_its_phase_and_the_neutral(street):
    path = street(*FOUR_WIRES)
    row = hub_mosaik.run(on_street(path, {"load": demand(5)}, 1, hub={"bus": "far", "phase": 2})).series.iloc[
        0
    ]
    engine = theirs(path, hub_load("far.2.4", 5))
    engine.Circuit.SetActiveBus("far")
    volts = np.array(engine.Bus.Voltages()).view(complex)
    assert row["grid.bus.far.2.vm_pu"] == pytest.approx(abs(volts[1] - volts[3]) / (400 / 3**0.5), abs=1e-7)
    assert row["grid.line.four.4.loading_percent"] == pytest.approx(
        row["grid.line.four.2.loading_percent"], abs=1e-3
    )


def test_sensitivities_agree_with_finite_differences(street):
    flow = UnbalancedFlow(Circuit(street("Edit Load.old model=2", *FOUR_WIRES)))
    load_mva = np.zeros(len(flow.position), dtype=complex)
    for place, kva in ((("end", 1), 9 + 2j), (("shed", None), -4), (("far", None), 6 + 1j), (("far", 3), 2)):
        load_mva[flow.position[place]] = kva / 1000
    base = flow.evaluate(load_mva[None])[0]
    outputs = np.flatnonzero(np.abs(base) > 0.05)
    slopes = flow.sensitivities(load_mva, outputs.tolist()).toarray()
    for at in (flow.position[place] for place in (("end", 1), ("far", 2), ("low", None))):
        for direction, ours in ((1, slopes[:, at].real), (1j, slopes[:, at].imag)):
            change = 1e-5 * direction * (np.arange(len(load_mva)) == at)
            above, below = flow.evaluate(np.array([load_mva + change, load_mva - change]))[:, outputs]
            assert ours == pytest.approx(
                (above - below) / 2e-5, rel=2e-3, abs=2e-3 * (1 + base[outputs].max() * 10)
            )
            is_voltage = np.char.endswith(np.array(flow.columns)[outputs], "vm_pu")
            assert ours[is_voltage] == pytest.approx(((above - below) / 2e-5)[is_voltage], rel=2e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("limits", "result", "limit", "tolerance"),
    [
        ({"min_vm_pu": 0.95}, "grid.bus.end.1.vm_pu", 0.95, 1e-4),
        ({"max_vm_pu": 1.01}, "grid.bus.shed.2.vm_pu", 1.01, 1e-4),
        ({"max_loading_percent": 20}, "grid.line.main.1.loading_percent", 20, 0.1),
        ({"max_unbalance_percent": 0.7}, "grid.bus.end.unbalance_percent", 0.7, 0.01),
    ],
)
def test_the_dispatcher_goes_up_to_each_kind_of_limit(street, limits, result, limit, tolerance):
    scenario = on_street(street(), {"load": demand(12), "diesel": DIESEL}, 2, limits, {"phase": 1})
    ignored = hub_mosaik.run(scenario | {"dispatch": {"network": "ignore"}})
    assert sum(ignored.summary["violations"].values()) == 2
    results = hub_mosaik.run(scenario)
    assert results.series[result].tolist() == pytest.approx([limit] * 2, abs=tolerance)
    assert results.summary["warnings"] == []
    assert results.summary["binding"]


def test_a_meter_at_the_slack_is_planned_with_the_losses(street):
    power = {"carrier": "electricity", "buy_price": 1, "meter": "slack"}
    scenario = on_street(street(), {"load": demand(9)}, 3, hub={"phase": 1}, supplies={"power": power})
    results = hub_mosaik.run(scenario | {"dispatch": {"horizon": "1h"}})
    expected = -3 * theirs(street(), hub_load("end.1", 9)).Circuit.TotalPower()[0]
    assert total(results) == pytest.approx(expected, abs=1e-4)
    assert results.summary["dispatch"]["planned_cost"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("controls", [[REGULATOR], CAPACITOR], ids=["regulator", "capacitor"])
def test_controls_go_on_from_step_to_step_whatever_the_dispatcher_tries(street, controls):
    path, loads_kw = street(*controls), [20, 60, 30, 2, 20]
    scenario = on_street(path, {"load": demand(loads_kw)}, 5, {"min_vm_pu": 0.85}, dispatch={"horizon": "2h"})
    for results in (hub_mosaik.run(scenario), hub_mosaik.plan(scenario)):
        engine = theirs(path, hub_load("end", loads_kw[0]))
        for kw, (_, row) in zip(loads_kw, results.series.iterrows(), strict=True):
            engine.Text.Command(f"Edit Load.hub kw={kw} kvar=0")
            engine.Solution.Solve()
            assert_voltages(row, engine)
    flow = UnbalancedFlow(Circuit(path))
    light, heavy = (np.eye(len(flow.position))[[flow.position["end", None]]] * mw + 0j for mw in (0.02, 0.06))
    flow.evaluate(0 * light)
    before, state = flow.evaluate(light), flow.state
    flow.evaluate(heavy)
    assert flow.state != state
    flow.state = state
    assert flow.evaluate(light) == pytest.approx(before, abs=1e-5)


def test_a_step_that_diverges_is_flagged_and_spoils_no_other(street):
    results = hub_mosaik.run(on_street(street(), {"load": demand([9, 900, 9])}, 3), dispatch=False)
    assert [1, 0, 1] == column(results, "grid.converged")
    assert results.summary["violations"]["diverged_steps"] == 1
    first, failed, last = results.series["grid.bus.end.1.vm_pu"]
    assert (np.isnan(failed), last) == (True, pytest.approx(first, abs=1e-8))
    shed = hub_mosaik.run(on_street(street(), {"load": demand(900), "diesel": DIESEL}, 1))
    assert shed.summary["warnings"] == []


def test_the_circuits_own_loads_follow_scales_series_and_shapes(street):
    path = street("New Loadshape.s npts=4 interval=0.5 mult=[1 2 0.5 0.5]", "Edit Load.old daily=s")
    kvar = 4 * np.tan(np.arccos(0.95))
    for grid, powers in (
        ({}, [(4, kvar)] * 2),
        ({"load_scale": [0.5, 2]}, [(2, kvar / 2), (8, 2 * kvar)]),
        ({"loads": {"OLD": {"p_kw": [1, 3]}}}, [(1, kvar), (3, kvar)]),
        ({"profiles": True}, [(6, 1.5 * kvar), (2, kvar / 2)]),
    ):
        results = hub_mosaik.run(on_street(path, {"load": demand(0)}, 2, grid=grid))
        assert bool(results.summary["notes"]) == (not grid or "load_scale" in grid)
        for (kw, own_kvar), (_, row) in zip(powers, results.series.iterrows(), strict=True):
            assert_voltages(row, theirs(path, f"Edit Load.old kw={kw} kvar={own_kvar}"))


@pytest.mark.parametrize(
    ("hub", "message"),
    [
        ({"bus": "ent"}, "the circuit has no bus 'ent'; did you mean 'end'"),
        ({"bus": "end.1"}, "give the phase as `phase`"),
        ({"bus": "shed", "phase": 1}, "bus 'shed' has no phase 1; it has 2"),
        ({"bus": "shed"}, "no source reaches bus 'shed'"),
        ({"phase": 4}, "hubs.home.phase: must be less than or equal to 3"),
    ],
)
def test_a_hub_needs_a_live_bus_and_phase(street, hub, message):
    assert message in problems(on_street(street("Open Line.spur 1"), {"load": demand(1)}, 1, hub=hub))[0]


def test_the_simulator_alone_takes_loads_by_phase(street):
    with world() as stage:
        parts = stage.start("OpenDssSim", step_size=3600).Grid(opendss=str(street())).children_dict
        source, probe = stage.start("Probe", send={"mw": [0.006]}).Probe(), stage.start("Probe")
        stage.connect(source, parts["Bus-end"], ("mw", "P_load_1[MW]"))
        stage.connect(parts["Bus-end"], entity := probe.Probe(), "Vm_1[pu]")
        stage.connect(parts["Line-main"], entity, "loading[%]", "loading_1[%]")
        stage.run(3600, print_progress=False)
        got = probe.received()
    assert got["Vm_1[pu]"] == [pytest.approx(theirs(street(), hub_load("end.1", 6)).Circuit.AllBusMagPu()[6])]
    assert (
        got["loading[%]"]
        == got["loading_1[%]"]
        == [pytest.approx(100 * 6000 / 230.94 / got["Vm_1[pu]"][0] / 140, rel=1e-4)]
    )


def test_it_runs_in_a_sweep_with_its_includes_and_has_a_report(street, tmp_path):
    street()
    (tmp_path / "master.dss").write_text("Redirect street.dss")
    scenario = on_street(tmp_path / "master.dss", {"load": demand(25)}, 2, hub={"phase": 1})
    results = hub_mosaik.run(scenario, tmp_path / "out")
    assert warnings_of(results, "unbalance")[0]["place"] == "grid.bus.end"
    hub_mosaik.write_report(tmp_path / "out", tmp_path / "report.html")
    traces = {trace.name: trace for trace in hub_mosaik.plot(results, "grid").data}
    assert traces["lowest of phase 1"].y[0] == pytest.approx(
        results.series["grid.bus.end.1.vm_pu"].iloc[0], abs=1e-4
    )
    drawn = diagram("grid", reader := Reader(results), Digest(reader, [], 10, network_columns(reader)))
    worst = results.series.filter(like="line.main").to_numpy().max()
    assert f"line main<br>up to {worst:.1f} %" in str(drawn)
    table = hub_mosaik.sweep(scenario, {"hubs.home.phase": [1, 2]}, tmp_path / "sweep", workers=1)
    assert table["cost.total"].tolist() == pytest.approx([5, 5])
    street("Edit Load.old kw=5")
    with pytest.raises(hub_mosaik.ResultsError, match="have changed: grid"):
        hub_mosaik.run(scenario, tmp_path / "out", resume=True)


def test_the_european_feeder_gives_the_stored_voltages(shared, tmp_path):
    homes = lv_feeder.homes(shared, tmp_path)
    results = hub_mosaik.run(lv_feeder.scenario(tmp_path, homes, [0, 565, 1439], 1), dispatch=False)
    stored = pd.read_csv(
        shared / "data/lv_feeder/opendss_voltages.csv", dtype={"bus.phase": str}, index_col=0
    )
    ours = results.series[[f"grid.bus.{node}.vm_pu" for node in stored.index]].to_numpy()
    assert np.abs(ours - stored.to_numpy().T).max() < 1e-5
    assert results.series["grid.slack_kw"].iloc[1] == pytest.approx(57.358 + 2.050, abs=2e-3)


def test_batteries_on_the_european_feeder_keep_each_phases_limits(shared, tmp_path):
    homes = lv_feeder.homes(shared, tmp_path)
    ignored, kept = (
        lv_feeder.replay(
            tmp_path, homes, hub_mosaik.run(lv_feeder.with_batteries(tmp_path, homes, network=network))
        )
        for network in ("ignore", "respect")
    )
    assert ignored[0] < 0.96 or ignored[1] > 1.11
    assert np.less(np.subtract(kept, (0.97, 1.1, 2, 100)) * (-1, 1, 1, 1), (1e-4, 1e-4, 0.01, 0.1)).all()


DELTA = (
    "New Transformer.d buses=[sourcebus d] conns=[delta delta] kvs=[11 0.4] kvas=[250 250] xhl=4",
    "New Line.d bus1=d bus2=works linecode=cable length=0.3 units=km",
)


@pytest.mark.parametrize(
    ("phase", "load"), [(None, "phases=3 bus1=works"), (3, "phases=1 bus1=works.3.1")], ids=["all", "one"]
)
def test_with_no_star_point_hubs_and_voltages_lie_between_phases(street, phase, load):
    path, hub = street(*DELTA), {"bus": "works", "phase": phase}
    scenario = on_street(path, {"load": demand(60), "diesel": DIESEL}, 1, {"min_vm_pu": 0.97}, hub)
    row = hub_mosaik.run(scenario).series.iloc[0]
    kw = row["home.exchange.electricity_kw"]
    engine = theirs(path, f"New Load.hub {load} conn=delta kv=0.4 kw={kw} kvar=0 vminpu=0.5")
    engine.Circuit.SetActiveBus("works")
    expected = np.abs(np.array(engine.Bus.VLL()).view(complex)) / 400
    assert [row[f"grid.bus.works.{one}.vm_pu"] for one in (1, 2, 3)] == pytest.approx(expected, abs=1e-6)
    assert expected.min() == pytest.approx(0.97, abs=1e-4)


@pytest.mark.parametrize(
    ("lines", "same"),
    [
        (["Set Year=10"], None),
        ([f"{REGULATOR} vreg=124", "Solve", "Set ControlMode=OFF"], None),
        ([f"{REGULATOR} vreg=124", "Set ControlMode=time"], [f"{REGULATOR} vreg=124"]),
        (
            [f"{REGULATOR} vreg=128 maxtapchange=1", "Set maxcontroliter=3"],
            [f"{REGULATOR} vreg=128 maxtapchange=1", "Set maxcontroliter=50"],
        ),
        (["Select Load.old", "~ kw=9", "Interpolate"], ["Edit Load.old kw=9"]),
        (["New Fuse.f monitoredobj=line.spur ratedcurrent=60 action=close"], []),
    ],
    ids=["growth", "frozen taps", "delays", "slow regulator", "select", "fuse"],
)
def test_a_files_settings_act_on_the_circuit_and_not_on_the_hubs(street, lines, same):
    row = hub_mosaik.run(on_street(street(*lines), {"load": demand(12)}, 1), dispatch=False).series.iloc[0]
    flat = "New Growthshape.flat npts=1 year=[0] mult=[1]"
    path = street(*(lines if same is None else same), name="same.dss")
    assert_voltages(row, theirs(path, flat, hub_load("end", 12) + " growth=flat"))


@pytest.mark.parametrize(
    "line",
    [
        "New Fuse.f monitoredobj=line.spur ratedcurrent=60 action=open",
        "New SwtControl.s switchedobj=line.spur switchedterm=1 normal=closed action=open",
    ],
)
def test_what_a_control_has_opened_is_dead(street, line):
    scenario = on_street(street(line), {"load": demand(1)}, 1, hub={"bus": "shed"})
    assert "no source reaches" in problems(scenario)[0]
