"""LP and MPS files, solved by HiGHS alone."""

import highspy
import pytest
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app

from support import battery, demand, feeder, one_hub, total

PUMP = {
    "type": "heat_pump",
    "cop": 3,
    "max_heat_kw": 9,
    "min_load": 0.5,
    "start_cost": 0.2,
    "min_up_time": "2h",
}
HEATED = {
    "heat": demand(2, "heat"),
    "pump": PUMP,
    "tank": {"type": "storage", "carrier": "heat", "capacity_kwh": 9},
}
STORED = {"load": demand(2), "my battery": battery(3, initial_kwh=0, charge_efficiency=0.8)}


def supplied(devices, sections=(), **keys):
    power = {"carrier": "electricity", "buy_price": [0.1, 0.4, -0.2, -0.1, 0.5, 0.3], **keys}
    return one_hub(devices, 6, supplies={"power": power}, **dict(sections))


def solved(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return highs.getInfo().objective_function_value, values


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize(
    "scenario",
    [
        supplied(STORED, cost_per_h=1),
        supplied(HEATED, peak_price_per_kw=0.3),
        supplied(STORED, quadratic_cost=0.05),
        supplied(STORED, sell_price=0.35),
        supplied(
            {"load": demand(40), "store": battery(200, initial_kwh=0)},
            {"hub": {"bus": "end"}, "grid": {"net": feeder()}},
        ),
    ],
    ids=["negative prices", "commitment", "squares", "dear sales", "grid"],
)
def test_the_file_has_the_optimum_of_plan(tmp_path, scenario, suffix):
    hub_mosaik.write_program(scenario, tmp_path / f"plan{suffix}")
    assert solved(tmp_path / f"plan{suffix}")[0] == pytest.approx(total(hub_mosaik.plan(scenario)), rel=1e-6)


def test_a_window_starts_from_the_state_of_the_run_and_has_readable_names(tmp_path):
    scenario = supplied(STORED, {"dispatch": {"horizon": "2h", "outlook": "none"}})
    hub_mosaik.write_program(scenario, tmp_path / "window.lp", window="2024-01-01 01:00")
    money, values = solved(tmp_path / "window.lp")
    assert values["hubs.home.devices.my_battery.energy(past1)"] == pytest.approx(2)
    assert values["hubs.home.devices.my_battery.discharge(0)"] == pytest.approx(2)
    assert money == pytest.approx(-0.2 * (2 + 3 / 0.8))
    assert "hubs.home.balance_electricity(1):" in (tmp_path / "window.lp").read_text()


def test_the_command_writes_a_shipped_scenario_and_keeps_what_is_there(tmp_path):
    def program(*arguments):
        return CliRunner().invoke(app, ["program", "two-hub", *map(str, arguments)])

    assert program(tmp_path / "a.mps").exit_code == 0
    assert solved(tmp_path / "a.mps")[0] == pytest.approx(total(hub_mosaik.plan("two-hub")), rel=1e-6)
    for arguments, message in (
        ([tmp_path / "a.mps"], "exists already"),
        ([tmp_path / "a.txt"], "must end in .lp or .mps"),
        ([tmp_path / "b.lp", "--window", "1999-01-01"], "no window starts at 1999-01-01"),
    ):
        result = program(*arguments)
        assert (result.exit_code, message in result.stderr) == (2, True)
