"""The scenario's own gas network of nodes, pipes and compressors, one step at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.networks.gas.network import Compressor, Gas, GasPipe
from hub_mosaik.networks.gas.weymouth import Weymouth
from hub_mosaik.values import Array

_TOLERANCE = 1e-9


class GasPhysics(Protocol):
    """What the plant asks of a gas network of either kind."""

    position: dict[str, int]
    """By node."""
    pipes: list[str]

    def step(self, demand_kw: Array, ratios: Mapping[str, float]) -> Record:
        """`demand_kw` is by node, and negative where gas is fed in. `ratios` is by compressor."""


@dataclass(frozen=True)
class GasState:
    pressure_bar: Array
    flow_kw: Array
    """By pipe and then compressor, positive from `from` to `to`."""
    undelivered_kw: Array
    """By node: the demand that is left when the pressure there has fallen to zero."""
    fuel_kw: Array


def columns(kind: str, names: Iterable[str], quantity: str, values: Array) -> dict[str, float]:
    return {f"gas.{kind}.{name}.{quantity}": v for name, v in zip(names, values.tolist(), strict=True)}


class GasFlow:
    def __init__(self, gas: Gas) -> None:
        self._compressors = gas.compressors
        self.pipes = list(gas.pipes)
        self.position = {name: position for position, name in enumerate(gas.nodes)}
        branches: list[GasPipe | Compressor] = [*gas.pipes.values(), *gas.compressors.values()]
        self.equations = Weymouth(
            np.array([self.position[branch.from_node] for branch in branches], dtype=np.int64),
            np.array([self.position[branch.to_node] for branch in branches], dtype=np.int64),
            np.array([pipe.k_kw_per_bar for pipe in gas.pipes.values()]),
            np.array([compressor.fuel_per_bar for compressor in gas.compressors.values()]),
            np.array([node.pressure_bar for node in gas.nodes.values()], dtype=float) ** 2,
        )

    def solve(self, demand_kw: Array, ratios: Sequence[float] = ()) -> GasState:
        # A node is served in full, or else it is held at zero pressure and takes what arrives.
        starved, lifts = np.zeros(len(self.position), dtype=bool), np.array([ratios], dtype=float)
        for _ in range(10 * len(starved) + 10):
            equations = self.equations
            if starved.any():
                equations = replace(equations, held_bar2=np.where(starved, 0.0, equations.held_bar2))
            states = equations.solve(demand_kw[None], lifts)
            flow_kw, squared_bar2 = np.split(states[0], [len(equations.starts)])
            short_kw = np.where(starved, demand_kw - equations.arriving_kw(states, lifts)[0], 0.0)
            below_zero = (squared_bar2 < -_TOLERANCE) & (demand_kw > 0)
            if (short_kw < -_TOLERANCE).any():
                starved &= short_kw >= -_TOLERANCE
            elif below_zero.any():
                starved |= below_zero
            else:
                pressure_bar = np.sqrt(np.where(starved, 0.0, np.maximum(squared_bar2, 0.0)))
                return GasState(
                    pressure_bar, flow_kw, np.maximum(short_kw, 0.0), equations.fuel_kw(states, lifts)[0]
                )
        raise RunError("gas: found no consistent set of nodes that go short")

    def step(self, demand_kw: Array, ratios: Mapping[str, float]) -> Record:
        """A compressor that is told no ratio keeps its least."""
        kept = [
            min(max(ratios.get(name, 0.0), spec.min_ratio), spec.max_ratio)
            for name, spec in self._compressors.items()
        ]
        state = self.solve(demand_kw, kept)
        pipe_kw, compressor_kw = np.split(state.flow_kw, [len(self.pipes)])
        record = Record(
            columns("node", self.position, "pressure_bar", state.pressure_bar)
            | columns("node", self.position, "undelivered_kw", state.undelivered_kw)
            | columns("pipe", self.pipes, "flow_kw", pipe_kw)
            | columns("compressor", self._compressors, "flow_kw", compressor_kw)
        )
        for name, ratio, fuel_kw in zip(self._compressors, kept, state.fuel_kw.tolist(), strict=True):
            record.values[f"gas.compressor.{name}.ratio"] = ratio
            record.values[f"gas.compressor.{name}.fuel_kw"] = fuel_kw
        for name, short_kw in zip(self.position, state.undelivered_kw.tolist(), strict=True):
            if short_kw > 1e-6:
                detail = "no positive pressure can deliver this demand"
                record.events.append(Event("gas_undelivered", f"gas.node.{name}", short_kw, "kW", detail))
        return record
