"""The base of every scenario object, and the field types that they share."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from hub_mosaik.errors import KeyPath, hint, nearest

Mistakes = Iterator[tuple[KeyPath, str]]
Damaged = Callable[[KeyPath], bool]
"""Whether the part at a key had errors of its own, so that nothing may be concluded from it."""


class Spec(BaseModel):
    """Frozen, validated parameters. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def mistakes(self) -> Mistakes:
        """Yield (key, message) for fields that contradict each other."""
        yield from ()

    @model_validator(mode="wrap")
    @classmethod
    def _report_everything(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        unknown = [key for key in data if key not in keys and key not in cls.model_fields]
        found = [((key,), _unknown(str(key), data[key], keys)) for key in unknown]
        mistakes: list[tuple[KeyPath, str]] = list(found)
        try:
            spec = handler({key: value for key, value in data.items() if key not in unknown})
        except ValidationError as error:
            # A misspelt key is one mistake, not an unknown key and a missing one.
            meant = {(nearest(_usual_name(str(key), keys), keys),) for key in unknown}
            mistakes += [
                (entry["loc"], _plain_message(entry))
                for entry in error.errors()
                if not (entry["type"] == "missing" and entry["loc"] in meant)
            ]
        else:
            mistakes += spec.mistakes()
            if not mistakes:
                return spec
        raise invalid(cls.__name__, mistakes)


def _usual_name(key: str, keys: list[str]) -> str:
    """The key that says the same in other words, if there is one."""
    renamed = re.sub(r"^(max|maximum|size|energy|storage)_", "capacity_", key)
    return renamed if renamed in keys else key


def _unknown(key: str, value: object, keys: list[str]) -> str:
    if key.isdecimal() and value is None:  # {cop: 3,5} has the keys cop and 5
        return "unknown key; if these are the decimals of a number, write a point for the comma"
    return f"unknown key{hint(_usual_name(key, keys), keys)}"


def number_as_text(text: str) -> str | None:
    """Why a text that was meant as a number is none."""
    match = re.fullmatch(
        r"\s*([-+]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%|°?[^\W\d_][\w/]{0,7}|[€$£]\S*)?\s*", text
    )
    if match is None:
        return None
    if match[2] == "%":
        return f"{text!r} is text, not a number; write a share, such as 0.9 for 90 %"
    if match[2]:
        return (
            f"{text!r} is text, not a number; write it without a unit" if re.search(r"[\s.]", text) else None
        )
    if "," in text or text.count(".") > 1:
        return f"{text!r} is text, not a number; write it with a decimal point and no other mark"
    what = "quotes" if text == match[1] else "quotes or spaces"
    return f"{text!r} is text, not a number; write it without {what}"


def invalid(title: str, mistakes: list[tuple[KeyPath, str]]) -> ValidationError:
    """Several mistakes as one error, which pydantic nests under the key that it is validating."""
    details = [
        InitErrorDetails(type=PydanticCustomError("scenario", "{text}", {"text": text}), loc=key, input=None)
        for key, text in mistakes
    ]
    return ValidationError.from_exception_data(title, details, hide_input=True)


def _plain_message(entry: Mapping[str, Any]) -> str:
    kind, message = entry["type"], str(entry["msg"])
    if kind == "missing":
        return "this key is required"
    if kind in ("scenario", "value_error"):
        return message.removeprefix("Value error, ")
    text = entry["input"] if kind in ("float_type", "int_type") else None
    if isinstance(text, str) and (complaint := number_as_text(text)):
        return complaint
    if kind in ("model_type", "dict_type"):
        message = "must be a mapping of keys to values"
    given = "empty" if entry["input"] is None else f"{entry['input']!r:.60}"
    return f"{message.replace('Input should', 'must')}, but is {given}"


def _check_name(name: str) -> str:
    if not name or name != name.strip() or "." in name:
        raise ValueError(f"{name!r} is no valid name: it must not be empty, hold a dot or end in a space")
    return name


_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?) *(s|min|h|d|w) *")
DURATION_PATTERN = f"^ *(?:{_DURATION_PART.pattern})+$"


def _parse_duration(value: object) -> timedelta:
    if isinstance(value, timedelta):
        return value
    text = str(value).lower()
    if not re.fullmatch(DURATION_PATTERN, text):
        raise ValueError(f"{value!r} is no duration; write a number and a unit, as in 15min, 1h or 7d")
    seconds = sum(float(count) * _SECONDS[unit] for count, unit in _DURATION_PART.findall(text))
    if seconds > 1000 * 366 * _SECONDS["d"]:
        raise ValueError(f"{value!r} is longer than a thousand years")
    return timedelta(seconds=round(seconds))


def format_duration(duration: timedelta) -> str:
    """A duration as a scenario file would spell it."""
    seconds = round(duration.total_seconds())
    unit = next(unit for unit in ("h", "min", "s") if seconds % _SECONDS[unit] == 0)
    return f"{seconds // _SECONDS[unit]}{unit}"


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone '{name}'{hint(name, sorted(available_timezones()))}") from None
    return name


def _anchor(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    try:
        return folder / path.expanduser()
    except RuntimeError:  # ~name is no user's home, as in Excel's ~$book.xlsx
        return folder / path


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
Name = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_check_name)]
Duration = Annotated[timedelta, BeforeValidator(_parse_duration)]
Zone = Annotated[str, AfterValidator(_check_zone)]
FilePath = Annotated[Path, AfterValidator(_anchor)]
