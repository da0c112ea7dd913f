import csv
import json
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.results import export

from support import demand, one_hub, total

SCENARIO = one_hub({"load": demand(2)}, 1500, price=0.5)


def test_stored_results_are_the_returned_ones(tmp_path):
    scenario = SCENARIO | {"time": SCENARIO["time"] | {"timezone": "Asia/Tokyo"}, "seed": 7}
    returned, loaded = hub_mosaik.plan(scenario, tmp_path), hub_mosaik.load_results(tmp_path)
    pd.testing.assert_frame_equal(returned.series, loaded.series)
    assert loaded.summary == json.loads((tmp_path / "summary.json").read_text())
    assert (loaded.summary["format"], loaded.summary["status"], loaded.summary["seed"]) == (1, "complete", 7)
    assert {"hub-mosaik", "mosaik", "highspy", "pandapower"} <= loaded.summary["versions"].keys()
    assert loaded.series.index.equals(pd.date_range("2024-01-01", periods=1500, freq="h", tz="Asia/Tokyo"))
    assert total(loaded) == 1500


def test_earlier_results_are_kept_unless_asked_and_other_files_always(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    hub_mosaik.plan(SCENARIO, tmp_path)
    short = one_hub({"load": demand(1)}, 1, price=1)
    for solve in (hub_mosaik.plan, hub_mosaik.run):
        with pytest.raises(hub_mosaik.ResultsError, match="already holds results"):
            solve(short, tmp_path)
    assert total(hub_mosaik.load_results(tmp_path)) == 1500
    assert len(hub_mosaik.run(short, tmp_path, overwrite=True).series) == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("summary.json", None, "holds no results"),
        ("summary.json", "{", "cannot read"),
        ("summary.json", '{"format": 2}', "has format 2"),
        ("summary.json", '{"format": 1}', "damaged"),
        ("series/part-000001.parquet", None, "damaged"),
        ("series/part-000000.parquet", "PAR1", "damaged"),
    ],
)
def test_damage_is_never_taken_for_results(tmp_path, name, content, expected):
    hub_mosaik.plan(SCENARIO, tmp_path)
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(hub_mosaik.ResultsError, match=expected):
        hub_mosaik.load_results(tmp_path)


@pytest.fixture(scope="module")
def autumn(tmp_path_factory):
    """Over the night when 02:00 comes twice, with names that a spreadsheet would take for formulas."""
    scenario = {
        "time": {"start": "2024-10-27", "end": "2024-10-27 04:00", "step": "1h", "timezone": "Europe/Berlin"},
        "currency": "=1+1",
        "supplies": {"power": {"carrier": "electricity", "buy_price": 0.5, "max_buy_kw": 4.5}},
        "hubs": {"=2+2": {"devices": {"Küche;\a": demand([1, 2, 3, 4, 5])}}},
    }
    return hub_mosaik.plan(scenario, tmp_path_factory.mktemp("autumn"))


def test_csv_holds_every_number_and_no_formula(autumn, tmp_path):
    hub_mosaik.export_results(autumn.directory, tmp_path / "all.csv")
    with (tmp_path / "all.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert not [name for name in header if name[0] in "=+-@"]
    assert [row[0] for row in rows[2:4]] == ["2024-10-27 02:00:00+02:00", "2024-10-27 02:00:00+01:00"]
    assert [float(row[header.index("'=2+2.Küche;\a.electricity_kw")]) for row in rows] == [-1, -2, -3, -4, -5]
    assert [[float(cell) for cell in row[1:]] for row in rows] == autumn.series.to_numpy().tolist()


def test_excel_keeps_names_as_text_and_tells_the_repeated_hour_apart(autumn, tmp_path):
    hub_mosaik.export_results(autumn, tmp_path / "all.xlsx", columns=["=2+2.K*", "supply.power.buy_price"])
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    header, *rows = book["Series"].values
    assert header[2:] == ("=2+2.Küche;\ufffd.electricity_kw", "supply.power.buy_price")
    assert rows[2:4] == [(datetime(2024, 10, 27, 2), 2, -3, 0.5), (datetime(2024, 10, 27, 2), 1, -4, 0.5)]
    summary = dict(book["Summary"].values)
    assert (summary["cost.total"], summary["currency"]) == (0.5 * 14.5, "=1+1")
    assert list(book["Warnings"].values)[1][:2] == ("unserved", "=2+2.electricity")


def test_an_export_goes_over_all_parts(tmp_path):
    hub_mosaik.plan(SCENARIO, tmp_path)
    hub_mosaik.export_results(tmp_path, tmp_path / "cost.csv", columns="cost.*")
    assert pd.read_csv(tmp_path / "cost.csv")["cost.buy_power"].tolist() == [1] * 1500


@pytest.mark.parametrize(
    ("name", "columns", "expected"),
    [
        ("mine.csv", "*", "exists already"),
        ("a.txt", "*", r"must end in \.csv or \.xlsx"),
        ("a.csv", "cost.buy_powr", "did you mean 'cost.buy_power'"),
        ("nowhere/a.csv", "*", "cannot write"),
        ("a.xlsx", "*", "do not fit a sheet"),
    ],
)
def test_a_refused_export_leaves_nothing_behind(autumn, tmp_path, monkeypatch, name, columns, expected):
    monkeypatch.setattr(export, "_EXCEL_ROWS", 5)
    (tmp_path / "mine.csv").write_text("mine")
    with pytest.raises(hub_mosaik.ResultsError, match=expected):
        hub_mosaik.export_results(autumn, tmp_path / name, columns=columns)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mine.csv": "mine"}
