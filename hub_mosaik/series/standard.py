"""Standard profiles on any calendar: a daily pattern, DWD reference weather and VDI 4655 demand.

The tables come with demandlib. Its own profile generator does not take leap years, so the typical
days are laid onto the calendar here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import timedelta
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.series.times.zones import standard_offset_s
from hub_mosaik.timeline import Timeline, local_times
from hub_mosaik.values import Array, Daily, Household, Weather

_Indices = NDArray[np.int64]
_MINUTES_A_DAY = 1440
_SAMPLES_AT_ONCE = 500_000
_VDI_COLUMNS = {"heat": "Heiz", "hot_water": "TWW", "electricity": "el"}
_VDI_HOUSES = {"single_family": "EFH", "multi_family": "MFH"}
# Season (winter, transition, summer), workday or Sunday, and fine, cloudy or either.
_DAY_TYPES = ("WWH", "WWB", "WSH", "WSB", "UWH", "UWB", "USH", "USB", "SWX", "SSX")


def daily(profile: Daily, timeline: Timeline) -> Array:
    values = np.array(profile.daily)
    part_min = _MINUTES_A_DAY // len(values)
    return mean_on_clock(lambda minutes: values[minutes % _MINUTES_A_DAY // part_min], part_min, timeline)


def weather(profile: Weather, timeline: Timeline) -> Array:
    year = _reference_year(profile.region)
    columns = {
        "temperature_c": year["t"],
        "irradiance_w_per_m2": year["B"] + year["D"],
        "wind_m_per_s": year["WG"],
    }
    hourly = columns[profile.weather].to_numpy(dtype=float)

    def look_up(minutes: _Indices) -> Array:
        day, minute = np.divmod(minutes, _MINUTES_A_DAY)
        return np.asarray(hourly[_day_of_year(day) * 24 + minute // 60])

    return mean_on_clock(look_up, 60, timeline, summer_time=False)


def household(profile: Household, timeline: Timeline) -> Array:
    house, column = _VDI_HOUSES[profile.house], _VDI_COLUMNS[profile.vdi4655]
    factors = _day_factors().loc[(profile.region, house, f"F_{column}_TT"), list(_DAY_TYPES)].to_numpy(float)
    if profile.vdi4655 != "heat":
        factors = 1 / 365 + profile.size * factors
        factors[factors < 0] = 1 / 365  # as the guideline says
    shares = factors[:, None] * _day_shapes(house, column)
    delay_min = profile.delay // timedelta(minutes=1)

    @cache
    def year_total(year: int) -> float:
        days = np.arange(str(year), str(year + 1), dtype="datetime64[D]").astype(np.int64)
        return float(shares.sum(axis=1)[_day_types(days, profile.region)].sum())

    def look_up(minutes: _Indices) -> Array:
        day, minute = np.divmod(minutes - delay_min, _MINUTES_A_DAY)
        days = np.arange(day.min(), day.max() + 1)
        years = days.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
        to_kw = 60 * profile.annual_kwh / np.array([year_total(year) for year in years.tolist()])
        row = day - days[0]
        return np.asarray(shares[_day_types(days, profile.region)[row], minute] * to_kw[row])

    return mean_on_clock(look_up, 1, timeline)


def mean_on_clock(
    look_up: Callable[[_Indices], Array], grain_min: int, timeline: Timeline, *, summer_time: bool = True
) -> Array:
    """The mean over each step of a function of the wall clock's minutes since 1970."""
    starts_s = timeline.edges_s[:-1]
    sample_s = math.gcd(grain_min * 60, 900, timeline.step_s, int(starts_s[0]))
    offsets_s = np.arange(0, timeline.step_s, sample_s)
    standard_s = standard_offset_s(timeline.timezone, int(starts_s[0]))
    means = []
    for chunk_s in np.array_split(starts_s, 1 + len(starts_s) * len(offsets_s) // _SAMPLES_AT_ONCE):
        times_s = (chunk_s[:, None] + offsets_s).ravel()
        if summer_time:
            minutes = np.asarray(local_times(times_s, timeline.timezone), "datetime64[m]").astype(np.int64)
        else:
            minutes = (times_s + standard_s) // 60
        found = look_up(minutes)
        means.append(found.reshape(*found.shape[:-1], len(chunk_s), -1).mean(axis=-1))
    return np.concatenate(means, axis=-1)


def _day_of_year(days: _Indices) -> _Indices:
    """From 0 to 364: 29 February repeats the 28th."""
    dates = days.astype("datetime64[D]")
    years = dates.astype("datetime64[Y]")
    day = (dates - years).astype(np.int64)
    leap = ((years + 1).astype("datetime64[D]") - years).astype(np.int64) == 366
    return np.asarray(day - (leap & (day >= 59)))


def _day_types(days: _Indices, region: int) -> _Indices:
    """Positions in `_DAY_TYPES`, for days since 1970."""
    year = _reference_year(region)
    air_c, cloud_octas = (
        year[key].to_numpy().reshape(365, 24).mean(axis=1)[_day_of_year(days)] for key in "tN"
    )
    sunday = (days + 3) % 7 == 6
    return np.asarray(np.where(air_c > 15, 8 + sunday, 4 * (air_c >= 5) + 2 * sunday + (cloud_octas >= 5)))


def _read_table(name: str, **options: Any) -> pd.DataFrame:
    with files("demandlib").joinpath("vdi", *name.split("/")).open(encoding="latin-1") as stream:
        if name.endswith(".dat"):
            header = next(line for line in stream if line.split()[:2] == ["RG", "IS"])
            options["names"] = header.split()
        table: pd.DataFrame = pd.read_csv(stream, **options)
    return table


@cache
def _reference_year(region: int) -> pd.DataFrame:
    return _read_table(f"resources_weather/TRY2010_{region:02d}_Jahr.dat", sep=r"\s+", comment="*")


@cache
def _day_factors() -> Any:
    return _read_table("vdi_data/VDI_4655_Typtag-Faktoren.csv", index_col=[0, 1, 2]).sort_index()


@cache
def _day_shapes(house: str, column: str) -> Array:
    """The share of a day's energy in each minute, by day type."""
    table = _read_table("vdi_data/VDI_4655_Typtage.csv").query(f"Haus == '{house}'").sort_values("Zeit")
    shapes = np.array([table[f"F_{column}_n_TT"][table.typtag == day].fillna(0.0) for day in _DAY_TYPES])
    minutes = _MINUTES_A_DAY // shapes.shape[1]
    return np.repeat(shapes / minutes, minutes, axis=1)
