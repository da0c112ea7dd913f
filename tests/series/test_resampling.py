"""Values with times of their own, on the run's steps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hub_mosaik

from support import period, read_series


def spaced(values, freq, start="2024-01-01", tz="UTC"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq, tz=tz))


def test_finer_data_is_averaged_and_coarser_data_held():
    assert read_series(spaced([1, 2, 3, 6], "30min"), period(2)).tolist() == [1.5, 4.5]
    assert read_series(spaced([1, 2], "2h"), period(4)).tolist() == [1, 1, 2, 2]
    assert read_series(spaced([3, 6, 9], "40min"), period(2)) == pytest.approx([4, 8])


@given(st.sampled_from([5, 15, 20, 60, 180]), st.sampled_from([1, 12, 45, 60, 360]))
def test_energy_is_conserved(row_min, step_min):
    values = np.random.default_rng(row_min).uniform(0, 9, 720 // row_min)
    steps = read_series(spaced(values, f"{row_min}min"), period(720 // step_min, step_min))
    assert steps.sum() * step_min == pytest.approx(values.sum() * row_min)


def test_monthly_values_hold_for_their_months():
    days = read_series(spaced([1, 2, 3], "MS"), period(91, 1440))
    assert days.tolist() == [1] * 31 + [2] * 29 + [3] * 31


def test_a_change_from_hours_to_quarter_hours_is_no_gap():
    data = pd.concat([spaced([1] * 24, "1h"), spaced([2] * 96, "15min", "2024-01-02")])
    assert read_series(data, period(48)).tolist() == [1] * 24 + [2] * 24


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (spaced([1, 2, 3, 4, 5], "1h").iloc[[0, 1, 3, 4]], r"no value for 2024-01-01T02:00"),
        (spaced([1, np.nan, 3, 4], "1h"), r"no value for 2024-01-01T01:00"),
        (spaced([1, 2, 3], "1h"), r"covers .* to 2024-01-01T03:00.*needs .* to 2024-01-01T04:00"),
        (spaced([1, 2, 3, 4], "1h").iloc[[0, 1, 1, 2, 3]], r"2024-01-01T01:00\+00:00 is given twice"),
    ],
)
def test_what_is_missing_or_doubled_is_named(data, expected):
    with pytest.raises(hub_mosaik.ScenarioError, match=expected):
        read_series(data, period(4))
