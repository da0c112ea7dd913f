"""A limit that nobody checked is never reported as kept."""

import json

import numpy as np
import pandapower
import pytest
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app
from hub_mosaik.results.text import headline_rows
from hub_mosaik.studies.comparison import median_lines

from support import demand, feeder, one_hub, world

DIESEL = {"type": "generator", "carrier": "electricity", "max_kw": 200, "cost": 2}
IN_A_PROCESS = {"cmd": '%(python)s -c "import mosaik_components.pandapower as m; m.main()" %(addr)s'}


def run(folder, config=None, net=None, **options):
    grid = {"net": feeder() if net is None else net}
    with world(config) as stage:
        scenario = one_hub({"load": demand(5)}, 2, price=1, hub={"bus": "end"}, grid=grid)
        stage.run(hub_mosaik.add_system(stage, scenario, folder, **options).until, print_progress=False)
    return hub_mosaik.load_results(folder).summary


def test_without_a_grid_the_summary_and_the_report_say_so(tmp_path):
    summary = run(tmp_path, grid=False)
    assert summary["not_checked"] == {
        "voltage": ["grid.bus.0", "grid.bus.1", "grid.bus.2"],
        "loading": ["grid.line.0", "grid.trafo.0"],
    }
    assert "grid: voltage not checked at grid.bus.0 and 2 more" in summary["notes"]
    assert "not checked" in dict(headline_rows(summary))["Loading violations"]
    hub_mosaik.write_report(tmp_path, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<span>Network limits</span><b>not checked</b>" in page
    assert "no limit was broken" not in page


def test_mosaik_pandapower_2_starts_in_its_own_process_and_reports_no_transformer(tmp_path):
    summary = run(tmp_path, {"GridSim": IN_A_PROCESS})
    assert (summary["status"], summary["not_checked"]) == ("complete", {"loading": ["grid.trafo.0"]})


def test_our_grid_checks_all_but_a_line_with_no_rating(tmp_path):
    assert run(tmp_path / "rated")["not_checked"] == {}
    net = feeder()
    net.line.max_i_ka = np.nan
    assert run(tmp_path / "unrated", net=net)["not_checked"] == {"loading": ["grid.line.0"]}


def test_a_dc_power_flow_keeps_the_loadings_and_checks_no_voltage():
    net = feeder()
    net.user_pf_options, net.load.const_z_p_percent = {"ac": False}, 50.0
    devices = {"load": demand(150), "diesel": DIESEL}
    grid = {"net": net, "limits": {"min_vm_pu": 1.01}}
    results = hub_mosaik.run(one_hub(devices, 1, price=1, hub={"bus": "end"}, grid=grid))
    # 142 A at 400 V, less the grid's own 4 kW.
    assert results.series["home.exchange.electricity_kw"].item() == pytest.approx(94.38, abs=0.1)
    assert results.summary["not_checked"] == {"voltage": ["grid.bus.0", "grid.bus.1", "grid.bus.2"]}
    assert results.summary["warnings"] == []


def unrated(**sections):
    net = feeder()
    net.line.max_i_ka = np.nan
    grid = {"net": pandapower.to_json(net)}
    return one_hub(
        {"load": demand(5), "diesel": DIESEL}, 1, price=1, hub={"bus": "end"}, grid=grid, **sections
    )


def test_strict_fails_and_names_the_place(tmp_path):
    (file := tmp_path / "unrated.yaml").write_text(json.dumps(unrated()))
    done = CliRunner().invoke(
        app, ["plan", str(file), "--out", str(tmp_path / "out"), "--strict", "--no-report"]
    )
    assert done.exit_code == 1
    assert "--strict needs every network limit checked: loading not checked at grid.line.0" in done.stderr


def test_the_studies_say_so():
    table = hub_mosaik.compare(unrated(), ["exact"])
    assert (table["not_checked"].item(), table["feasible"].item()) == (1, False)
    assert median_lines(table)[1][-1] == "0 of 1 (limits not checked)"
    assert hub_mosaik.sweep(unrated(), {"seed": [1]}, workers=0)["not_checked"].item() == 1
    scenario = unrated(
        design={"options": {"diesel": {"parts": ["home.diesel"], "investment": 1, "lifetime_years": 9}}}
    )
    assert hub_mosaik.design(scenario).warnings == ("loading not checked at grid.line.0",)
    ignoring = scenario | {"dispatch": {"network": "ignore"}}  # three buses, the line and the transformer
    assert hub_mosaik.rank_structures(ignoring)["not_checked"].tolist() == [5, 5]
