import json

import pandas as pd
import pytest

import hub_mosaik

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
