"""From the sun on level ground to the sun on a tilted plane."""

from __future__ import annotations

import math
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hub_mosaik.devices.parts.base import Device, Surroundings
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.spec import Fraction, Mistakes, Number
from hub_mosaik.values import Profile
from hub_mosaik.values.sun import SunAboveAir

_CLEAREST = 0.8
"""The most of the sun above the air that comes through as a beam."""


class Oriented(Device):
    """Erbs's split into beam and diffuse light, and Hay and Davies's sky."""

    tilt_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    """From the horizontal. With it, the irradiance is the global horizontal one."""
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] = 180.0
    """Clockwise from north: 90 faces east, and 180 south."""
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[Number, Field(ge=-180, le=180)] | None = None
    """East is positive."""
    albedo: Fraction = 0.2
    """Of the ground."""

    def mistakes(self) -> Mistakes:
        for key in ("azimuth_deg", "latitude_deg", "longitude_deg", "albedo"):
            if self.tilt_deg is None and key in self.model_fields_set and getattr(self, key) is not None:
                yield (key,), "has no effect without tilt_deg"
            elif self.tilt_deg is not None and getattr(self, key) is None:
                yield (key,), "is required with tilt_deg"

    def _suns(self) -> list[Profile]:
        """On level ground, and on its plane."""
        if self.tilt_deg is None:
            return []
        place = self.latitude_deg, self.longitude_deg
        return [_sun(*place, 0.0, 180.0), _sun(*place, self.tilt_deg, self.azimuth_deg)]

    def derived_values(self) -> dict[str, Profile]:
        suns = [*self._suns(), *(self.as_built()._suns() if self.actual else ())]
        return {f"sun_above_air_{at}": sun for at, sun in enumerate(suns)}

    def in_plane_w_per_m2(self, at: Surroundings[Q], irradiance: Q) -> Q:
        if self.tilt_deg is None:
            return irradiance
        sky_view = (1 + math.cos(math.radians(self.tilt_deg))) / 2
        level, tilted = map(at.value, self._suns())
        return formula(_transposed, irradiance, level, tilted, sky_view, self.albedo)


@cache
def _sun(latitude_deg: float, longitude_deg: float, tilt_deg: float, azimuth_deg: float) -> SunAboveAir:
    """One object for each plane, since a scenario's values are looked up by identity."""
    return SunAboveAir(
        latitude_deg=latitude_deg, longitude_deg=longitude_deg, tilt_deg=tilt_deg, azimuth_deg=azimuth_deg
    )


def _transposed(horizontal: Any, level: Any, tilted: Any, sky_view: float, albedo: float) -> Any:
    """`level` and `tilted` are above the air. Light that the sun's place cannot explain counts as diffuse."""
    level = np.maximum(level, 1e-9)
    # Within 4 degrees of the horizon, a small error in the time would pass for a clear sky.
    clearness = np.minimum(horizontal / np.maximum(level, 90.0), 1.0)
    middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    diffuse_share = np.where(
        clearness <= 0.22, 1 - 0.09 * clearness, np.where(clearness <= 0.8, middle, 0.165)
    )
    beam_share = np.minimum(horizontal * (1 - diffuse_share) / level, _CLEAREST)
    diffuse = horizontal - beam_share * level
    from_sun = np.minimum(beam_share * (1 + diffuse / level), 1.0)  # with the bright sky around it
    return (
        from_sun * tilted + (horizontal - from_sun * level) * sky_view + horizontal * albedo * (1 - sky_view)
    )
