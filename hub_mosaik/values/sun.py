"""The sun's course, as a value that devices derive from their keys."""

from __future__ import annotations

from hub_mosaik.values.profile import Profile


class SunAboveAir(Profile):
    """The W/m² that a plane would get with no atmosphere, while the sun is above the horizon."""

    latitude_deg: float
    longitude_deg: float
    tilt_deg: float
    azimuth_deg: float
