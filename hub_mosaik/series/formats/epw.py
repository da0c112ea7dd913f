"""EnergyPlus weather files: eight lines of header, then rows whose columns the format fixes."""

from __future__ import annotations

import math

from hub_mosaik.errors import InputError
from hub_mosaik.series.formats.sheet import Sheet

# Each column, and the number from which it means no value.
_COLUMNS = {
    "year": math.inf,
    "month": math.inf,
    "day": math.inf,
    "hour": math.inf,
    "minute": math.inf,
    "source": math.inf,
    "temperature_c": 99.9,
    "dew_point_c": 99.9,
    "humidity_percent": 999,
    "pressure_pa": 999999,
    "extraterrestrial_horizontal_w_per_m2": 9999,
    "extraterrestrial_normal_w_per_m2": 9999,
    "infrared_w_per_m2": 9999,
    "irradiance_w_per_m2": 9999,
    "direct_normal_w_per_m2": 9999,
    "diffuse_w_per_m2": 9999,
    "illuminance_lux": 999900,
    "direct_normal_lux": 999900,
    "diffuse_lux": 999900,
    "zenith_cd_per_m2": 9999,
    "wind_direction_deg": 999,
    "wind_m_per_s": 999,
    "sky_cover_tenths": 99,
    "opaque_sky_cover_tenths": 99,
}
OTHER_NAMES = {
    "temperature_c": ("temp_air", "dry bulb temperature", "dry_bulb_temperature", "dry_bulb", "temperature"),
    "dew_point_c": ("temp_dew", "dew point temperature"),
    "humidity_percent": ("relative_humidity", "relative humidity"),
    "pressure_pa": ("atmospheric_pressure", "atmospheric station pressure"),
    "irradiance_w_per_m2": ("ghi", "global horizontal radiation", "global_horizontal_radiation"),
    "direct_normal_w_per_m2": ("dni", "direct normal radiation"),
    "diffuse_w_per_m2": ("dhi", "diffuse horizontal radiation"),
    "wind_direction_deg": ("wind_direction", "wind direction"),
    "wind_m_per_s": ("wind_speed", "wind speed"),
}
"""Those of pvlib and of the EnergyPlus manual."""


def is_epw(text: str) -> bool:
    return text.lstrip()[:9].upper() == "LOCATION," and "DATA PERIODS" in text[:20000].upper()


def read_epw(text: str, name: str) -> Sheet:
    lines = text.split("\n")
    try:
        start = next(n for n, line in enumerate(lines, 1) if line.upper().startswith("DATA PERIODS"))
        location = next(line for line in lines if line.strip()).strip().rstrip(",").split(",")
        # Counted from the end, since a station's name may hold a comma.
        offset_h, rows_per_h = float(location[-2]), int(lines[start - 1].split(",")[2])
        if not (abs(offset_h) <= 14 and 1 <= rows_per_h <= 60):
            raise ValueError
    except (StopIteration, IndexError, ValueError):
        raise InputError(f"{name}: its LOCATION or DATA PERIODS line is not that of an EPW file") from None
    numbers = [number for number in range(start + 1, len(lines) + 1) if lines[number - 1].strip()]
    rows = [lines[number - 1].split(",")[: len(_COLUMNS)] for number in numbers]
    for position, (number, row) in enumerate(zip(numbers, rows, strict=True)):
        if len(row) < 5 or not row[3].strip().isdecimal():
            raise InputError(f"{name}:{number} is no row of an EPW file")
        # Hour 1 is the one that ends at 01:00. Hourly files put 0 or 60 for the minute, as they please.
        row[3:5] = str(int(row[3]) - 1), str(position % rows_per_h * 60 // rows_per_h)
    sheet = Sheet(name, "EPW weather", rows, numbers, ",", header=list(_COLUMNS), missing=_COLUMNS)
    sheet.weather_offset_s = round(offset_h * 3600)
    if offset_h and any("Irradiance Time Offset" in line for line in lines[:start]):
        sheet.zone_doubt = (
            f"{name} is read in UTC{offset_h:+g}, as its header says; but it comes from PVGIS, "
            "whose hours may be in UTC all the same. Give its `timezone`"
        )
    return sheet
