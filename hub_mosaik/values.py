"""Values that may vary in time: the ways to write one, and the range that a field allows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, ValidationInfo
from pydantic_core import core_schema

from hub_mosaik.errors import hint
from hub_mosaik.spec import Count, Duration, FilePath, Mistakes, Name, Number, Positive, Spec, Zone

Array: TypeAlias = NDArray[np.float64]
Region = Annotated[int, Field(strict=True, ge=1, le=15)]


@dataclass(frozen=True)
class Allowed:
    """Marks a field as one that may vary, and gives the range that all its values must keep."""

    least: float = -math.inf
    most: float = math.inf
    open_least: bool = False
    open_most: bool = False
    unlimited: bool = False
    """Whether +inf, for no limit, is a value."""

    def outside(self, values: Array | float) -> NDArray[np.bool_]:
        array = np.asarray(values)
        above = array > self.least if self.open_least else array >= self.least
        below = array < self.most if self.open_most else array <= self.most
        return np.asarray(~(above & below & (np.isfinite(array) | self.unlimited)))

    def complaint(self, value: float) -> str:
        if not math.isfinite(value):
            return f"{value} is not a finite number"
        if value <= self.least:
            return f"{value:g} must be {'above' if self.open_least else 'at least'} {self.least:g}"
        return f"{value:g} must be {'below' if self.open_most else 'at most'} {self.most:g}"

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(self._parse)

    def _parse(self, value: object, info: ValidationInfo) -> float | Profile:
        if isinstance(value, Real) and not isinstance(value, bool):
            if self.outside(float(value)):
                raise ValueError(self.complaint(float(value)))
            return float(value)
        profile = _parse_profile(value, info)
        profile._allowed = self
        return profile


class Profile(Spec):
    """A value for each step, before it is read: source × scale + offset."""

    scale: Number = 1.0
    offset: Number = 0.0
    _allowed: Allowed = PrivateAttr(default=Allowed())

    @property
    def allowed(self) -> Allowed:
        return self._allowed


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


class FileColumn(Profile):
    """A column of a CSV file."""

    file: FilePath
    column: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """May be left out if the file has only one column of values."""
    timezone: Zone | None = None
    """For times without an offset; by default the scenario's."""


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


_SOURCES: dict[str, type[Profile]] = {
    "series": Named,
    "file": FileColumn,
    "values": Listed,
    "daily": Daily,
    "weather": Weather,
    "vdi4655": Household,
}


def _parse_profile(value: object, info: ValidationInfo) -> Profile:
    if isinstance(value, Profile):
        return value.model_copy()
    if isinstance(value, str):
        return Named(series=value)
    if isinstance(value, pd.Series) and isinstance(value.index, pd.PeriodIndex):
        value = value.to_timestamp()
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
        return Timed(data=value.astype(float))
    if isinstance(value, pd.Series) and not pd.api.types.is_integer_dtype(value.index):
        raise ValueError("a pandas Series needs a DatetimeIndex, or an integer index for one entry a step")
    if isinstance(value, pd.Series | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return Listed(values=tuple(value))
    if not isinstance(value, Mapping):
        given = "empty" if value is None else repr(value)
        raise ValueError(f"must be a number, a list, a series' name or a mapping, but is {given}")
    for key, kind in _SOURCES.items():
        if key in value:
            return kind.model_validate(value, context=info.context)
    strange = next((str(key) for key in value if key not in ("scale", "offset", "column")), "")
    raise ValueError(f"needs a key that names its source{hint(strange, _SOURCES)}")


# What a caller may write. Validation leaves a float or a Profile.
Varying: TypeAlias = float | str | Sequence[float] | Mapping[str, Any] | pd.Series | Profile

Price = Annotated[Varying, Allowed()]
Power = Annotated[Varying, Allowed(least=0)]
Limit = Annotated[Varying, Allowed(least=0, unlimited=True)]
Ratio = Annotated[Varying, Allowed(least=0, open_least=True)]
Efficiency = Annotated[Varying, Allowed(least=0, most=1, open_least=True)]
Loss = Annotated[Varying, Allowed(least=0, most=1, open_most=True)]
