"""The devices of a template: plain data with ranges, checked before any home is made from it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, NewType

from pydantic import BeforeValidator, PlainValidator, TypeAdapter, ValidationError, ValidationInfo

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.devices.parts.registry import DEVICE_TYPES, AnyDevice
from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.networks.power.grid import ElementKey
from hub_mosaik.scenario.ranges import OneOf, drawn, ranges_in, replaced
from hub_mosaik.spec import Mistakes, Spec, invalid
from hub_mosaik.values import Persistence, SeededError

OWN_LOAD, OWN_FEED_IN, WITH = "load", "load_feed_in", "with"
DeviceData = NewType("DeviceData", dict[str, Any])
"""A device as it is written, with `with` and ranges. Its files are absolute paths."""

_DEVICE: TypeAdapter[Device] = TypeAdapter(AnyDevice)


class DeviceRanges:
    """Makes the devices that one entry of a template stands for."""

    def __init__(self, data: Mapping[str, Any], context: Any = None) -> None:
        self._data, self._context = {key: value for key, value in data.items() if key != WITH}, context
        self.ranges = dict(ranges_in(self._data))
        if () in self.ranges:
            raise ValueError("a range stands for one value, and not for a whole device")
        self.choices = {key: one for key, one in self.ranges.items() if isinstance(one, OneOf)}
        self.least = self._validated(drawn(self._data, self.ranges, lambda _: 0))

    def device(self, quantile: Callable[[KeyPath], float]) -> Device:
        """With each range at its quantile. Raises `ValidationError`."""
        return self._validated(drawn(self._data, self.ranges, quantile, self._is_whole))

    def lacks_entries(self, homes: Sequence[Callable[[KeyPath], float]]) -> bool:
        """Whether homes with these quantiles leave out an entry of a `one_of`."""
        return any(
            len({one.position(quantile(key)) for quantile in homes}) < len(one.one_of)
            for key, one in self.choices.items()
        )

    def _validated(self, data: object) -> Device:
        return _DEVICE.validate_python(data, context=self._context)

    def _is_whole(self, key: KeyPath) -> bool:
        """The field decides, since [1, 2] kW means all that lies between."""
        return type(dict(_leaves(self.least)).get(key)) is int


def covering_quantiles(makers: Iterable[DeviceRanges]) -> list[float]:
    """At least one, and between them they draw every entry of each `one_of`."""
    count = max((len(one.one_of) for maker in makers for one in maker.choices.values()), default=1)
    return [(at + 0.5) / count for at in range(count)]


def _leaves(part: object, key: KeyPath = ()) -> Iterator[tuple[KeyPath, object]]:
    if isinstance(part, Spec | Mapping | tuple):
        for name, value in enumerate(part) if isinstance(part, tuple) else dict(part).items():
            yield from _leaves(value, (*key, name))
    else:
        yield key, part


def _with_tuples(data: Any) -> Any:
    """As in a validated scenario, so that whatever walks one also walks this."""
    if isinstance(data, Mapping):
        return {key: _with_tuples(value) for key, value in data.items()}
    return tuple(map(_with_tuples, data)) if isinstance(data, list | tuple) else data


def _has(data: Any, key: KeyPath) -> bool:
    try:
        return not key or _has(data[key[0]], key[1:])
    except (KeyError, IndexError, TypeError):
        return False


def _parse(value: object, info: ValidationInfo) -> DeviceData:
    """Both ends of each range and every choice are tried, so that a slip does not wait for its seed."""
    if isinstance(value, Device):
        raise ValueError("a template's device is a mapping with a `type`, and not an object")
    if not isinstance(value, Mapping):
        _DEVICE.validate_python(value)  # for its message
    data = _with_tuples(value)
    if not isinstance(data.get(WITH, ""), str):
        raise invalid("Device", [((WITH,), f"must be the name of one device, but is {data[WITH]!r}")])
    if "share" in data and "share" not in getattr(
        DEVICE_TYPES.get(str(data.get("type"))), "model_fields", ["share"]
    ):
        raise invalid("Device", [(("share",), "a share of the homes goes into the template's `shares`")])
    maker = DeviceRanges(data, info.context)
    mistakes: dict[KeyPath, str] = {}
    for quantile in (0, 1, *covering_quantiles([maker])):
        try:
            device = maker.device(lambda _: quantile)  # noqa: B023
        except ValidationError as error:
            mistakes = {entry["loc"]: entry["msg"] for entry in error.errors()} | mistakes
            continue
        for key, path in _leaves(device):
            for place, one in maker.choices.items():
                if key[: len(place)] == place:
                    key = (*place, "one_of", one.position(quantile), *key[len(place) :])
            if isinstance(path, Path) and _has(data, key):
                data = replaced(data, key, path)
    if mistakes:
        raise invalid("Device", list(mistakes.items()))
    return DeviceData(data)


def share_mistakes(devices: Mapping[str, DeviceData], shares: Mapping[str, float]) -> Mistakes:
    for name in shares:
        if name not in devices:
            yield ("shares", name), f"the template has no device '{name}'{hint(name, devices)}"
    for name, data in devices.items():
        chain = [name]
        while (leader := devices[chain[-1]].get(WITH, "")) in devices and leader not in chain:
            chain.append(leader)
        if leader == name:
            yield ("devices", name, WITH), f"{' -> '.join([*chain, name])} is a circle; one must lead"
        elif WITH in data and data[WITH] not in devices:
            yield ("devices", name, WITH), f"the template has no device '{leader}'{hint(leader, devices)}"


def check_names(templates: object) -> object:
    """The likeliest slip is a template's keys straight under `populate`."""
    for key in ("devices", "loads", "profiles", "shares", "seed"):
        if isinstance(templates, Mapping) and key in templates:
            raise ValueError(f"each template needs a name, as in populate: {{home: {{{key}: ...}}}}")
    return templates


def _parse_forecast(value: object) -> object:
    if value is None or isinstance(value, Persistence | SeededError):
        return value
    if value == "exact":
        return None
    if value == "persistence":
        return Persistence(persistence=timedelta(0))
    if not isinstance(value, Mapping):
        raise ValueError(
            f"must be `exact`, `persistence`, or a mapping such as {{error: 0.2}}, but is {value!r}"
        )
    return (Persistence if "persistence" in value else SeededError).model_validate(value)


def _as_list(value: object) -> object:
    if isinstance(value, list | tuple) and not value:
        raise ValueError("is empty; leave the key out to choose all loads")
    return value if isinstance(value, list | tuple) else [value]


TemplateDevice = Annotated[DeviceData, PlainValidator(_parse)]
LoadForecast = Annotated[
    Literal["exact", "persistence"] | Persistence | SeededError | None, PlainValidator(_parse_forecast)
]
Patterns = Annotated[tuple[ElementKey, ...], BeforeValidator(_as_list)]
