"""The shipped scripts, and the examples in the docs."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app
from hub_mosaik.scenario.shipped import examples

from support import assert_balanced

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=\"(.+?)\")?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_script(name, folder):
    subprocess.run([sys.executable, examples()[name]], cwd=folder, check=True, capture_output=True)
    results = hub_mosaik.load_results(folder / "results" / name)
    assert_balanced(results)
    return results.series


def test_hubs_with_mosaik_csv_pandapower_and_hdf5(tmp_path):
    series = run_script("with-other-simulators", tmp_path)
    out = tmp_path / "results/with-other-simulators"
    assert -series["school.heating.heat_kw"].to_numpy() == pytest.approx(
        pd.read_csv(out / "demand.csv").heat_kw[:24]
    )
    with h5py.File(out / "grid.hdf5") as file:
        stored_mw = file["Series/HubSim-0.Hub-school/P_load[MW]"][:]
        assert stored_mw == pytest.approx(series["school.exchange.electricity_kw"] / 1000)
        assert file["Series/Grid-0.Bus-19/Vm[pu]"][:].max() < 1


def test_a_controller_of_ones_own(tmp_path):
    series = run_script("own-controller", tmp_path)
    assert series["house1.battery.electricity_kw"].iloc[[0, 12, 16]].tolist() == [-2, 0, 1.5]
    assert "dispatch.gap" not in series
    assert series["house1.pump.heat_kw"].sum() > 100


@pytest.mark.parametrize("name", [name for name, path in examples().items() if path.suffix == ".yaml"])
def test_a_shipped_scenario_is_valid_and_raises_no_doubt(name):
    result = CliRunner().invoke(app, ["check", name])
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, in_tmp):
    """A block with a title is saved as that file; `python` and `console` blocks are run, in order."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    for language, title, code in BLOCK.findall(text):
        if title:
            Path(title).write_text(code, encoding="utf-8")
            if title.endswith(".yaml"):
                hub_mosaik.load_scenario(title)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ hub-mosaik (.*)", code, re.MULTILINE):
                result = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
                assert result.exit_code == 0, f"{line}\n{result.output}"
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), f"broken link to {target}"
