"""Values that need no file."""

from __future__ import annotations

from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field

from hub_mosaik.spec import Count, Duration, Mistakes, Name, Number, Positive
from hub_mosaik.values.profile import Profile

Region = Annotated[int, Field(strict=True, ge=1, le=15)]


class Named(Profile):
    """An entry of the scenario's `series`."""

    series: Name


class Listed(Profile):
    """One entry a step."""

    values: tuple[Number, ...]


class Daily(Profile):
    """The same pattern every day, on the scenario's clock."""

    daily: tuple[Number, ...]
    """Values for equal parts of the day, from midnight."""

    def mistakes(self) -> Mistakes:
        if not self.daily or 1440 % len(self.daily):
            yield ("daily",), f"{len(self.daily)} entries do not divide a day into whole minutes"


class Weather(Profile):
    """The DWD test reference year 2010 of a German climate region."""

    weather: Literal["temperature_c", "irradiance_w_per_m2", "wind_m_per_s"]
    region: Region = 4


class Household(Profile):
    """A VDI 4655 reference load profile, in kW."""

    vdi4655: Literal["heat", "hot_water", "electricity"]
    annual_kwh: Positive
    house: Literal["single_family", "multi_family"] = "single_family"
    size: Count = 3
    """Persons in a single-family house (up to 12), or flats in a multi-family house (up to 40)."""
    region: Region = 4
    delay: Duration = timedelta(0)
    """Moves the profile later, so that neighbours do not peak together."""

    def mistakes(self) -> Mistakes:
        most = 12 if self.house == "single_family" else 40
        if self.size > most:
            yield ("size",), f"{self.size} is above {most}, the most that VDI 4655 covers for {self.house}"


class Timed(Profile):
    """A pandas Series on a time index."""

    data: Any
