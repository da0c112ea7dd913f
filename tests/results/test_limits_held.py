"""The summary's share of steps in which each limit held."""

import json

import pytest

import hub_mosaik
from hub_mosaik.results.limits_held import Exceeded, limits_held
from hub_mosaik.results.text import headline_rows

from support import demand, one_hub, run_and_fail_at

UNIT = {"type": "generator", "cost": 2, "max_kw": 100}
GRID = {
    "buses": {"a": {"vn_kv": 0.4, "vm_pu": 1}, "b": {"vn_kv": 0.4}},
    "lines": {"l": {"from": "a", "to": "b", "r_ohm": 0.01, "x_ohm": 0.01, "max_ka": 0.02}},  # 13.9 kVA
}


def shares(results):
    return {entry["limit"]: entry["share"] for entry in results.summary["limits_held"]["limits"]}


def surprised():
    """The line is overloaded above 13.9 kW, and the hub must start its generator above 20."""
    load = demand({"values": [30, 15, 5, 5, 30, 5, 30, 5], "forecast": {"daily": [5]}})
    hub = {"bus": "b", "max_import_kw": {"electricity": 20}}
    return one_hub({"load": load, "unit": UNIT}, 8, price=1, hub=hub, grid=GRID)


@pytest.mark.parametrize("job", [hub_mosaik.run, hub_mosaik.plan])
def test_the_limits_that_failed_are_listed(job):
    results = job(surprised())
    assert shares(results) == {"grid.line.0": 4 / 8, "home.max_import_kw.electricity": 5 / 8}
    assert [warning["kind"] for warning in results.summary["warnings"]] == ["loading"]
    assert "Least held limit" not in dict(headline_rows(results.summary))


def test_the_limits_of_a_supply_and_the_terminal_summary():
    law = {"distribution": "empirical", "history": [9, 10, 11]}
    sun = {"type": "renewable", "power_kw": {"values": [0, 10, 30, 30], "forecast": law}}
    supply = {"carrier": "electricity", "buy_price": 1, "sell_price": 0.5, "max_buy_kw": 5, "max_sell_kw": 5}
    devices = {"load": demand(10), "sun": sun, "unit": UNIT}
    results = hub_mosaik.run(one_hub(devices, 4, supplies={"power": supply}, dispatch={"confidence": 0.9}))
    assert shares(results) == {"supply.power.max_sell_kw": 0.5, "supply.power.max_buy_kw": 0.75}
    rows = dict(headline_rows(results.summary))
    assert (rows["Least held limit"], rows["  which is"]) == ("50.0 % of steps", "supply.power.max_sell_kw")


@pytest.mark.parametrize(("earlier_release", "share"), [(False, 5 / 8), (True, 3 / 5)])
def test_a_resumed_run_counts_on(tmp_path, earlier_release, share):
    run_and_fail_at(3, surprised(), tmp_path)
    checkpoint = json.loads((tmp_path / "checkpoint.json").read_text())
    assert checkpoint["step"] == 3
    if earlier_release:
        del checkpoint["events"]["exceeded"]
        (tmp_path / "checkpoint.json").write_text(json.dumps(checkpoint))
    results = hub_mosaik.run(surprised(), tmp_path, resume=True)
    assert shares(results) == {"grid.line.0": 4 / 8, "home.max_import_kw.electricity": share}


def test_a_large_grid_lists_its_worst_and_keeps_no_limit_while_it_has_no_solution():
    warnings = [{"kind": "voltage", "place": f"grid.bus.{bus}", "steps": bus} for bus in range(1, 3001)]
    held = limits_held([*warnings, {"kind": "diverged", "place": "grid", "steps": 1000}], Exceeded(), 8000)
    assert (held["least"], held["failed"], len(held["limits"])) == (0.5, 3001, 100)
    assert held["limits"][0] == {"limit": "grid.bus.3000", "share": 0.5}
