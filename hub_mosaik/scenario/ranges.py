"""Values of a template that differ from home to home."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from difflib import get_close_matches
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.spec import Duration, Mistakes, Name, Number, Spec, format_duration, invalid

_DIGITS = 4
_KINDS = "between", "one_of"
_DURATION: TypeAdapter[timedelta] = TypeAdapter(Duration, config={"defer_build": True})


class Between(Spec):
    """In a template: a number or a duration that each home draws evenly from a range."""

    between: Any
    """[least, most]: two numbers or two durations."""
    draw: Name | None = None
    """Ranges that give the same name here rise and fall together in a home."""

    def mistakes(self) -> Mistakes:
        try:
            low, high = self._ends()
        except (ValueError, TypeError, LookupError):
            yield ("between",), f"must be two numbers or two durations, but is {self.between!r}"
            return
        if low > high:
            yield ("between",), f"{self.between[0]} is above {self.between[1]}; put the least first"

    def _ends(self) -> tuple[float, float]:
        if isinstance(self.between[0], str):
            low, high = (_DURATION.validate_python(end).total_seconds() for end in self.between)
            return low, high
        return _Numbers(ends=self.between).ends

    def at(self, quantile: float, *, whole: bool) -> object:
        """Rounded, so that a written scenario reads well: to four digits, or to minutes from the least."""
        if quantile in (0, 1):
            return self.between[int(quantile)]
        low, high = self._ends()
        if isinstance(self.between[0], str):
            return format_duration(timedelta(seconds=low + 60 * int(quantile * ((high - low) // 60 + 1))))
        if whole:
            return int(low) + int(quantile * (high - low + 1))
        return min(max(float(f"{low + quantile * (high - low):.{_DIGITS}g}"), low), high)


class _Numbers(Spec):
    ends: tuple[Number, Number]


class OneOf(Spec):
    """In a template: a value of any kind that each home draws from a list."""

    one_of: Any
    """A list. Its entries are equally likely; repeat an entry to make it more so."""
    draw: Name | None = None
    """Ranges that give the same name here rise and fall together in a home."""

    def mistakes(self) -> Mistakes:
        if not isinstance(self.one_of, list | tuple) or not self.one_of:
            yield ("one_of",), f"must be a list of at least one entry, but is {self.one_of!r}"
            return
        for at, entry in enumerate(self.one_of):
            if next(ranges_in(entry), None):
                yield ("one_of", at), "a range cannot stand within another"

    def position(self, quantile: float) -> int:
        return min(int(quantile * len(self.one_of)), len(self.one_of) - 1)


def ranges_in(data: object, key: KeyPath = ()) -> Iterator[tuple[KeyPath, Between | OneOf]]:
    """Raises `ValidationError` for one that is badly written."""
    if isinstance(data, Mapping) and ("between" in data or "one_of" in data):
        try:
            yield key, (Between if "between" in data else OneOf).model_validate(data)
        except ValidationError as error:
            raise invalid("Range", [((*key, *one["loc"]), one["msg"]) for one in error.errors()]) from None
    elif isinstance(data, Mapping) and (slips := [name for name in data if _is_slip(str(name))]):
        raise invalid("Range", [((*key, slips[0]), f"unknown key{hint(str(slips[0]), _KINDS)}")])
    elif isinstance(data, Mapping | list | tuple):
        for name, value in data.items() if isinstance(data, Mapping) else enumerate(data):
            yield from ranges_in(value, (*key, name))


def _is_slip(key: str) -> bool:
    return bool(get_close_matches(key, _KINDS, cutoff=0.85))


def drawn(
    data: Any,
    ranges: Mapping[KeyPath, Between | OneOf],
    quantile: Callable[[KeyPath], float],
    is_whole: Callable[[KeyPath], bool] = lambda _: False,
) -> Any:
    """A copy with a value in place of each range."""
    for key, one in ranges.items():
        if isinstance(one, OneOf):
            data = replaced(data, key, one.one_of[one.position(quantile(key))])
        else:
            data = replaced(data, key, one.at(quantile(key), whole=is_whole(key)))
    return data


def replaced(data: Any, key: KeyPath, value: object) -> Any:
    """A copy of plain data with another value at a key."""
    if not key:
        return value
    inner = replaced(data[key[0]], key[1:], value)
    if isinstance(data, Mapping):
        return {**data, key[0]: inner}
    return tuple(inner if at == key[0] else entry for at, entry in enumerate(data))
