"""The shipped scripts, and the examples in the docs."""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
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
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")


def run_script(name, folder):
    subprocess.run([sys.executable, examples()[name]], cwd=folder, check=True, capture_output=True)
    results = hub_mosaik.load_results(folder / "results" / name)
    assert_balanced(results)
    return results.series


def test_hubs_with_mosaik_csv_pandapower_and_hdf5(tmp_path):
    import h5py  # not at the top, since `tox -e lowest` runs the README without it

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


def test_mosaik_heatpump_under_the_dispatcher_on_real_prices(tmp_path, shared):
    pytest.importorskip("mosaik_components.heatpump")
    from hub_mosaik.scenarios import with_heat_pump as script

    price = {"file": shared / "data/series/price_DE_2024.csv", "scale": 0.001, "offset": 0.15}
    costs = []
    for dispatch in (True, False):
        results, log = script.simulate(tmp_path, price, dispatch=dispatch)
        for name, watts in (("electricity_kw", log.power_w), ("heat_kw", log.heat_w)):
            by_step_kw = np.reshape(watts, (-1, 15)).mean(axis=1) / 1000
            assert results.series[f"home.pump.{name}"].abs().to_numpy() == pytest.approx(by_step_kw, abs=1e-9)
        assert script.BAND_C[0] < min(log.mean_c) < max(log.mean_c) < script.BAND_C[1]
        assert results.summary["unserved_kwh"] == results.summary["spilled_kwh"] == 0
        costs.append(results.summary["cost"]["total"])
    assert costs[0] < costs[1]


def test_the_household_is_short_and_beats_its_baseline_in_full_comfort():
    assert len(examples()["household"].read_text(encoding="utf-8").splitlines()) < 40
    scenario = hub_mosaik.load_scenario("household", {"time.end": "2025-02-19"})
    planned, by_rules = (hub_mosaik.run(scenario, dispatch=dispatch) for dispatch in (True, False))
    for results in (planned, by_rules):
        assert_balanced(results)
        assert results.summary["unserved_kwh"] == 0
    assert planned.summary["warnings"] == []
    assert planned.summary["cost"]["total"] < 0.9 * by_rules.summary["cost"]["total"]


def test_an_agent_lies_between_the_optimiser_and_the_merit_order():
    from hub_mosaik.scenarios.gym_agent import scores

    merit, agent, optimiser = scores().values()
    assert optimiser - 1e-6 < agent < (merit + optimiser) / 2


@pytest.mark.parametrize("name", [name for name, path in examples().items() if path.suffix == ".yaml"])
def test_a_shipped_scenario_is_valid_and_raises_no_doubt(name):
    result = CliRunner().invoke(app, ["check", name])
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, in_tmp, monkeypatch):
    """A block with a title is saved as that file; `python` and `console` blocks are run, in order."""
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)  # mosaik imports a page's simulator by name
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
            if title.endswith(".yaml"):
                hub_mosaik.load_scenario(title)
        elif language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        elif language == "console":
            for line in re.findall(r"^\$ hub-mosaik (.*)", code, re.MULTILINE):
                result = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
                assert result.exit_code == 0, f"{line}\n{result.output}"


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """Each link's file, and its anchor or an empty string."""
    return [(page.parent / (path or page.name), anchor) for path, anchor in LINK.findall(prose(page))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), f"broken link to {target}"
        assert not anchor or anchor in anchors(target), f"{target.name} has no heading #{anchor}"


def test_every_page_is_in_an_index_that_the_readme_links_to():
    readme, *manual = PAGES
    parts = {ROOT / "docs" / name for name in ("tutorial.md", "topics.md", "reference-index.md")}
    assert parts <= {target for target, _ in links(readme)}
    listed = {target for part in parts if part.name != "tutorial.md" for target, _ in links(part)}
    assert set(manual) - listed == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    for path in re.findall(r"`(?:python )?(\w+/[\w/]+\.py)\b", prose(page)):
        assert (ROOT / path).exists() or (ROOT / "hub_mosaik" / path).exists(), path
