"""Parquet and Excel columns keep their types, and a file is read once."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik import ScenarioError
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.series.formats import opening

from support import period

RUN = "2024-01-13", "2024-01-13 02:00"
TIMES = pd.date_range("2024-01-13", periods=2, freq="h", name="time")


@given(
    st.lists(st.floats(0, 1e6), min_size=6, max_size=6),
    st.sampled_from(["s", "ms", "us", "ns"]),
    st.sampled_from(["Europe/Berlin", "UTC", "Asia/Kolkata", None]),
)
def test_parquet_is_read_back_across_a_clock_change(load, values, unit, zone):
    times = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin", unit=unit)
    frame = pd.DataFrame({"time": times.tz_convert(zone) if zone else times.tz_localize(None), "kw": values})
    assert load(frame.to_parquet, "2024-10-27", "2024-10-27 05:00", "Europe/Berlin").values == values


@pytest.mark.parametrize(
    "column",
    [
        *(pd.array([3, 1], kind) for kind in ("Int8", "float32", "Float64", "double[pyarrow]", "category")),
        [Decimal(3), Decimal(1)],
        ["3,0", "1"],
    ],
)
def test_types_of_parquet_columns(load, column):
    assert load(pd.DataFrame({"kw": column}, TIMES).to_parquet, *RUN).values == [3, 1]


@pytest.mark.parametrize("kind", ["parquet", "excel"])
def test_rows_are_picked_and_gaps_named(load, kind):
    frame = pd.DataFrame({"zone": list("abab"), "kw": [1, 2, 3, np.nan]}, TIMES.repeat(2))

    def write(path):
        with path.open("wb") as file:
            getattr(frame, f"to_{kind}")(file)

    assert load(write, *RUN, where={"zone": "a"}).values == [1, 3]
    with pytest.raises(ScenarioError, match=rf"a.csv:{4 + (kind == 'excel')}: '' is no number"):
        load(write, *RUN, where={"zone": "b"})


def test_a_file_and_its_times_are_read_once_for_all_columns(tmp_path, monkeypatch):
    calls = []
    for name in ("read_bytes", "read_times"):
        real = getattr(opening, name)
        monkeypatch.setattr(
            opening, name, lambda *args, name=name, real=real: calls.append(name) or real(*args)
        )
    pd.DataFrame({"a": [1, 2], "b": [3, 4]}, TIMES).to_parquet(path := tmp_path / "a.parquet")
    series = {name: {"file": str(path), "column": name} for name in "ab"}
    load_case({"time": period(2, start="2024-01-13"), "series": series})
    assert calls == ["read_bytes", "read_times"]
