"""The scenario's own gas network of nodes, pipes and compressors, one step at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from hub_mosaik.errors import Problem, RunError, ScenarioError
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import LinePackState
from hub_mosaik.networks.gas.cells import Cells
from hub_mosaik.networks.gas.easing import eased
from hub_mosaik.networks.gas.network import Compressor, Gas, GasPipe
from hub_mosaik.networks.gas.weymouth import Packing, Weymouth
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.values import Array

_TOLERANCE = 1e-9


class GasPhysics(Protocol):
    """What the plant asks of a gas network of either kind."""

    position: dict[str, int]
    """By node."""
    pipes: list[str]
    state: LinePackState
    """A step replaces it, and never changes it."""

    def step(self, demand_kw: Array, ratios: Mapping[str, float]) -> Record:
        """`demand_kw` is by node, and negative where gas is fed in. `ratios` is by compressor."""


@dataclass(frozen=True)
class GasState:
    pressure_bar: Array
    flow_kw: Array
    """By pipe and then compressor, positive from `from` to `to`. Where the ends differ, the larger."""
    undelivered_kw: Array
    """By node: the demand that is left when the pressure there has fallen to zero."""
    fuel_kw: Array


def columns(kind: str, names: Iterable[str], quantity: str, values: Array) -> dict[str, float]:
    return {f"gas.{kind}.{name}.{quantity}": v for name, v in zip(names, values.tolist(), strict=True)}


def _deliver(
    whole: Weymouth,
    demand_kw: Array,
    ratios: Array,
    guess: Array | None = None,
    packing: Packing | None = None,
) -> tuple[Array, Array]:
    """A state, and what goes undelivered by node.

    A node is served in full, or else it is held at zero pressure and takes what arrives.
    """
    starved, equations = np.zeros(len(demand_kw), dtype=bool), whole
    for _ in range(10 * len(starved) + 10):
        states = equations.solve(demand_kw[None], ratios[None], guess, packing)
        squared_bar2 = states[0, len(equations.starts) :]
        short_kw = np.where(starved, demand_kw - equations.arriving_kw(states, ratios[None])[0], 0.0)
        below_zero = (squared_bar2 < -_TOLERANCE) & (demand_kw > 0)
        if (short_kw < -_TOLERANCE).any():
            starved &= short_kw >= -_TOLERANCE
        elif below_zero.any():
            # To hold one node of a station at zero is to hold them all.
            found = np.flatnonzero(below_zero)
            starved[found[np.unique(whole.stations[found], return_index=True)[1]]] = True
        else:
            squared_bar2[:] = np.where(starved, 0.0, np.maximum(squared_bar2, 0.0))
            return states[0], np.maximum(short_kw, 0.0)
        equations = replace(whole, held_bar2=np.where(starved, 0.0, whole.held_bar2))
    raise RunError("gas: found no consistent set of nodes that go short")


class GasFlow:
    def __init__(self, gas: Gas, step_h: float = 1.0) -> None:
        self._nodes, self._compressors = gas.nodes, gas.compressors
        self.pipes = list(gas.pipes)
        self.position = {name: position for position, name in enumerate(gas.nodes)}
        branches: list[GasPipe | Compressor] = [*gas.pipes.values(), *gas.compressors.values()]
        self.equations = Weymouth(
            np.array([self.position[branch.from_node] for branch in branches], dtype=np.int64),
            np.array([self.position[branch.to_node] for branch in branches], dtype=np.int64),
            np.array([gas.k_kw_per_bar(pipe) for pipe in gas.pipes.values()]),
            np.array([compressor.fuel_per_bar for compressor in gas.compressors.values()]),
            np.array([node.pressure_bar for node in gas.nodes.values()], dtype=float) ** 2,
        )
        """Of the steady flow."""
        self.cells = Cells(gas, self.equations, step_h) if gas.has_line_pack else None
        self.state: LinePackState = {}

    @property
    def content_kwh(self) -> float:
        return float(self.cells.kwh_per_bar @ self.cells.pressures_in(self.state)) if self.cells else 0.0

    def solve(self, demand_kw: Array, ratios: Sequence[float] = ()) -> GasState:
        """The steady flow."""
        lifts = np.array(ratios, dtype=float)
        state, short_kw = _deliver(self.equations, demand_kw, lifts)
        flow_kw, squared_bar2 = np.split(state, [len(self.equations.starts)])
        fuel_kw = self.equations.fuel_kw(state[None], lifts[None])[0]
        return GasState(np.sqrt(squared_bar2), flow_kw, short_kw, fuel_kw)

    def steady_start(self, drawn_kw: Mapping[str, float], limits: Sequence[ColumnLimit]) -> LinePackState:
        """In steady flow. Draws and ratios that the scenario does not state give way to the limits."""
        cells, stated_kw = cast(Cells, self.cells), [node.initial_draw_kw for node in self._nodes.values()]
        free = np.array([kw is None for kw in stated_kw])
        demand_kw = np.where(
            free, [drawn_kw.get(name, 0.0) for name in self._nodes], np.array(stated_kw, dtype=float)
        )
        ranges = [
            (spec.initial_ratio or spec.min_ratio, spec.initial_ratio or spec.max_ratio)
            for spec in self._compressors.values()
        ]
        demand_kw, ratios = eased(self.equations, limits, demand_kw, free, np.reshape(ranges, (-1, 2)).T)
        state, short_kw = _deliver(cells.equations, np.pad(demand_kw, (0, cells.count)), ratios)
        # Draws that are cut until a pressure is zero leave it a little below.
        rounding_kw = 1e-5 * np.abs(demand_kw).sum()
        if problems := [
            Problem(
                ("gas", "nodes", name, "initial_draw_kw"), f"steady flow delivers only {kw - short:.6g} kW"
            )
            for name, kw, short in zip(self._nodes, stated_kw, short_kw, strict=False)
            if kw is not None and short > rounding_kw
        ]:
            raise ScenarioError(problems)
        cells_bar = cells.pressures_bar(state)
        return cells.state_of(cells_bar, float(cells.kwh_per_bar @ cells_bar))

    def _advance(self, cells: Cells, demand_kw: Array, ratios: Array) -> tuple[GasState, dict[str, float]]:
        """Mean flows and final pressures, and the columns that only line pack has."""
        equations, nodes = cells.equations, len(demand_kw)
        demand_kw, shorts_kw = np.pad(demand_kw, (0, cells.count)), []

        def solve(guess: Array | None, packing: Packing) -> Array:
            state, short_kw = _deliver(equations, demand_kw, ratios, guess, packing)
            shorts_kw.append(short_kw[:nodes])
            return state

        states = cells.advance(cells.pressures_in(self.state), solve)
        (in_kw, out_kw), cells_bar = states.mean(axis=0)[cells.ends], cells.pressures_bar(states[-1])
        self.state = cells.state_of(cells_bar, self.state["initial_kwh"])
        found = GasState(
            np.sqrt(states[-1, cells.nodes]),
            np.where(np.abs(out_kw) > np.abs(in_kw), out_kw, in_kw),
            np.mean(shorts_kw, axis=0),
            equations.fuel_kw(states, ratios[None]).mean(axis=0),
        )
        contents_kwh = cells.contents_kwh(cells_bar)
        return found, (
            columns("pipe", cells.pipes, "inflow_kw", in_kw[cells.storing])
            | columns("pipe", cells.pipes, "outflow_kw", out_kw[cells.storing])
            | columns("pipe", cells.pipes, "line_pack_kwh", contents_kwh)
            | {"gas.line_pack_kwh": float(contents_kwh.sum())}
        )

    def step(self, demand_kw: Array, ratios: Mapping[str, float]) -> Record:
        """A compressor that is told no ratio keeps its least."""
        kept = [
            min(max(ratios.get(name, 0.0), spec.min_ratio), spec.max_ratio)
            for name, spec in self._compressors.items()
        ]
        state, stored = (
            self._advance(self.cells, demand_kw, np.array(kept, dtype=float))
            if self.cells
            else (self.solve(demand_kw, kept), {})
        )
        pipe_kw, compressor_kw = np.split(state.flow_kw, [len(self.pipes)])
        record = Record(
            columns("node", self.position, "pressure_bar", state.pressure_bar)
            | columns("node", self.position, "undelivered_kw", state.undelivered_kw)
            | columns("pipe", self.pipes, "flow_kw", pipe_kw)
            | stored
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
