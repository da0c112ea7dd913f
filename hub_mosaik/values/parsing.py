"""The field types of values that may vary, and the ways to write one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ValidationInfo
from pydantic_core import core_schema

from hub_mosaik.errors import hint
from hub_mosaik.values.file import FileColumn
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
        profile = _parse_profile(value, info)
        profile._allowed = self
        return profile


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
