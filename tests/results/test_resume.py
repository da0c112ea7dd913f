"""A run that is cut off loses nothing that it had stored, and ends as if it had never stopped."""

import asyncio
import errno
import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pandapower
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.results import files, recorder

from support import battery, demand, one_hub, total


def scenario(steps=14, interval="1h"):
    """No two prices are equal, so there is one best schedule. Heat falls short in every fifth step."""
    devices = {
        "load": demand(3),
        "battery": battery(9, max_charge_kw=2, max_discharge_kw=2, charge_efficiency=0.9),
        "radiator": demand([1.0 + 2 * (step % 5 == 1) for step in range(steps)], "heat"),
        "stove": {"type": "generator", "carrier": "heat", "max_kw": 2, "cost": 0.05},
    }
    prices = [0.1 + step * 0.618034 % 1 for step in range(steps)]
    return one_hub(devices, steps, price=prices, dispatch={"horizon": "4h", "interval": interval})


@contextmanager
def disk_full(after_files):
    """With a flush in every step and parts of five steps, so that a short run has many of both."""
    replace, written = Path.replace, count()

    def replace_or_fail(draft, path):
        if next(written) >= after_files:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(draft, path)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recorder, "monotonic", count(step=1000).__next__)
        patch.setattr(recorder, "_MOST_TIME_FLUSHING", 10)
        patch.setattr(recorder, "_PART_STEPS", 5)
        patch.setattr(Path, "replace", replace_or_fail)
        yield


def cut_off(source, folder, after_files=20, **options):
    with disk_full(after_files), pytest.raises(hub_mosaik.ResultsError, match="No space left"):
        hub_mosaik.run(source, folder, **options)
    with pytest.warns(UserWarning, match="holds only"):
        return hub_mosaik.load_results(folder)


def assert_same(resumed, whole):
    pd.testing.assert_frame_equal(resumed.series, whole.series, check_freq=False, atol=1e-7)
    assert total(resumed) == pytest.approx(total(whole), abs=1e-7)
    for key in ("status", "steps_recorded", "warnings", "violations", "unserved_kwh"):
        assert resumed.summary[key] == whole.summary[key]


@settings(max_examples=8)
@given(st.sampled_from(["1h", "3h"]), st.integers(3, 26), st.integers(0, 5))
def test_whichever_write_fails_the_resumed_run_equals_an_unbroken_one(interval, first, second):
    source = scenario(interval=interval)
    whole = hub_mosaik.run(source)
    with TemporaryDirectory() as folder:
        done = cut_off(source, folder, first)
        assert done.series.to_numpy().tolist() == whole.series.to_numpy()[: len(done.series)].tolist()
        assert total(done) == pytest.approx(
            whole.series.filter(like="cost.")[: len(done.series)].to_numpy().sum()
        )
        with disk_full(second), pytest.raises(hub_mosaik.ResultsError):
            hub_mosaik.run(source, folder, resume=True)
        with disk_full(1000):
            assert_same(hub_mosaik.run(source, folder, resume=True), whole)
        assert {path.name for path in Path(folder).glob("*")} == {
            *("inputs.json", "series", "summary.json", "system.json")
        }


def test_stored_steps_are_not_run_again_and_other_processes_can_take_over(tmp_path):
    cut_off(scenario(), tmp_path)
    first = tmp_path / "series/part-000000.parquet"
    written = first.stat().st_mtime_ns
    assert_same(hub_mosaik.run(scenario(), tmp_path, resume=True, processes=True), hub_mosaik.run(scenario()))
    assert first.stat().st_mtime_ns == written


def test_killed_and_interrupted_the_command_goes_on_to_the_same_end(tmp_path):
    source, folder = scenario(250), tmp_path / "out"
    (tmp_path / "s.json").write_text(json.dumps(source))
    code = """
import signal, hub_mosaik.cli, hub_mosaik.results.recorder as recorder
recorder._FLUSH_EVERY_S, recorder._MOST_TIME_FLUSHING = 0, 1
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts without it
hub_mosaik.cli.main()
"""
    command = [sys.executable, "-c", code, "run", tmp_path / "s.json", "--out", folder, "--resume"]

    def stop(sign, after_steps):
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while (
                not files.holds_results(folder) or files.read_summary(folder)["steps_recorded"] < after_steps
            ):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            with pytest.raises(hub_mosaik.ResultsError, match="another job is still writing"):
                hub_mosaik.plan(source, folder, overwrite=True)
            process.send_signal(sign)
            return process.stderr.read(), process.wait()

    assert stop(signal.SIGKILL, 20)[1] == -signal.SIGKILL
    message, exit_code = stop(signal.SIGINT, files.read_summary(folder)["steps_recorded"] + 20)
    assert (exit_code, "Traceback" in message) == (130, False)
    assert f"--out {folder} --resume" in message
    assert_same(hub_mosaik.run(source, folder, resume=True), hub_mosaik.run(source))


def test_an_interrupt_in_a_notebook_stops_the_run(tmp_path, monkeypatch):
    add, steps = recorder.Recorder.add, count()

    def add_and_interrupt(*arguments):
        add(*arguments)
        if next(steps) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    async def cell():
        with pytest.raises(KeyboardInterrupt):
            hub_mosaik.run(scenario(2000), tmp_path)

    monkeypatch.setattr(recorder.Recorder, "add", add_and_interrupt)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    asyncio.run(cell())
    signal.signal(signal.SIGUSR1, before)
    assert 4 <= files.read_json(tmp_path, "checkpoint.json")["step"] < 2000


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A folder with a scenario, its price and grid files, and half a run in `out`."""
    folder, net = tmp_path_factory.mktemp("stopped"), pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line(net, 0, 1, 0.125, "NAYY 4x50 SE")
    pandapower.to_json(net, str(folder / "grid.json"))
    times = pd.date_range("2024-01-01", periods=12, freq="h", name="time")
    pd.Series(range(100, 112), times, name="price").to_csv(folder / "prices.csv")
    price = {"file": "prices.csv", "column": "price"}
    source = one_hub({"load": demand(1.5)}, 10, price=price, hub={"bus": 1}, grid={"file": "grid.json"})
    (folder / "s.json").write_text(json.dumps(source))
    cut_off(folder / "s.json", folder / "out")
    return folder


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("s.json", "1.5", "2.5", "hubs.home"),
        ("prices.csv", "108", "208", "supplies.power"),
        ("grid.json", "0.125", "0.25", "grid"),
        ("prices.csv", "111", "211", None),  # after the run's end
    ],
)
def test_changed_inputs_are_named_and_moved_ones_accepted(stopped, tmp_path, file, old, new, named):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    if named is None:
        results = hub_mosaik.run(tmp_path / "s.json", tmp_path / "out", resume=True)
        assert total(results) == pytest.approx(1.5 * sum(range(100, 110)))
        return
    with pytest.raises(hub_mosaik.ResultsError, match=rf"inputs have changed: {named}\. "):
        hub_mosaik.run(tmp_path / "s.json", tmp_path / "out", resume=True)
    assert files.read_summary(tmp_path / "out") == files.read_summary(stopped / "out")


def test_finished_results_are_left_as_they_are(tmp_path):
    hub_mosaik.run(scenario(), tmp_path / "run")
    written = (tmp_path / "run/summary.json").stat().st_mtime_ns
    assert len(hub_mosaik.run(scenario(), tmp_path / "run", resume=True).series) == 14
    assert (tmp_path / "run/summary.json").stat().st_mtime_ns == written
    with pytest.raises(hub_mosaik.ResultsError, match="changed: use of the dispatcher"):
        hub_mosaik.run(scenario(), tmp_path / "run", resume=True, dispatch=False)
    hub_mosaik.plan(scenario(), tmp_path / "run", overwrite=True)
    with pytest.raises(hub_mosaik.ResultsError, match="`run` did not make them"):
        hub_mosaik.run(scenario(), tmp_path / "run", resume=True)
