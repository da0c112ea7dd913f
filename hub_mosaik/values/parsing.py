"""The field types of values that may vary, and the ways to write one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ValidationError, ValidationInfo
from pydantic_core import core_schema

from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.spec import invalid, number_as_text
from hub_mosaik.values.drawn import Drawn
from hub_mosaik.values.file import FileColumn
from hub_mosaik.values.forecast import Persistence, Published, SeededError
from hub_mosaik.values.profile import Profile, Range
from hub_mosaik.values.sources import Daily, Household, Listed, Named, Timed, Weather


class Allowed(Range):
    """Marks a field as one that may vary."""

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(self._parse)

    def _parse(self, value: object, info: ValidationInfo) -> float | Profile:
        if isinstance(value, Real) and not isinstance(value, bool):
            if self.outside(float(value)):
                raise ValueError(self.complaint(float(value)))
            return float(value)
        profile = _parse_with_forecast(value, info)
        if isinstance(profile.forecast, Profile):
            profile.forecast._allowed = self
        profile._allowed = self
        return profile


SOURCES: dict[str, type[Profile]] = {
    "distribution": Drawn,
    "series": Named,
    "file": FileColumn,
    "values": Listed,
    "daily": Daily,
    "weather": Weather,
    "vdi4655": Household,
}


def _parse_profile(value: object, info: ValidationInfo, others: Sequence[str] = ()) -> Profile:
    if isinstance(value, Profile):
        return value.model_copy()
    if isinstance(value, str):
        if "." in value and (complaint := number_as_text(value)):  # no series has a dot in its name
            raise ValueError(complaint)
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
    if isinstance(value.get("values"), pd.Series | np.ndarray):
        inner = _parse_profile(value["values"], info)
        source = {key: getattr(inner, key) for key in inner.model_fields_set}
        rest = {key: entry for key, entry in value.items() if key != "values"}
        return type(inner).model_validate(rest | source, context=info.context)
    for key, kind in SOURCES.items():
        if key in value:
            return kind.model_validate(value, context=info.context)
    strange = next((str(key) for key in value if key not in (*Profile.model_fields, "column")), "")
    raise ValueError(f"needs a key that names its source{hint(strange, [*SOURCES, *others])}")


def _parse_with_forecast(value: object, info: ValidationInfo) -> Profile:
    """`Profile` cannot parse its own forecast, which may have any source in its turn."""
    mistakes: list[tuple[KeyPath, str]] = []
    try:
        profile = _parse_profile(value, info)
    except ValidationError as error:
        mistakes += [(entry["loc"], entry["msg"]) for entry in error.errors()]
    given = value.get("forecast") if isinstance(value, Mapping) else getattr(value, "forecast", None)
    try:
        update = {} if given is None else {"forecast": _parse_forecast(given, info)}
    except ValidationError as error:
        mistakes += [(("forecast", *entry["loc"]), entry["msg"]) for entry in error.errors()]
    except ValueError as error:
        mistakes.append((("forecast",), str(error)))
    if mistakes:
        raise invalid("Profile", mistakes)
    return profile.model_copy(update=update) if update else profile


def _parse_forecast(value: object, info: ValidationInfo) -> object:
    if isinstance(value, Persistence | Published | SeededError):
        return value
    if isinstance(value, str) and value in ("exact", "persistence"):
        return value if value == "exact" else Persistence(persistence=timedelta(0))
    if isinstance(value, Real) and not isinstance(value, bool):
        return Daily(daily=(float(value),))
    if isinstance(value, Mapping) and not value.keys() & SOURCES.keys():
        for kind in (Published, Persistence, SeededError):
            if value.keys() & kind.model_fields.keys():
                return kind.model_validate(value)
    second = _parse_profile(value, info, ["persistence", "published", "error", "absolute_error"])
    if second.forecast is not None:
        raise ValueError("a forecast has no forecast of its own")
    return second


# What a caller may write. Validation leaves a float or a Profile.
Varying: TypeAlias = float | str | Sequence[float] | Mapping[str, Any] | pd.Series | Profile

Price = Annotated[Varying, Allowed()]
Power = Annotated[Varying, Allowed(least=0)]
Limit = Annotated[Varying, Allowed(least=0, unlimited=True)]
Ratio = Annotated[Varying, Allowed(least=0, open_least=True)]
Efficiency = Annotated[Varying, Allowed(least=0, most=1, open_least=True)]
Loss = Annotated[Varying, Allowed(least=0, most=1, open_most=True)]
Celsius = Annotated[Varying, Allowed(least=-90, most=150)]
"""The range refuses a temperature in kelvin."""
