"""A value that follows a distribution for each hour of the day."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime
from numbers import Real
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from hub_mosaik.spec import Duration, Mistakes, Name, NonNegative, Number, Positive, Spec
from hub_mosaik.values.file import FileColumn
from hub_mosaik.values.forecast import CORRELATION_TIME
from hub_mosaik.values.profile import Profile
from hub_mosaik.values.sources import Weather


class Readings(Spec):
    """A history that is given in place. Without `times`, each reading stands for every hour."""

    values: tuple[Number | None, ...]
    times: tuple[datetime, ...] | None = None

    def mistakes(self) -> Mistakes:
        if self.times is not None and len(self.times) != len(self.values):
            yield ("times",), f"there are {len(self.times)} times for {len(self.values)} values"
        elif len({time.tzinfo is None for time in self.times or ()}) > 1:
            yield ("times",), "some times have an offset and some have none"


def _parse_history(value: object, info: ValidationInfo) -> FileColumn | Weather | Readings:
    if isinstance(value, FileColumn | Weather | Readings):
        return value
    if isinstance(value, pd.Series | np.ndarray):
        numbers = [entry if math.isfinite(entry) else None for entry in value.astype(float).tolist()]
        index = getattr(value, "index", None)
        times = [time.isoformat() for time in index] if isinstance(index, pd.DatetimeIndex) else None
        value = {"values": numbers, "times": times}
    if isinstance(value, list | tuple):
        value = {"values": value}
    kinds: dict[str, type[FileColumn | Weather | Readings]]
    kinds = {"file": FileColumn, "weather": Weather, "values": Readings}
    for key, kind in kinds.items():
        if isinstance(value, Mapping) and key in value:
            return kind.model_validate(value, context=info.context)
    raise ValueError("must be a list of readings, or a mapping with `file` or `weather`")


def _parse_correlation(value: object) -> str | float:
    if isinstance(value, Real) and not isinstance(value, bool) and -1 <= float(value) <= 1:
        return float(value)
    if isinstance(value, str) and value in ("pearson", "line"):
        return value
    raise ValueError(f"must be 'pearson', 'line' or a number from -1 to 1, but is {value!r}")


_ByHour = BeforeValidator(lambda value: (value,) if isinstance(value, Real) else value)
_PARAMETERS = {"beta": ("alpha", "beta", "peak"), "weibull": ("shape", "scale_m_per_s"), "empirical": ()}


class Drawn(Profile):
    """The plant meets seeded draws, and the dispatcher expects the mean."""

    distribution: Literal["beta", "weibull", "empirical"]
    history: Annotated[FileColumn | Weather | Readings, PlainValidator(_parse_history)] | None = None
    """The readings that it is fitted to. Without them, give its parameters: one number each, or 24."""
    months: tuple[Annotated[int, Field(strict=True, ge=1, le=12)], ...] | None = None
    """Fit to the readings of these months alone."""
    plausible: tuple[Number, Number] | None = None
    """Readings outside this range are reported and left out."""
    alpha: Annotated[tuple[Positive, ...], _ByHour] | None = None
    beta: Annotated[tuple[Positive, ...], _ByHour] | None = None
    peak: Annotated[tuple[NonNegative, ...], _ByHour] | None = None
    """The upper end of the Beta distribution; by default 1."""
    shape: Annotated[tuple[Positive, ...], _ByHour] | None = None
    scale_m_per_s: Annotated[tuple[Positive, ...], _ByHour] | None = None
    correlation_time: Duration = CORRELATION_TIME
    correlated_with: Name | None = None
    """A series that has a distribution too."""
    correlation: Annotated[str | float, PlainValidator(_parse_correlation)] = "pearson"
    """Fitted to both histories; or Pearson's coefficient; or `line`, an exact line of the other series."""

    def mistakes(self) -> Mistakes:
        wanted = () if self.history is not None else _PARAMETERS[self.distribution]
        for key in (key for keys in _PARAMETERS.values() for key in keys):
            given = getattr(self, key)
            if given is None:
                if key in wanted and key != "peak":
                    yield (key,), "this key is required without a `history`"
            elif key not in _PARAMETERS[self.distribution]:
                yield (key,), f"is no parameter of the {self.distribution} distribution"
            elif key not in wanted:
                yield (key,), "is fitted to the `history`; give one or the other"
            elif len(given) not in (1, 24):
                yield (key,), f"needs one number, or 24 from midnight, but has {len(given)}"
        if self.history is None:
            if self.distribution == "empirical":
                yield ("history",), "this key is required for an empirical distribution"
            for key in ("months", "plausible"):
                if getattr(self, key) is not None:
                    yield (key,), "has no effect without a `history`"
        elif getattr(self.history, "forecast", None) is not None:
            yield ("history", "forecast"), "a history has no forecast"
        if self.plausible is not None and self.plausible[0] >= self.plausible[1]:
            yield ("plausible",), "must be [least, most]"
        if self.correlated_with is None and self.correlation != "pearson":
            yield ("correlation",), "has no effect without `correlated_with`"
