import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app

from support import demand, one_hub, total


def call(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.fixture
def folder(in_tmp):
    (in_tmp / "s.json").write_text(json.dumps(one_hub({"load": demand([2, 5])}, 2, price=0.5), indent=1))
    return in_tmp


@pytest.mark.parametrize("command", ["run", "plan"])
def test_the_summary_gives_the_cost_and_the_place_of_the_results(folder, command):
    first, second = call(command, "s.json"), call(command, "s.json", "--set", "supplies.power.buy_price=1")
    assert (first.exit_code, second.exit_code) == (0, 0)
    assert "buy power 3.50 EUR" in " ".join(first.stdout.split())
    assert "s-2" in second.stdout
    assert [total(hub_mosaik.load_results(folder / "results" / name)) for name in ("s", "s-2")] == [3.5, 7]


def test_unserved_energy_is_a_warning_unless_strict(folder):
    arguments = "run", "s.json", "--set", "supplies.power.max_buy_kw=4"
    lenient = call(*arguments)
    assert lenient.exit_code == 0
    assert "unserved, home.electricity: 1 kWh in 1 step from 2024-01-01T01:00+00:00" in lenient.stderr
    assert "max_buy_kw of power is 4" in lenient.stderr
    assert call(*arguments, "--strict").exit_code == 1


@pytest.mark.parametrize("command", ["run", "plan", "check"])
def test_bad_input_exits_2_with_all_its_errors_and_writes_nothing(folder, command):
    result = call(command, "s.json", "--set", "dispatch.horizn=1h", "--set", "supplies.power.buy_price=spot")
    assert result.exit_code == 2
    assert "--set dispatch.horizn: unknown key; did you mean 'horizon'?" in result.stderr
    assert "there is no series 'spot'" in result.stderr
    assert not (folder / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "comunity"], "did you mean 'community'?"),
        (["run", "missing.yaml"], "there is no scenario file missing.yaml"),
        (["run", "s.json", "--set", "currency"], "is not of the form a.b=value"),
        (["run", "s.json", "--set", "version.a=1"], "which has no keys"),
        (["run", "s.json", "--out", "s.json"], "cannot write results"),
        (["run", "s.json", "--resume"], "--resume needs the run's folder"),
        (["report", "nowhere"], "holds no results"),
        (["export", "nowhere", "a.csv"], "holds no results"),
        (["examples", "nothing"], "there is no example 'nothing'"),
    ],
)
def test_a_users_mistake_is_one_line(folder, arguments, expected):
    result = call(*arguments)
    assert result.exit_code == 2
    assert expected in result.stderr


def test_results_are_not_overwritten_unasked(folder):
    codes = [call("plan", "s.json", "--out", "here", *more).exit_code for more in ([], [], ["--overwrite"])]
    assert codes == [0, 2, 0]


def test_an_example_is_listed_copied_once_and_valid(folder):
    assert "community" in call("examples").stdout
    assert [call("examples", "community", "mine").exit_code for _ in range(2)] == [0, 2]
    assert "is valid" in call("check", "mine/community.yaml").stdout


def test_help_imports_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "hub_mosaik", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "pandas",
        "scipy",
        "mosaik",
        "pandapower",
        "highspy",
        "pydantic",
        "pyarrow",
        "plotly",
    }


@pytest.mark.parametrize("command", ["run", "plan"])
def test_a_job_writes_its_report_and_no_stale_one_survives(folder, command):
    first = call(command, "s.json", "--out", "here", "--baseline")
    assert "The cost is the same as merit order" in first.stdout
    assert "Cost, merit order" in (folder / "here/report.html").read_text(encoding="utf-8")
    assert call(command, "s.json", "--out", "here", "--overwrite", "--no-report").exit_code == 0
    assert not (folder / "here/report.html").exists()
    assert call("report", "here").exit_code == 0
    assert "Cost, merit order" not in (folder / "here/report.html").read_text(encoding="utf-8")


def test_results_are_compared_and_exported_but_not_resumed_with_other_inputs(folder):
    dearer = "--set", "supplies.power.buy_price=1"
    call("run", "s.json", "--out", "a/run", "--no-report")
    call("run", "s.json", "--out", "b/run", "--no-report", *dearer)
    assert call("report", "a/run", "b/run").exit_code == 0
    assert "3.50 EUR (100.0 %) more than a/run" in (folder / "comparison.html").read_text(encoding="utf-8")
    assert call("export", "b/run", "b.csv", "--columns", "cost.*").exit_code == 0
    assert (folder / "b.csv").read_text().splitlines()[2] == "2024-01-01 01:00:00+00:00,5.0"
    refused = call("run", "s.json", "--out", "a/run", "--resume", *dearer)
    assert refused.exit_code == 2
    assert "these inputs have changed: supplies.power" in refused.stderr
