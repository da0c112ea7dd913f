"""The JSON Schema of scenario files, from the classes that validate them.

pydantic's own generator describes the objects that validation leaves, not the ways to write them.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from importlib.metadata import entry_points
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.part_load import PartLoad, PartLoadConverter
from hub_mosaik.devices.parts.registry import DEVICE_TYPES, register_device
from hub_mosaik.scenario.model import VERSION, Scenario
from hub_mosaik.scenario.ranges import Between, OneOf
from hub_mosaik.scenario.template import WITH, DeviceData
from hub_mosaik.spec import DURATION_PATTERN, Spec, format_duration
from hub_mosaik.values import Persistence, Published, Readings, SeededError
from hub_mosaik.values.parsing import SOURCES
from hub_mosaik.values.profile import Profile, Range

Schema: TypeAlias = dict[str, Any]

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_PLAIN: dict[object, Schema] = {
    float: {"type": "number"},
    int: {"type": "integer"},
    bool: {"type": "boolean"},
    str: {"type": "string"},
    NoneType: {"type": "null"},
    Path: {"title": "path", "type": "string"},
    timedelta: {"title": "duration", "type": "string", "pattern": DURATION_PATTERN},
    datetime: {"title": "date or time", "type": "string", "pattern": r"^\d{4}-?[\dW]"},
}


def json_schema() -> Schema:
    """In draft 7, which editors know best. It has the device types that are installed."""
    for plugin in entry_points(group="hub_mosaik.devices"):
        register_device(plugin.load())
    builder = _Builder()
    root = builder.mapping(Scenario)
    root["properties"]["version"] = {"const": VERSION}
    root["required"] = ["version", *root["required"]]
    root["patternProperties"] = {r"^(x-|\$schema$)": {}}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **root, "definitions": builder.definitions}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _flattened(metadata: Iterable[object]) -> Iterator[object]:
    for entry in metadata:
        yield from entry.metadata if isinstance(entry, FieldInfo) else [entry]


class _Builder:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self._names: dict[type[Spec], str] = {}

    def mapping(self, kind: type[Spec]) -> Schema:
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        if issubclass(kind, Profile):  # its own keys first, then those that every source has
            fields = dict(sorted(fields.items(), key=lambda entry: entry[0] in Profile.model_fields))
        schema: Schema = {
            "title": kind.__name__,
            "description": " ".join(inspect.cleandoc(kind.__doc__ or "").split("\n\n")[0].split()),
            "type": "object",
            "properties": {key: self._field(field) for key, field in fields.items()},
            "required": [key for key, field in fields.items() if field.is_required()],
            "additionalProperties": False,
        }
        if issubclass(kind, Device) and DEVICE_TYPES.get(getattr(kind, "type", "")) is kind:
            schema["properties"] = {"type": {"const": kind.type}, **schema["properties"]}
            schema["title"] = kind.type
        if issubclass(kind, Profile):
            words = {"enum": ["exact", "persistence"]}
            models = [self._defined(model) for model in (Persistence, Published, SeededError)]
            schema["properties"]["forecast"]["anyOf"] = [words, *models, self._varying(Range())]
        if issubclass(kind, PartLoadConverter):
            self._add_curves(kind, schema)
        return schema

    def _add_curves(self, kind: type[PartLoadConverter], schema: Schema) -> None:
        """A part-load curve that is given by name brings values for keys that are otherwise required."""
        named = [{"enum": list(kind.curves)}] if kind.curves else []
        schema["properties"]["part_load"]["anyOf"] = [self._defined(PartLoad), *named, _PLAIN[NoneType]]
        if brought := [
            key for key in schema["required"] if any(key in keys for keys in kind.curves.values())
        ]:
            schema["required"] = [key for key in schema["required"] if key not in brought]
            schema["if"] = {"properties": {"part_load": {"type": "string"}}, "required": ["part_load"]}
            schema["else"] = {"required": brought}

    def _field(self, field: FieldInfo) -> Schema:
        schema = self._value(field.annotation, field.metadata)
        if "$ref" in schema:  # draft 7 ignores whatever stands beside a reference
            schema = {"allOf": [schema]}
        if field.description:
            schema["description"] = " ".join(field.description.split())
        default = field.default
        if isinstance(default, timedelta):
            schema["default"] = format_duration(default)
        elif isinstance(default, str | int) or (isinstance(default, float) and math.isfinite(default)):
            schema["default"] = default
        return schema

    def _value(self, kind: Any, metadata: Iterable[object] = ()) -> Schema:
        marks = list(_flattened(metadata))
        origin, arguments = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return self._value(arguments[0], [*arguments[1:], *marks])
        if allowed := [mark for mark in marks if isinstance(mark, Range)]:
            return self._varying(allowed[-1])
        if origin in (Union, UnionType):
            return {"anyOf": [self._value(argument, marks) for argument in arguments]}
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin in (dict, Mapping):
            return {"type": "object", "additionalProperties": self._value(arguments[1])}
        if origin in (tuple, list, Sequence):
            return self._list(origin, arguments, marks)
        if kind is Readings:  # a bare list stands for its values
            values = self._value(kind.model_fields["values"].annotation)
            return {"anyOf": [values, self._defined(kind)]}
        if kind is DeviceData:
            return self._template_device()
        if kind is Device:
            return self._device()
        if isinstance(kind, type) and issubclass(kind, Spec):
            return self._defined(kind)
        if kind is str and any(getattr(mark, "coerce_numbers_to_str", False) for mark in marks):
            return {"title": "name", "type": ["string", "number"]}
        bounds = {
            word: getattr(mark, key) for mark in marks for key, word in _BOUNDS.items() if hasattr(mark, key)
        }
        return _PLAIN.get(kind, {}) | (bounds if kind in (int, float) else {})

    def _list(self, origin: type, arguments: tuple[Any, ...], marks: list[object]) -> Schema:
        if origin is tuple and arguments[-1] is not ...:
            count = len(arguments)
            return {
                "type": "array",
                "items": [*map(self._value, arguments)],
                "minItems": count,
                "maxItems": count,
            }
        entry = self._value(arguments[0])
        schema = {"type": "array", "items": entry}
        # What runs before a list is validated lets one entry stand for a list of one.
        return (
            {"anyOf": [entry, schema]} if any(isinstance(mark, BeforeValidator) for mark in marks) else schema
        )

    def _defined(self, kind: type[Spec]) -> Schema:
        if kind not in self._names:
            name = kind.__name__
            self._names[kind] = name = f"{kind.__module__}.{name}" if name in self.definitions else name
            self.definitions[name] = {}  # holds its place, for a class that refers to itself
            self.definitions[name] = self.mapping(kind)
        return _reference(self._names[kind])

    def _device(self) -> Schema:
        if "device" not in self.definitions:
            schema: Schema = {
                "title": "device",
                "description": "Its `type` says which further keys it takes.",
                "type": "object",
                "properties": {"type": {"enum": sorted(DEVICE_TYPES)}},
                "required": ["type"],
            }
            self.definitions["device"] = schema
            schema["allOf"] = [
                {
                    "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
                    "then": self._defined(kind),
                }
                for name, kind in sorted(DEVICE_TYPES.items())
            ]
        return _reference("device")

    def _template_device(self) -> Schema:
        """Since a range may stand for any value, only loading checks the other keys."""
        ranges = {"anyOf": [self._defined(Between), self._defined(OneOf), {}]}
        return {
            "title": "device with ranges",
            "type": "object",
            "properties": {"type": {"enum": sorted(DEVICE_TYPES)}, WITH: {"type": "string"}},
            "required": ["type"],
            "additionalProperties": ranges,
        }

    def _varying(self, allowed: Range) -> Schema:
        number: Schema = {"type": "number"}
        if math.isfinite(allowed.least):
            number["exclusiveMinimum" if allowed.open_least else "minimum"] = allowed.least
        if math.isfinite(allowed.most):
            number["exclusiveMaximum" if allowed.open_most else "maximum"] = allowed.most
        return {"anyOf": [number, self._series()]}

    def _series(self) -> Schema:
        if "series" not in self.definitions:
            schema: Schema = {
                "title": "series",
                "description": "A value that varies: the name of an entry of `series`, a list with one entry "
                "a step, or a mapping with the key that names its source.",
            }
            self.definitions["series"] = schema
            sources = [self._defined(kind) for kind in SOURCES.values()]
            schema["anyOf"] = [{"type": "string"}, {"type": "array", "items": {"type": "number"}}, *sources]
        return _reference("series")
