"""Device types by the name that scenario files use."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Annotated, TypeVar

from pydantic import PlainValidator, ValidationInfo

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.errors import hint
from hub_mosaik.spec import invalid

DEVICE_TYPES: dict[str, type[Device]] = {}
_D = TypeVar("_D", bound=type[Device])


def register_device(kind: _D) -> _D:
    """Class decorator: let scenarios name this device by its `type`."""
    known = DEVICE_TYPES.get(kind.type, kind)
    # The same name may come again: a notebook cell that is run twice.
    if (known.__module__, known.__qualname__) != (kind.__module__, kind.__qualname__):
        raise ValueError(f"device type '{kind.type}' is taken by {known.__module__}.{known.__qualname__}")
    DEVICE_TYPES[kind.type] = kind
    return kind


def _parse(value: object, info: ValidationInfo) -> Device:
    if isinstance(value, Device):
        return value
    if not isinstance(value, Mapping) or "type" not in value:
        raise ValueError(f"a device is a mapping with a `type`{hint('', DEVICE_TYPES)}")
    name = str(value["type"])
    if name not in DEVICE_TYPES:
        for plugin in entry_points(group="hub_mosaik.devices", name=name):
            register_device(plugin.load())
    if name not in DEVICE_TYPES:
        raise invalid("Device", [(("type",), f"unknown device type '{name}'{hint(name, DEVICE_TYPES)}")])
    parameters = {key: entry for key, entry in value.items() if key != "type"}
    return DEVICE_TYPES[name].model_validate(parameters, context=info.context)


AnyDevice = Annotated[Device, PlainValidator(_parse)]
