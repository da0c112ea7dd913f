"""Another simulator as the grid."""

import math

import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.scenarios import with_pypower

from support import THEIRS, column, demand, feeder, one_hub, total, warnings_of, world

POWERS = {"p_kw": ("P_load[MW]", lambda kw: kw / 1000), "q_kvar": ("Q_load[MVar]", lambda kvar: kvar / 1000)}


def test_feedback_keeps_the_limit_on_pypowers_weaker_line(tmp_path):
    results = with_pypower.simulate(tmp_path)
    voltages_pu = results.series["grid.bus.1.vm_pu"]
    assert ((voltages_pu - 0.95).abs() < 1e-3).sum() >= 6
    assert voltages_pu.min() > 0.95 - 1e-3
    assert results.summary["not_checked"] == {}
    apparent_kva = results.series["farm.exchange.electricity_kw"] / 0.95
    expected = 100 * apparent_kva / (3**0.5 * 0.4 * voltages_pu) / 140
    assert results.series["grid.line.0.loading_percent"].to_numpy() == pytest.approx(expected, abs=1e-3)

    believed = hub_mosaik.run(with_pypower.SCENARIO).series["grid.bus.1.vm_pu"].min()
    assert 1 - with_pypower.WEAKER * (1 - believed) < 0.95 - 9e-3


def scenario(**keys):
    power = {"carrier": "electricity", "buy_price": 1, "meter": "slack"}
    hub = {"bus": "end", "power_factor": 0.9}
    found = one_hub(
        {"load": demand([10, 40])}, 2, hub=hub, grid={"net": feeder()} | keys, supplies={"p": power}
    )
    found["hubs"]["next"] = {"bus": "end", "devices": {"load": demand(15)}}
    return found


@pytest.mark.parametrize("cache", [True, False])
def test_readings_are_recorded_checked_and_billed_as_our_own(tmp_path, cache):
    data = scenario(limits={"min_vm_pu": 0.95})
    with world({"Grid": THEIRS}, cache=cache) as stage:
        system = hub_mosaik.add_system(stage, data, tmp_path, grid=False)
        parts = stage.start("Grid", step_size=3600).Grid(net=feeder()).children_dict
        system.attach("grid.bus.end", parts["Bus-2"], send=POWERS, receive={"vm_pu": "Vm[pu]"})
        system.attach("grid.line.0", parts["Line-0"], receive={"loading_percent": "loading[%]"})
        system.attach("grid", parts["ExternalGrid-0"], receive={"slack_kw": ("P[MW]", lambda mw: 1000 * mw)})
        stage.run(system.until, print_progress=False)
    found, ours = hub_mosaik.load_results(tmp_path), hub_mosaik.run(data)
    columns = ["grid.bus.2.vm_pu", "grid.line.0.loading_percent", "grid.slack_kw"]
    pd.testing.assert_frame_equal(found.series[columns], ours.series[columns], rtol=1e-6)
    assert total(found) == pytest.approx(total(ours))
    assert found.summary["violations"] == ours.summary["violations"]
    assert found.summary["violations"]["voltage_steps"] == 1
    assert found.summary["not_checked"] == {
        "voltage": ["grid.bus.0", "grid.bus.1"],
        "loading": ["grid.trafo.0"],
    }
    assert "lowest bus" in {trace.name for trace in hub_mosaik.plot(found, "grid").data}


def read(out, voltages, data=None, place="grid.bus.2"):
    data = data or one_hub({"load": demand(6)}, 2, price=1, hub={"bus": "end"}, grid={"net": feeder()})
    with world() as stage:
        system = hub_mosaik.add_system(stage, data, out, grid=False)
        probe = stage.start("Probe", send={"v": voltages})
        system.attach(place, probe.Probe(), send={"p_kw": "p"}, receive={"vm_pu": "v"})
        stage.run(system.until, print_progress=False)
        return hub_mosaik.load_results(out), probe.received()


def test_nan_is_a_divergence_and_a_wrong_unit_an_error(tmp_path):
    results, _ = read(tmp_path / "nan", [math.nan, 1.0])
    assert warnings_of(results, "diverged")[0]["steps"] == 1
    with pytest.raises(hub_mosaik.RunError, match=r"01:00.*grid.bus.2.vm_pu from Probe-0.Probe is 230"):
        read(tmp_path / "volts", [1.0, 230.0])


def test_a_phase_is_sent_its_share_of_the_hubs(tmp_path, street):
    data = one_hub({"load": demand(6)}, 1, price=1, hub={"bus": "end"}, grid={"opendss": street()})
    data["hubs"] |= {
        f"on{phase}": {"bus": "end", "phase": phase, "devices": {"load": demand(4)}} for phase in (1, 2)
    }
    results, sent = read(tmp_path / "out", [0.97], data, "grid.bus.end.2")
    assert sum(sent["p"]) == pytest.approx(6 / 3 + 4)
    assert [0.97] == column(results, "grid.bus.end.2.vm_pu")


@pytest.mark.parametrize(
    ("place", "grid", "message"),
    [
        ("grid.bus.ent", False, "did you mean 'end'"),
        ("grid.lines.0", False, "did you mean 'line'"),
        ("grid.line.0", False, "receive.vm_pu: unknown key"),
        ("grid.bus.end", True, "pass grid=False"),
    ],
)
def test_a_wrong_place_fails_when_connecting(place, grid, message):
    with world() as stage:
        system = hub_mosaik.add_system(stage, scenario(), grid=grid)
        with pytest.raises(hub_mosaik.ScenarioError, match=message):
            system.attach(place, stage.start("Probe", send={"v": []}).Probe(), receive={"vm_pu": "v"})


def test_the_values_that_a_slower_grid_holds_are_not_fed_back_again(tmp_path):
    """The plant is the model, so feedback must change nothing."""
    devices = {"load": demand([5, 90, 90, 90]), "diesel": {"type": "generator", "cost": 1}}
    grid = {"net": feeder(), "limits": {"min_vm_pu": 0.95}}
    data = one_hub(devices, 4, price=0.1, hub={"bus": "end"}, grid=grid, dispatch={"horizon": "1h"})
    with world({"Grid": THEIRS}) as stage:
        system = hub_mosaik.add_system(stage, data, tmp_path, grid=False)
        parts = stage.start("Grid", step_size=7200).Grid(net=feeder()).children_dict
        system.attach("grid.bus.end", parts["Bus-2"], send=POWERS, receive={"vm_pu": "Vm[pu]"})
        stage.run(system.until, print_progress=False)
    found = hub_mosaik.load_results(tmp_path).series["grid.bus.2.vm_pu"]
    assert found.iloc[2] == pytest.approx(0.95, abs=1e-4)
