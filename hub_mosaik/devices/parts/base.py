"""What every device is: parameters, one step of physics, and the same behaviour as constraints."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache
from types import MappingProxyType
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from hub_mosaik.algebra import Expression, Program, Quantity
from hub_mosaik.devices.parts.ground_port import GroundPort
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.plausible import Ranges
from hub_mosaik.devices.parts.timetable import Span
from hub_mosaik.events import Event
from hub_mosaik.spec import Mistakes, Spec, invalid
from hub_mosaik.values import Allowed, Array, Profile, Varying

TOLERANCE = 1e-6
"""kW or kWh below which a difference is rounding, not news."""
_NOTHING: Mapping[str, float] = MappingProxyType({})


class Role(Enum):
    """How a hub may use a device to cover a mismatch."""

    FIXED = auto()
    """Not at all: it takes no set-point."""
    FREE = auto()
    """Curtailment and dumps: undone first in a shortage, used last in a surplus."""
    STORE = auto()
    CONVERTER = auto()
    """Makes a carrier at a cost, so it has a place in the merit order."""
    EXTERNAL = auto()
    """Stepped by a simulator of its own, before the hub, which must take what it gives."""


@dataclass(slots=True)
class Now:
    """What a device meets in one step of the plant."""

    step_h: float
    value: Callable[[Varying], float]
    """Gives a parameter's actual value in this step."""
    wall_c: Callable[[str], float]
    """Gives a borehole field's wall temperature at the step's start."""
    state: Mapping[str, float]
    """The device's state at the step's start."""
    last_step: bool = False
    new_day: bool = False
    """Whether this is the first step to start on its date, by the scenario's clock."""
    measured: Mapping[str, float] = field(default_factory=lambda: _NOTHING)
    """By result column: what another simulator says that the device did in this step."""
    spans: Sequence[Span] = ()
    """The sessions or windows of its timetable that reach into the step, timed from the step's start."""
    network_supply_c: float = math.nan
    """What the heat network's sources are to supply in this step."""


class Limits(NamedTuple):
    """The set-points that a device can follow in this step, and the one it takes when it gets none."""

    low_kw: float
    high_kw: float
    default_kw: float
    least_kw: float = 0.0
    """The least load of a device that is either on or off: it follows nothing between zero and this."""
    needed_kw: float = math.inf
    """For a store that cannot wait: it follows no higher set-point, though a shortage may push it higher."""

    def clamp(self, setpoint_kw: float | None) -> float:
        """The nearest set-point that it can follow."""
        wanted_kw = self.default_kw if setpoint_kw is None else setpoint_kw
        power_kw = min(max(wanted_kw, self.low_kw), self.high_kw, self.needed_kw)
        if 0 < power_kw < self.least_kw or self.least_kw < power_kw < 0:
            return self.least_kw if abs(power_kw) >= abs(self.least_kw) / 2 else 0.0
        return power_kw


@dataclass(slots=True)
class Outcome:
    """What a set-point leads to."""

    flows_kw: dict[str, float]
    """By carrier, positive into the hub."""
    state: dict[str, float] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    """Further result columns: those that the device's `readings` names."""
    costs_per_h: dict[str, float] = field(default_factory=dict)
    """Money, by the part of `cost` that it counts towards."""
    ground_kw: dict[str, float] = field(default_factory=dict)
    """Heat drawn, by borehole field."""
    events: list[Event] = field(default_factory=list)


_Q = TypeVar("_Q", covariant=True)


class Surroundings(Protocol[_Q]):
    """What `Now` and `HubModel` share, so that an equation is written once for plant and dispatcher."""

    def value(self, parameter: Varying, /) -> _Q:
        """A parameter: actual in the plant, forecast in the dispatcher."""

    def wall_c(self, borehole: str, /) -> _Q:
        """A borehole field's wall temperature."""

    @property
    def network_supply_c(self) -> _Q:
        """The heat network's supply temperature, for a device that `follows_heat_network`."""


class HubModel(Surroundings[Quantity], Protocol):
    """A device's hub, as the dispatcher models it."""

    def state(self, key: str, default: float = ...) -> Quantity:
        """An entry of the device's measured state."""

    def ground(self, borehole: str) -> GroundPort:
        """A borehole field that the device uses."""

    def worth(self, carrier: str) -> Quantity:
        """What a kWh of the carrier is likely to save after the window, by the outlook."""

    def most_taken_kw(self, carrier: str) -> Quantity:
        """The most of a carrier that the hub could use, store and export."""

    def new_day(self) -> Quantity:
        """True in each step that is the first to start on its date."""

    def day_ahead(self, decide: Callable[[Array], Array]) -> Quantity:
        """What `decide` makes of each whole day's prices: those of electricity and gas, added up."""

    def timetable(self) -> Quantity:
        """What the dispatcher knows of the device's sessions or windows: an `Ahead`, for `apply`."""

    def falls_short(self, carrier: str, power_kw: Expression) -> None:
        """Declare the device's own unserved demand. The plan avoids it, and counts it with the hub's."""

    def inject(self, carrier: str, power_kw: Expression | Quantity) -> None:
        """Add to the hub's balance of a carrier."""

    def may_go_unserved(self, carrier: str, power_kw: Quantity) -> None:
        """Declare a withdrawal that the hub cannot turn down, and so may fail to serve."""

    def control(self, setpoint_kw: Expression, *, release_at_kw: Quantity | None = None) -> None:
        """Name the device's set-point. None is sent in steps where it reaches `release_at_kw`."""


class _Overrides(dict[str, Any]):
    """Hashable, so that a device can still be the key of a cache."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


class Device(Spec):
    """A part of a hub, steered by one set-point in kW. It keeps no state: the plant hands that in."""

    type: ClassVar[str]
    """Its `type` in a scenario file."""
    role: ClassVar[Role]
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of parameters of which the first must never be above the second."""

    actual: Annotated[dict[str, Any], AfterValidator(_Overrides)] = Field(default_factory=_Overrides)
    """Other values for some of its keys, which the plant has and the dispatcher does not know."""

    @model_validator(mode="wrap")
    @classmethod
    def _parse_actual(cls, data: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        device = handler(data)
        if not isinstance(data, Mapping) or not device.actual:
            return device
        given = device.actual
        if fixed := [key for key in ("type", "actual") if key in given]:
            raise invalid(cls.__name__, [(("actual", fixed[0]), "cannot differ in the plant")])
        try:
            built = cls.model_validate({**data, **given, "actual": {}}, context=info.context)
        except ValidationError as error:
            mistakes = [(("actual", *entry["loc"]), entry["msg"]) for entry in error.errors()]
            raise invalid(cls.__name__, mistakes) from None
        if (set(built.carriers), built.boreholes) != (set(device.carriers), device.boreholes):
            raise invalid(cls.__name__, [(("actual",), "must not change the device's carriers or borehole")])
        # A named part-load curve brings further keys with it.
        plain = [key for key, value in built if isinstance(value, float) and value != getattr(device, key)]
        parsed = _Overrides({key: getattr(built, key) for key in (*given, *plain)})
        return device.model_copy(update={"actual": parsed})

    def as_built(self) -> Self:
        """As the plant has it."""
        return self.model_copy(update={**self.actual, "actual": _Overrides()}) if self.actual else self

    @property
    @abstractmethod
    def carriers(self) -> tuple[str, ...]:
        """The carriers that it takes or gives."""

    @property
    def readings(self) -> tuple[str, ...]:
        """The names of its result columns besides the flows."""
        return ()

    @property
    def boreholes(self) -> dict[str, str]:
        """The borehole fields that it uses, by the parameter that names each."""
        return {}

    @property
    def follows_heat_network(self) -> bool:
        """Whether its flows depend on `network_supply_c`."""
        return False

    def varying(self) -> dict[str, Allowed]:
        """The parameters that may vary in time, and so may come from another simulator."""
        ranges = _ranges(type(self)).items()
        return {
            key: allowed for key, allowed in ranges if isinstance(getattr(self, key), float | int | Profile)
        }

    def derived_values(self) -> dict[str, Profile]:
        """Values that it reads besides its keys, such as the sun's course."""
        return {}

    def doubts(self, array: Callable[[Varying], Array]) -> Mistakes:
        """What is allowed but unlikely to be right, judged by its values in all steps."""
        yield from ()

    def initial_state(self) -> dict[str, float]:
        return {}

    def stored_kwh(self, now: Now) -> dict[str, float]:
        """By carrier, what `now.state` could give or spare the hub. Only its change over a run counts."""
        holds = self.role is Role.STORE and len(self.carriers) == 1 and "energy_kwh" in now.state
        return {self.carriers[0]: now.state["energy_kwh"]} if holds else {}

    def measured_ranges(self, now: Now) -> Ranges | None:
        """What another simulator may report of it. With None, its flows in operation decide."""
        return None

    def planning_state(self, state: Mapping[str, float], steps: int) -> dict[str, float]:
        """A measured state as this model takes it, in a plan whose step lasts `steps` of the plant's.

        Entries that end in `_steps` are counts. They are rounded so that no least time is cut short.
        """
        return {
            key: math.copysign(max(abs(value) // steps, 1), value)
            if value and key.endswith("_steps")
            else value
            for key, value in state.items()
        }

    @abstractmethod
    def limits(self, now: Now) -> Limits:
        """The range of set-points in this step."""

    @abstractmethod
    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        """The exact physics of one step. It changes nothing, since the hub may try several set-points."""

    def outcome(self, now: Now, setpoint_kw: float) -> Outcome:
        """What the plant calls: `step`, and whatever a base class keeps count of for all its kinds."""
        return self.step(now, setpoint_kw)

    @abstractmethod
    def constrain(self, program: Program, hub: HubModel) -> None:
        """Declare the same behaviour to the dispatcher."""

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        """The same physics as coefficients, if it is that plain."""
        return None


@cache
def _ranges(kind: type[Device]) -> dict[str, Allowed]:
    found = {}
    for key, info in kind.model_fields.items():
        marks = [*info.metadata, *(mark for part in get_args(info.annotation) for mark in get_args(part))]
        if allowed := next((mark for mark in marks if isinstance(mark, Allowed)), None):
            found[key] = allowed
    return found


_PHYSICS = frozenset(("limits", "limits_between", "step", "advance", "next_state", "outcome"))


def linear_form(device: Device, at: Surroundings[Quantity]) -> Linear | None:
    """None if the device must be stepped alone. So it is for a subclass that changes only the physics."""
    nearest = next(vars(kind) for kind in type(device).__mro__ if vars(kind).keys() & {"_linear", *_PHYSICS})
    needs_others = device.boreholes or device.follows_heat_network or device.role is Role.EXTERNAL
    return device._linear(at) if "_linear" in nearest and not needs_others else None
