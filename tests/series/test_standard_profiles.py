import numpy as np
import pytest
from demandlib import vdi

from support import read_series


def year(number, step="1h", timezone="UTC"):
    return {"start": f"{number}-01-01", "end": f"{number + 1}-01-01", "step": step, "timezone": timezone}


@pytest.mark.filterwarnings("ignore")
def test_vdi_4655_equals_demandlibs_own_generator():
    limits = {"summer_temperature_limit": 15, "winter_temperature_limit": 5}
    common = {"N_Pers": 4, "N_WE": 4, "Q_Heiz_a": 9000, "Q_TWW_a": 9000, "W_a": 9000, **limits}
    houses = [{"name": kind, "house_type": kind, **common} for kind in ("EFH", "MFH")]
    theirs = vdi.Region(
        2017, vdi.Climate().from_try_data(7), houses=houses, resample_rule="1h"
    ).get_load_curve_houses()
    for house, kind in (("single_family", "EFH"), ("multi_family", "MFH")):
        for use, key in (("heat", "Q_Heiz_TT"), ("hot_water", "Q_TWW_TT"), ("electricity", "W_TT")):
            ours = read_series(
                {"vdi4655": use, "annual_kwh": 9000, "house": house, "size": 4, "region": 7}, year(2017)
            )
            np.testing.assert_allclose(ours, theirs[kind, kind, key], rtol=1e-6, atol=1e-9)


def test_a_leap_year_has_its_annual_energy():
    assert 24 * read_series({"vdi4655": "heat", "annual_kwh": 9000}, year(2016, "1d")).sum() == pytest.approx(
        9000
    )


def test_weather_is_the_reference_year_on_standard_time():
    air_c = read_series({"weather": "temperature_c"}, year(2017, timezone="Europe/Berlin"))
    np.testing.assert_allclose(
        air_c.reshape(365, 24).mean(axis=1), vdi.Climate().from_try_data(4).temperature, atol=1e-9
    )
    sun = read_series({"weather": "irradiance_w_per_m2"}, year(2017, timezone="Europe/Berlin"))
    assert 950 < sun.sum() / 1000 < 1150  # kWh/m² a year in Potsdam
    assert np.argmax(sun.reshape(365, 24)[150:240].mean(axis=0)) in (11, 12)


def test_a_daily_pattern_follows_the_clock_through_its_change():
    time = {"start": "2024-03-31", "end": "2024-03-31 05:00", "step": "1h", "timezone": "Europe/Berlin"}
    assert read_series({"daily": list(range(24))}, time).tolist() == [0, 1, 3, 4]


def test_dublin_has_londons_weather_in_winter_and_summer():
    for start, end in (("2025-01-20", "2025-01-21"), ("2025-07-20", "2025-07-21")):
        dublin, london = (
            read_series(
                {"weather": "temperature_c"}, {"start": start, "end": end, "step": "1h", "timezone": zone}
            )
            for zone in ("Europe/Dublin", "Europe/London")
        )
        assert dublin.tolist() == london.tolist()
