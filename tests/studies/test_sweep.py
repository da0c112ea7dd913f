"""Sweeps: their table, their folder, and workers that die."""

import json
import multiprocessing
import os
import shutil

import numpy as np
import pandapower
import pandas as pd
import pytest
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app
from hub_mosaik.studies.sweep import pool
from hub_mosaik.studies.sweep.payload import Job, Packer
from hub_mosaik.studies.sweep.runs import grid, opened
from hub_mosaik.studies.sweep.worker import work

from support import demand, feeder, one_hub

PRICE, LOAD = "supplies.power.buy_price", "hubs.home.devices.load.power_kw"
HOME = one_hub({"load": demand(2)}, 3, price=1)


def sweep(vary, out=None, scenario=HOME, **options):
    return hub_mosaik.sweep(scenario, vary, out, **{"mode": "plan", "workers": 0} | options)


@pytest.fixture
def runs_made(monkeypatch):
    made = []
    monkeypatch.setattr(pool, "work", lambda payload, job: made.append(job.settings) or work(payload, job))
    return made


@pytest.fixture
def on_disk(tmp_path):
    folder = tmp_path / "inputs"
    folder.mkdir()
    for name, kw in (("low", 1), ("high", 5)):
        (folder / f"{name}.csv").write_text(f"kw\n{kw}\n{kw}\n{kw}\n")
    (folder / "home.json").write_text(json.dumps(one_hub({"load": demand({"file": "low.csv"})}, 3, price=1)))
    return folder / "home.json"


def test_a_grid_gives_one_row_a_run_in_its_order(tmp_path):
    table = sweep({PRICE: np.array([1.0, 2.0]), LOAD: [1, [1, 2, 4]]}, tmp_path, mode="run")
    assert table[[PRICE, LOAD, "cost.total"]].to_numpy().tolist() == [
        [1, 1, 3],
        [1, "[1, 2, 4]", 7],
        [2, 1, 6],
        [2, "[1, 2, 4]", 14],
    ]
    assert pd.read_csv(tmp_path / "table.csv")["cost.total"].tolist() == [3, 7, 6, 14]


def test_a_failed_run_is_a_row_with_its_error():
    scenario = one_hub({"load": demand(2), "sink": {"type": "dump", "carrier": "electricity"}}, 3, price=1)
    table = sweep({PRICE: [1, -1, [1, 2], True, {"file": "absent.csv"}]}, scenario=scenario)
    assert table["status"].tolist() == ["complete", *["failed"] * 4]
    for error, cause in zip(
        table["error"][1:], ("no bound", "2 entries", "a number", "absent.csv"), strict=True
    ):
        assert cause in error


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"dispatch.horizn": ["1h", "2h"]}, "did you mean 'horizon'"),
        ({PRICE: "12"}, "needs a list of values"),
        ({PRICE: []}, "has no values"),
        ({PRICE: [object()]}, "cannot be swept"),
        ({}, "nothing to vary"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(vary, message):
    with pytest.raises(hub_mosaik.ScenarioError, match=message):
        sweep(vary)


def test_a_restart_skips_what_is_done_also_after_a_torn_line(tmp_path, runs_made):
    whole = sweep({PRICE: [1, 2, 3]}, tmp_path)
    lines = tmp_path / "runs.jsonl"
    lines.write_bytes(lines.read_bytes()[:-30])
    runs_made.clear()
    pd.testing.assert_frame_equal(sweep({PRICE: [1, 2, 3]}, tmp_path), whole)
    assert sweep({PRICE: [4, 3, 1]}, tmp_path)["cost.total"].tolist() == [24, 18, 6]
    assert runs_made == [{PRICE: 3}, {PRICE: 4}]


def test_a_restart_refuses_other_inputs_and_loses_nothing(tmp_path, on_disk):
    out = tmp_path / "out"
    sweep({PRICE: [1]}, out, on_disk)
    stored = {path: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(hub_mosaik.ResultsError, match=r"other inputs \(the mode\)"):
        sweep({PRICE: [1]}, out, on_disk, mode="run")
    with pytest.raises(hub_mosaik.ResultsError, match=r"other inputs \(.*hubs\)"):
        sweep({PRICE: [1]}, out)
    with pytest.raises(hub_mosaik.ScenarioError):
        sweep({"sed": [1]}, out, on_disk, overwrite=True)
    shutil.copy(on_disk.with_name("high.csv"), on_disk.with_name("low.csv"))
    for prices in ([1], [2]):
        with pytest.raises(hub_mosaik.ResultsError, match=r"content of low\.csv"):
            sweep({PRICE: prices}, out, on_disk)
    assert {path: path.read_bytes() for path in out.iterdir()} == stored
    assert sweep({PRICE: [1]}, out, on_disk, overwrite=True)["cost.total"].item() == 15


def test_a_worker_needs_none_of_the_files(on_disk):
    pandapower.to_json(feeder(), str(on_disk.with_name("grid.json")))
    packer = Packer(on_disk, "plan", ["grid.file=grid.json", "hubs.home.bus=end"])
    job = packer.job({f"{LOAD}.file": "high.csv"})
    shutil.rmtree(on_disk.parent)
    assert work(packer.payload, job)["cost.total"] == 15


def test_the_front_has_each_corner():
    """Three supplies are on the front, and the fourth is dearer and dirtier than a mix."""
    offers = {"coal": (1, 900), "gas": (2, 300), "oil": (3, 800), "wind": (5, 0)}
    supplies = {
        name: {"carrier": "electricity", "buy_price": price, "emissions_g_per_kwh": {"co2": grams}}
        for name, (price, grams) in offers.items()
    }
    scenario = one_hub({"load": demand(1)}, 1, supplies=supplies, emission_prices_per_kg={"co2": 0.05})
    table = hub_mosaik.emission_front(scenario, 20, mode="plan", workers=0)
    corners = table[table["on_front"]][["cost.total", "emissions.kg.co2"]].to_numpy()
    assert corners == pytest.approx(np.array([[1, 0.9], [2, 0.3], [5, 0]]))
    assert len(table) == 5
    with pytest.raises(hub_mosaik.ScenarioError, match="needs a price"):
        hub_mosaik.emission_front(HOME)


def test_the_command(in_tmp, on_disk):
    def command(*options):
        return CliRunner().invoke(app, ["sweep", str(on_disk), "--plan", "--workers=0", "--out=o", *options])

    options = "--vary", f"{PRICE}=0.1:0.3:3", "--vary", f"{LOAD}.file=low.csv,high.csv", "--seeds", "2"
    assert "Runs: 12, failed: 0, done before: 0" in command(*options).stdout
    assert "Runs: 12, failed: 0, done before: 12" in command(*options).stdout
    table = pd.read_csv("o/table.csv")
    assert table["cost.total"][table["seed"] == 1].tolist() == pytest.approx([0.3, 1.5, 0.6, 3, 0.9, 4.5])
    assert command("--vary", f"{PRICE}=[[1, 2]]").exit_code == 1
    for bad in ((), ("--vary=seed",), ("--vary=sed=1",), ("--vary=seed=1:2:1",), ("--seeds=2", "--front=3")):
        assert command(*bad).exit_code == 2


def swept_with_a_kill(kill, count, workers=None, scheduler=None):
    vary = {PRICE: range(1, count + 1)}
    with opened(Packer(HOME, "plan"), None, workers, scheduler, overwrite=False) as runs:
        runs.progress = lambda done, _: done == 4 and kill()
        table = runs.table(grid(vary))
    assert table["cost.total"].tolist() == [6 * price for price in vary[PRICE]]
    pd.testing.assert_frame_equal(table, sweep(vary), check_exact=True)


def test_local_processes_outlive_a_killed_one():
    swept_with_a_kill(lambda: multiprocessing.active_children()[0].kill(), 12, workers=2)
    assert not multiprocessing.active_children()


def test_a_run_that_always_kills_its_process_becomes_a_row():
    class Fatal(dict):
        def __reduce__(self):
            return os._exit, (9,)

    workers = pool.Pool(Packer(HOME, "plan").payload, 1)
    try:
        ((_, row),) = workers.rows([Job(Fatal(), {})])
    finally:
        workers.close()
    assert row == {"status": "failed", "error": "its process died in each of 2 tries, last with exit code 9"}


def test_a_dask_cluster_gives_the_same_table_when_a_worker_is_killed():
    pytest.importorskip("distributed")
    from cluster import cluster_on_loopback

    with cluster_on_loopback() as (address, workers):
        swept_with_a_kill(workers[0].kill, 40, scheduler=address)
        assert workers[0].wait() != 0
