"""SimBench's year 2016 on other calendars. The profile here is its own row number."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik.errors import InputError
from hub_mosaik.series.simbench import SimbenchYear
from hub_mosaik.timeline import Timeline

TIMES = pd.date_range("2016-01-01", "2017-01-01", freq="15min", tz="Europe/Berlin", inclusive="left")
ROWS = np.arange(len(TIMES), dtype=float)


def laid(start, steps, step_min=15, *, on_clock=True, values=ROWS):
    timeline = Timeline(pd.Timestamp(start).astimezone(UTC), timedelta(minutes=step_min), steps, "UTC")
    return SimbenchYear(timeline).lay_out(values, on_clock=on_clock)


@pytest.mark.parametrize("on_clock", [True, False])
def test_2016_is_as_it_is_stored(on_clock):
    assert (laid(TIMES[0], len(ROWS), on_clock=on_clock) == ROWS).all()


@pytest.mark.parametrize("year", [2000, 2015, *range(2017, 2031), 2100])
def test_every_year_keeps_weekday_season_and_time_of_day(year):
    ours = pd.date_range(str(year), str(year + 1), freq="15min", tz="Europe/Berlin", inclusive="left")
    loads, sun = (TIMES[laid(ours[0], len(ours), on_clock=flag).astype(int)] for flag in (True, False))
    assert (loads.weekday == ours.weekday).all()
    assert np.abs(loads.dayofyear - ours.dayofyear)[7 * 96 : -7 * 96].max() <= 4
    assert np.abs(loads.dayofyear - ours.dayofyear).max() <= 7
    skipped_in_2016 = (loads.dayofyear == 87) & (ours.hour == 2)
    assert ((loads.hour == ours.hour) | skipped_in_2016).all()
    assert ((sun - ours) % pd.Timedelta(weeks=1) == pd.Timedelta(0)).all()


@given(st.integers(0, 10**7), st.sampled_from([1, 5, 20, 60, 1440]))
def test_any_step_keeps_the_energy(minutes, step_min):
    start = datetime(2015, 1, 1, tzinfo=UTC) + timedelta(minutes=minutes)
    assert laid(start, 2880 // step_min, step_min).mean() == pytest.approx(laid(start, 2880, 1).mean())


def test_profiles_that_are_cut_short_are_refused():
    with pytest.raises(InputError, match="they have 96 quarter hours, and it needs 101"):
        laid("2016-01-02T00:00Z", 1, values=ROWS[:96])
