"""What passes between the dispatcher and the plant. Between simulators and in checkpoints, it is JSON."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

Node: TypeAlias = tuple[str, str]
"""A hub and a carrier: one balance."""
DeviceState: TypeAlias = Mapping[str, float]
GridState: TypeAlias = dict[str, Any]
"""What a grid's controllers have changed, such as tap positions. Only the power flow looks inside."""
LinePackState: TypeAlias = dict[str, Any]
"""`pressures_bar` by pipe and cell, and the `initial_kwh` of all pipes. Empty where none stores gas."""


class GroundState(NamedTuple):
    wall_c: float
    lags_kw: Sequence[float] = ()
    """Undisturbed ground has none."""
    steps: int = 0


@dataclass
class Measurements:
    """All that the plant carries from one step to the next, or one simulator's part of that."""

    devices: dict[str, DeviceState] = field(default_factory=dict)
    """By `<hub>.<device>`."""
    boreholes: dict[str, GroundState] = field(default_factory=dict)
    registers: dict[str, float] = field(default_factory=dict)
    """What the meters have counted so far in their billing periods, as `<meter's key>.<register>`."""
    grid_powers: dict[str, float] = field(default_factory=dict)
    """What the grid saw in the last step: kW by `<hub>`, and kvar by `<hub>.<device>`."""
    grid_readings: dict[str, float] = field(default_factory=dict)
    """What another simulator made of that, by result column."""
    external_inputs: dict[str, list[float]] = field(default_factory=dict)
    """The latest values that other simulators gave, by `<hub>.<device>.<parameter>`."""
    outlook_origins: dict[str, tuple[int, Measurements]] = field(default_factory=dict)
    """The dispatcher's own part: by level of its outlook, the step and state that it was made from."""
    grid_state: GridState = field(default_factory=dict)
    forecasts: dict[str, tuple[int, list[float]]] = field(default_factory=dict)
    """Those that other simulators supply, by parameter: the step that each begins with, and its values."""
    line_pack: LinePackState = field(default_factory=dict)
    heat_network: dict[str, Any] = field(default_factory=dict)
    """A `HeatState` as JSON. Empty before the first step."""

    def __or__(self, other: Measurements) -> Measurements:
        return Measurements(**{name: part | getattr(other, name) for name, part in vars(self).items()})

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = dict(self.devices)
        data |= {f"borehole.{name}": ground._asdict() for name, ground in self.boreholes.items()}
        for key, counted in self.registers.items():
            meter, _, register = key.rpartition(".")
            data.setdefault(meter, {})[register] = counted
        for key, power in self.grid_powers.items():
            data.setdefault(f"{key.partition('.')[0]}.exchange", {})[key] = power
        origins = {level: (step, state.to_json()) for level, (step, state) in self.outlook_origins.items()}
        others: dict[str, Any] = {
            "grid": self.grid_readings,
            "grid.state": self.grid_state,
            "gas.line_pack": self.line_pack,
            "heat_network": self.heat_network,
            "fed": self.external_inputs,
            "dispatch.forecasts": self.forecasts,
        }
        others["dispatch"] = origins
        return data | {key: part for key, part in others.items() if part}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Measurements:
        """No hub or device may have a name that these keys use."""
        found = cls(grid_readings=data.get("grid", {}), external_inputs=data.get("fed", {}))
        for level, (step, state) in data.get("dispatch", {}).items():
            found.outlook_origins[level] = step, cls.from_json(state)
        for key, part in data.items():
            first, _, rest = key.partition(".")
            if first == "borehole":
                found.boreholes[rest] = GroundState(**part)
            elif key == "dispatch.forecasts":
                found.forecasts = part
            elif key == "grid.state":
                found.grid_state = part
            elif key == "gas.line_pack":
                found.line_pack = part
            elif key == "heat_network":
                found.heat_network = part
            elif first == "supply":
                found.registers |= {f"{key}.{register}": counted for register, counted in part.items()}
            elif rest == "exchange":
                found.grid_powers |= part
            elif rest:
                found.devices[key] = part
        return found


@dataclass
class Setpoints:
    """The dispatcher's orders for one step. What has no entry follows its hub's merit order."""

    power_kw: dict[str, float] = field(default_factory=dict)
    """By `<hub>.<device>`, or `<from hub>.<link>`."""
    reactive_kvar: dict[str, float] = field(default_factory=dict)
    compressor_ratios: dict[str, float] = field(default_factory=dict)
    exchange_caps_kw: dict[Node, float] = field(default_factory=dict)
    """The exchange that a hub must not go beyond, so that a network keeps its limits."""
    expected_lack_kw: dict[Node, float] = field(default_factory=dict)
    """What the plan expects a hub's devices and links to lack. `dispatch.absorb` shares out the rest."""
    supply_c: float | None = None
    """Of the heat network's sources. None leaves it to the scenario."""

    def to_json(self) -> dict[str, Any]:
        by_node = self.exchange_caps_kw, self.expected_lack_kw
        rest = [self.reactive_kvar, self.compressor_ratios, *(list(part.items()) for part in by_node)]
        data = self.power_kw if self.supply_c is None else {**self.power_kw, "supply_c": self.supply_c}
        return {**data, "others": rest} if any(rest) else data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Setpoints:
        power_kw = dict(data)
        kvar, ratios, *by_node = power_kw.pop("others", ({}, {}))
        caps_kw, lack_kw = (
            {(hub, carrier): kw for (hub, carrier), kw in part} for part in by_node or ((), ())
        )
        return cls(power_kw, dict(kvar), dict(ratios), caps_kw, lack_kw, power_kw.pop("supply_c", None))
