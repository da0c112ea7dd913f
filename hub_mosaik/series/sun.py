"""Where the sun stands, by the Astronomical Almanac's short formulas."""

from __future__ import annotations

import numpy as np

from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array
from hub_mosaik.values.sun import SunAboveAir

_SOLAR_CONSTANT_W_PER_M2 = 1361.0
_NOON_2000_S = 946_728_000
_SAMPLE_S = 600


def sun_above_air(plane: SunAboveAir, timeline: Timeline) -> Array:
    """The mean over each step, so that a step in which the sun rises needs no special case."""
    count, starts_s = -(-timeline.step_s // _SAMPLE_S), timeline.edges_s[:-1]
    offsets_s = (np.arange(count) + 0.5) * timeline.step_s / count
    return np.asarray(sum(_irradiance_w_per_m2(plane, starts_s + offset) for offset in offsets_s) / count)


def _irradiance_w_per_m2(plane: SunAboveAir, times_s: Array) -> Array:
    days = (times_s - _NOON_2000_S) / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + plane.longitude_deg) - ascension

    latitude, tilt, azimuth = np.radians([plane.latitude_deg, plane.tilt_deg, plane.azimuth_deg])
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    east = -np.cos(declination) * np.sin(hour_angle)
    north = np.cos(latitude) * polar - np.sin(latitude) * meridian
    up = np.sin(latitude) * polar + np.cos(latitude) * meridian
    facing = np.sin(tilt) * (east * np.sin(azimuth) + north * np.cos(azimuth)) + np.cos(tilt) * up
    distance_au = 1.00014 - 0.01671 * np.cos(anomaly)
    return np.asarray(_SOLAR_CONSTANT_W_PER_M2 / distance_au**2 * np.maximum(facing, 0.0) * (up > 0))
