"""Files as their publishers give them out, with only a column and a time zone."""

import pandas as pd
import pytest

import hub_mosaik

from support import read_series

ENTSOE = "Day-ahead Price [EUR/MWh]"
AGILE = "octopus_agile_2022-11_2023-12.csv", "Agile Import price (p/kWh)", "Europe/London"


@pytest.fixture
def read(shared):
    def read(name, column, timezone, start, end, step="1h"):
        source = {"file": str(shared / "data/downloads" / name), "column": column, "timezone": timezone}
        return read_series(source, {"start": start, "end": end, "step": step}).tolist()

    return read


@pytest.mark.parametrize(
    ("name", "column", "year", "hours"),
    [
        ("entsoe_DE-AT-LU_2016.csv", ENTSOE, 2016, 8784),
        ("entsoe_DE-LU_2024_partial.csv", ENTSOE, 2024, 6647),
        ("smard_2024_hourly.csv", "Deutschland/Luxemburg", 2024, 7296),
    ],
)
def test_prices_equal_the_clean_series_hour_for_hour(read, shared, name, column, year, hours):
    clean = pd.read_csv(shared / f"data/series/price_DE_{year}.csv", index_col=0, parse_dates=True)
    start, end = clean.index[0], clean.index[0] + pd.Timedelta(hours=hours)
    assert read(name, column, "Europe/Berlin", start, end) == clean.price_eur_per_mwh[:hours].tolist()


def test_a_run_that_reaches_the_dashes_names_them(read):
    with pytest.raises(
        hub_mosaik.ScenarioError, match=r"csv:6650: '-' is no number.*2024-10-03T22:00\+00:00"
    ):
        read("entsoe_DE-LU_2024_partial.csv", ENTSOE, "Europe/Berlin", "2024-10-01", "2024-10-08")


def test_agile_loads_through_the_spring_and_names_its_missing_autumn_hour(read, shared):
    rows = pd.read_csv(shared / "data/downloads" / AGILE[0])[AGILE[1]].tolist()
    before = read(*AGILE, "2022-11-01", "2023-10-29 01:00", "30min")
    assert before + read(*AGILE, "2023-10-29 02:00", "2023-12-21", "30min") == rows
    with pytest.raises(hub_mosaik.ScenarioError, match=r"rows are missing.*2023-10-29T01:00\+00:00"):
        read(*AGILE, "2023-10-28", "2023-10-30")


def test_pvgis_hours_are_labelled_ten_minutes_in(read):
    values = read("pvgis_hourly_2016_short.csv", "Gb(i)", "UTC", "2016-01-01", "2016-01-01 14:00")
    assert values == [0] * 8 + [26.71, 14.69, 2.19, 2.11, 4.25, 0]


def test_the_pvgis_typical_year_is_the_same_as_csv_and_as_epw(read, shared):
    rows = pd.read_csv(shared / "data/downloads/pvgis_tmy_45N_8E.csv", skiprows=17, nrows=8760)[
        "G(h)"
    ].tolist()
    assert read("pvgis_tmy_45N_8E.csv", "G(h)", "UTC", "2025-01-01", "2026-01-01") == rows
    half = read("pvgis_tmy_45N_8E_JanJun.epw", "irradiance_w_per_m2", "UTC", "2025-01-01", "2025-07-01")
    assert half == rows[:4344]
