"""Connects another simulator's entity as the plant of a device, a borehole field or a part of the grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from hub_mosaik.errors import Problem, RunError, ScenarioError, hint

if TYPE_CHECKING:
    from mosaik import World
    from mosaik.async_scenario import Entity

Attribute: TypeAlias = str | tuple[str | tuple[str, ...], Callable[..., Any]]
"""The other simulator's, alone or with a conversion. Several outputs may go into one conversion."""


class Port(NamedTuple):
    entity: Entity
    attribute: str
    factor: float = 1.0
    """From the attribute's unit to the key's."""


@dataclass
class Socket:
    """Our side of what is attached. Keys are its result columns."""

    outputs: dict[str, list[Port]]
    inputs: dict[str, Port]
    required: list[str]
    expect: Callable[[str, str], None]
    """Tells the simulator that a key will come from a source."""
    why_no_output: str = ""
    received: dict[str, list[str]] = field(default_factory=dict)
    """The sources, by key. There are none where the scenario's model was asked for."""


class Attachments:
    def __init__(self, world: World, in_grid: Callable[[str], Socket]) -> None:
        """`in_grid` finds the socket of a name that begins with `grid`."""
        self._world, self._in_grid = world, in_grid
        self.sockets: dict[str, Socket] = {}

    def attach(
        self,
        name: str,
        entity: Entity,
        send: Mapping[str, Attribute],
        receive: Mapping[str, Attribute | None],
    ) -> None:
        if name.partition(".")[0] == "grid":
            self.sockets[name] = self._in_grid(name)
        if name not in self.sockets:
            message = f"'{name}' is not in add_system's `external`{hint(name, self.sockets)}"
            raise ScenarioError([Problem((), message)])
        if not hasattr(entity, "model_mock"):
            raise TypeError(f"{name} can be attached to one mosaik entity, but got {entity!r:.60}")
        socket = self.sockets[name]
        if problems := [
            Problem((name, *key), text) for key, text in _mistakes(socket, entity, send, receive)
        ]:
            raise ScenarioError(problems)
        for key, theirs in send.items():
            for ours in socket.outputs[key]:
                ((attribute, convert),) = converters(
                    f"{name}.{key} for {entity.full_id}", theirs, ours.factor
                )
                self._world.connect(ours.entity, entity, (ours.attribute, attribute), transform=convert)
        for key, given in receive.items():
            sources, ours = socket.received.setdefault(key, []), socket.inputs[key]
            if given is not None:
                for attribute, convert in converters(f"{name}.{key} from {entity.full_id}", given):
                    self._world.connect(entity, ours.entity, (attribute, ours.attribute), transform=convert)
                socket.expect(key, entity.full_id)
                sources.append(entity.full_id)

    def check_complete(self) -> None:
        advice = "`attach` must `receive` it, or name it with None to leave it to the scenario's model"
        problems = [
            Problem((name, key), f"is external, but no simulator gives it; {advice}")
            for name, socket in self.sockets.items()
            for key in socket.required
            if key not in socket.received
        ]
        if problems:
            raise ScenarioError(problems)


def _mistakes(
    socket: Socket, entity: Entity, send: Mapping[str, Attribute], receive: Mapping[str, Attribute | None]
) -> Iterator[tuple[tuple[str, str], str]]:
    for key, theirs in send.items():
        if key in socket.inputs:
            yield ("send", key), "is measured, so it belongs in `receive`"
        elif key not in socket.outputs:
            yield ("send", key), socket.why_no_output or f"unknown key{hint(key, socket.outputs)}"
        elif text := attribute_mistake(entity, theirs, "input"):
            yield ("send", key), text
    for key, given in receive.items():
        before = socket.received.get(key, [])
        if key not in socket.inputs:
            sent = key in (*socket.outputs, "setpoint_kw")
            yield ("receive", key), "belongs in `send`" if sent else f"unknown key{hint(key, socket.inputs)}"
        elif before and (entity.full_id in before or given is None or not key.endswith("_kw")):
            yield ("receive", key), f"comes from {before[0]} already; only flows of several entities add up"
        elif given is not None and (text := attribute_mistake(entity, given, "output")):
            yield ("receive", key), text


def attribute_mistake(entity: Entity, given: object, direction: str) -> str | None:
    """Why `given` is no input or output of an entity."""
    match given:
        case str(name):
            pass
        case (str(name), convert) if callable(convert):
            pass
        case ([*names], convert) if callable(convert) and names and direction == "output":
            return next(filter(None, (attribute_mistake(entity, name, direction) for name in names)), None)
        case _:
            return f"must be an attribute's name, or a pair of that and a function, but is {given!r:.60}"
    model = entity.model_mock
    wanted, others = (model.input_attrs, model.output_attrs)[:: 1 if direction == "input" else -1]
    if name in wanted:
        return None
    if name in others and isinstance(others, Iterable):
        return f"'{name}' is no {direction} of {entity.full_id}, but goes the other way"
    known = sorted(wanted) if isinstance(wanted, Iterable) else []
    return f"{entity.full_id} has no {direction} '{name}'{hint(name, known)}"


def converters(place: str, given: Attribute, factor: float = 1.0) -> list[tuple[str, Callable[[Any], Any]]]:
    """Each attribute with its transform. What is missing passes, for the receiver to report.

    Several attributes all go to one input, so the one that mosaik takes last gives the result of them all.
    """
    names, convert = (given, None) if isinstance(given, str) else given
    values: dict[str, Any] = dict.fromkeys([names] if isinstance(names, str) else names)

    def converted(name: str, value: Any) -> Any:
        values[name] = value if factor == 1 or value is None else value * factor
        if any(one is None for one in values.values()):
            return None
        try:
            value = values[name] if convert is None else convert(*values.values())
        except Exception as error:
            raise RunError(f"the conversion of {place} failed on {value!r:.60}: {error!r}") from error
        # A NumPy number cannot go to another process.
        return value.item() if isinstance(value, Real) and hasattr(value, "item") else value

    return [(name, partial(converted, name)) for name in values]
