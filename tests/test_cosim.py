"""The traps of mosaik itself."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest

import hub_mosaik

from support import (
    Probe,
    assert_balanced,
    assert_grid_agrees,
    battery,
    column,
    demand,
    feeder,
    one_hub,
    total,
    world,
)

SMALL = one_hub(
    {"load": demand([1, 2, 3, 4]), "store": battery(3, initial_kwh=0)}, 4, price=[0.1, 0.4, 0.2, 0.5]
)
SMALL_COST = 4 * 0.1 + 5 * 0.2 + 1 * 0.5


@pytest.fixture(scope="module")
def community():
    scenario = hub_mosaik.load_scenario("community", {"time.end": "2025-01-21", "dispatch.horizon": "18h"})
    return scenario, hub_mosaik.run(scenario)


def test_community_uses_every_part_and_agrees_with_the_references(community):
    import pandapower.networks

    scenario, results = community
    assert results.summary["warnings"] == []
    assert_balanced(results)
    assert results.series["centre.caes.cooling_kw"].max() > 1
    assert results.series["borehole.field.wall_c"].iloc[-1] < 19.9
    assert results.series["gas.node.north.pressure_bar"].min() < 1.063
    net = pandapower.networks.create_cigre_network_lv()
    net.load.scaling = 0.1
    buses = {name: net.bus.index[net.bus.name == hub.bus][0] for name, hub in scenario.hubs.items()}
    assert_grid_agrees(net, results, buses, range(0, 24, 4))


def test_separate_processes_give_the_same_results(community):
    scenario, local = community
    remote = hub_mosaik.run(scenario, processes=True)
    pd.testing.assert_frame_equal(remote.series, local.series, rtol=0, atol=1e-9)
    assert remote.summary["cost"] == local.summary["cost"]


def children(pid):
    """Command lines by process id."""
    pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return {int(child): Path(f"/proc/{child}/cmdline").read_text() for child in pids}


@pytest.mark.skipif(
    not Path(f"/proc/self/task/{os.getpid()}/children").exists(),
    reason="needs Linux's list of child processes",
)
@pytest.mark.parametrize("victim", ["HubSim", "RecorderSim"])
def test_a_killed_simulator_fails_the_run_visibly(tmp_path, victim):
    (tmp_path / "long.json").write_text(json.dumps(one_hub({"load": demand(1)}, 200_000, price=1)))
    command = [sys.executable, "-m", "hub_mosaik", "run", "long.json", "--out", "out", "--processes"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not (tmp_path / "out/series/part-000000.parquet").exists():
                assert process.poll() is None
                time.sleep(0.1)
            os.kill(
                next(pid for pid, line in children(process.pid).items() if victim in line), signal.SIGKILL
            )
            _, errors = process.communicate(timeout=40)
        finally:
            process.kill()
    assert process.returncode == 1
    assert "results are incomplete" in errors
    assert "Traceback" not in errors
    with pytest.warns(UserWarning, match="holds only"):
        assert hub_mosaik.load_results(tmp_path / "out").summary["status"] == "incomplete"


@pytest.mark.parametrize("processes", [False, True])
def test_an_exception_in_a_simulator_is_never_a_finished_run(tmp_path, processes, capfd):
    sink = {"type": "dump", "carrier": "electricity"}
    scenario = one_hub({"sink": sink}, 4, price=[1, 1, -1, 1], dispatch={"horizon": "1h"})
    with pytest.raises(hub_mosaik.RunError) as caught:
        hub_mosaik.run(scenario, tmp_path, processes=processes)
    assert "profit has no bound" in str(caught.value) + capfd.readouterr().err
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "incomplete"


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("time_resolution", [0.5, 1, 900, 3600])
def test_any_time_resolution_with_or_without_the_cache(tmp_path, time_resolution, cache):
    with world(time_resolution=time_resolution, cache=cache) as stage:
        system = hub_mosaik.add_system(stage, SMALL, tmp_path)
        stage.run(system.until, print_progress=False)
    assert system.until == 4 * 3600 / time_resolution
    assert total(hub_mosaik.load_results(tmp_path)) == pytest.approx(SMALL_COST)


def test_a_resolution_that_does_not_divide_the_step_is_refused():
    with world(time_resolution=7) as stage, pytest.raises(hub_mosaik.ScenarioError, match="time_resolution"):
        hub_mosaik.add_system(stage, SMALL)


def test_a_run_that_is_cut_short_keeps_its_steps_and_is_not_complete(tmp_path):
    with world() as stage:
        stage.run(hub_mosaik.add_system(stage, SMALL, tmp_path).until // 2, print_progress=False)
    with pytest.warns(UserWarning, match="only 2 of 4 steps"):
        assert [3, 1] == column(hub_mosaik.load_results(tmp_path), "home.store.energy_kwh")


def test_bundles_that_were_sent_never_change_afterwards():
    with world() as stage:
        plant = stage.start("HubSim", scenario=SMALL).Hubs()
        source = stage.start("Probe", send={"setpoints": [{"home.store": -1.0}] * 4}).Probe()
        probe = stage.start("Probe")
        stage.connect(source, plant, "setpoints")
        stage.connect(plant, probe.Probe(), "state")
        stage.run(4 * 3600, print_progress=False)
        assert [state["home.store"]["energy_kwh"] for state in probe.received()["state"]] == [1, 2, 3, 3]


def test_the_recorder_keeps_fractions_after_an_integer_zero(tmp_path):
    with world() as stage:
        system = hub_mosaik.add_system(stage, SMALL, tmp_path)
        stage.connect(
            stage.start("Probe", send={"level": [0, 0.5, 0.25, 1]}).Probe(), system.recorder, "level"
        )
        stage.run(system.until, print_progress=False)
    assert [0, 0.5, 0.25, 1] == column(hub_mosaik.load_results(tmp_path), "Probe-0.Probe.level")


def test_run_leaves_the_global_warning_handler_alone_and_prints_nothing(capfd):
    handler = warnings.showwarning
    hub_mosaik.run(SMALL)
    assert warnings.showwarning is handler
    assert capfd.readouterr() == ("", "")


def test_run_works_inside_an_event_loop_as_in_a_notebook():
    async def cell():
        return hub_mosaik.run(SMALL)

    assert total(asyncio.run(cell())) == pytest.approx(SMALL_COST)


class Once(Probe):
    """Sends its values in one step, as events."""

    def init(self, sid, time_resolution=1.0, **params):
        return super().init(sid, time_resolution, **params) | {"type": "event-based"}

    def step(self, time, inputs, max_advance):
        self.index = 0


def test_a_value_that_is_sent_once_holds_in_every_simulator_and_adds_to_those_of_other_sources(tmp_path):
    pipes = {"main": {"from": "source", "to": "end", "k_kw_per_bar": 100}}
    scenario = one_hub(
        {"load": demand(1)},
        3,
        price=1,
        hub={"bus": "end"},
        grid={"net": feeder()},
        gas={"nodes": {"source": {"pressure_bar": 2}, "end": {}}, "pipes": pipes},
    )
    send = {"kw": [4.0], "mw": [0.01], "kg": [20 / 13.1 / 3600]}
    with world({"Once": {"python": f"{__name__}:Once"}}) as stage:
        system = hub_mosaik.add_system(stage, scenario, tmp_path, dispatch=False)
        for time_s in (0, 3600):
            source = stage.start("Once", send=send).Probe()
            stage.set_initial_event(source.sid, time_s)
            stage.connect(source, system.grid["Bus-0"], ("mw", "P_load[MW]"))
            stage.connect(source, system.gas_nodes["end"], ("kg", "mdot_sink[kg/s]"))
            if not time_s:
                stage.connect(source, system.hubs["home"], ("kw", "load.power_kw"))
                stage.connect(source, system.recorder.children[0], ("kw", "extra"))
        stage.run(system.until, print_progress=False)
    results = hub_mosaik.load_results(tmp_path)
    assert [-4, -4, -4] == column(results, "home.load.electricity_kw")
    assert [4, 4, 4] == column(results, "extra")
    assert [20, 40, 40] == column(results, "gas.pipe.main.flow_kw")
    assert results.series["grid.slack_kw"].diff().tolist()[1:] == pytest.approx([10, 0], abs=1e-6)
