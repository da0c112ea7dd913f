"""A case's networks where the grid is an OpenDSS circuit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from hub_mosaik.errors import InputError, Problem, hint
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.networks.opendss.circuit import Circuit
from hub_mosaik.networks.opendss.elements import CircuitElements, positions
from hub_mosaik.networks.opendss.flow import UnbalancedFlow, has_controls
from hub_mosaik.networks.power.grid import Grid
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.scenario.networks import CaseNetworks
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array

_EN_50160_UNBALANCE_PERCENT = 2.0


def networks_of(scenario: Scenario, timeline: Timeline) -> CaseNetworks:
    is_unbalanced = scenario.grid is not None and scenario.grid.opendss is not None
    return (UnbalancedNetworks if is_unbalanced else CaseNetworks)(scenario, timeline)


class UnbalancedNetworks(CaseNetworks):
    @property
    def _grid(self) -> Grid:
        return cast(Grid, self._scenario.grid)

    @property
    def net(self) -> None:
        return None

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit(cast(Path, self._grid.opendss))

    @cached_property
    def own_elements(self) -> CircuitElements:
        return CircuitElements(self._grid, self.circuit, self._timeline)

    @cached_property
    def has_controllers(self) -> bool:
        return has_controls(self.circuit)

    @cached_property
    def buses(self) -> dict[str, Any]:
        """By hub, its bus and phase."""
        hubs = self._scenario.hubs.items()
        return {
            name: self.circuit.connection(hub.bus, hub.phase) for name, hub in hubs if hub.bus is not None
        }

    @cached_property
    def bus_positions(self) -> np.ndarray:
        return np.array(list(map(positions(self.circuit).__getitem__, self.buses.values())), dtype=int)

    def find_place(self, table: str, name: str) -> str:
        """A name may end in a phase."""
        known = {limit.place: None for limit in self.grid_limits()} | {
            f"grid.bus.{b}": None for b in self.circuit.nodes
        }
        if (place := f"grid.{table}.{name}".lower()) not in known:
            raise InputError(f"the circuit has no such place{hint(place, known)}")
        return place

    def hubs_at(self, place: str) -> dict[str, float]:
        found = {}
        for hub, connection in self.buses.items():
            terminals = [self.circuit.terminals[at] for at in self.circuit.terminals_of(connection)]
            there = [place in (f"grid.bus.{bus}", f"grid.bus.{bus}.{phase}") for bus, phase in terminals]
            if any(there):
                found[hub] = sum(there) / len(there)
        return found

    def open_grid(self) -> UnbalancedFlow:
        return UnbalancedFlow(self.circuit, self.own_elements)

    @cached_property
    def unchecked(self) -> dict[str, list[str]]:
        unrated = [
            f"grid.{branch.table}.{branch.name}" for branch in self.circuit.branches if not branch.ends
        ]
        return {"loading": unrated} if unrated else {}

    def grid_limits(self) -> list[ColumnLimit]:
        given = self._grid.limits
        by_quantity = {
            "vm_pu": ColumnLimit(
                "", "voltage", 0.9 if given.min_vm_pu is None else given.min_vm_pu, given.max_vm_pu or 1.1
            ),
            "loading_percent": ColumnLimit("", "loading", -math.inf, given.max_loading_percent or 100.0),
            "unbalance_percent": ColumnLimit(
                "", "unbalance", -math.inf, given.max_unbalance_percent or _EN_50160_UNBALANCE_PERCENT
            ),
        }
        return [
            by_quantity[name.rpartition(".")[2]]._replace(column=name) for name in self.circuit.columns[:-1]
        ]

    def most_own_kw(self, factors: Array) -> float:
        own, engine = self.own_elements, self.circuit.engine
        varying_kw = 1000 * float((abs(own.patterns_mva) @ np.abs(factors).max(axis=0)).sum())
        rated_kw = sum(transformer.kVA() for transformer in engine.Transformers)
        drawn_kw = abs(np.nan_to_num(engine.Circuit.TotalPower()[0]))
        return float(2 * (own.stored_kw + varying_kw + drawn_kw) + 0.05 * rated_kw)

    def _grid_problems(self, with_times: bool) -> Iterator[Problem]:
        try:
            circuit = self.circuit
        except InputError as error:
            yield Problem(("grid", "opendss"), str(error))
            return
        for name, hub in self._scenario.hubs.items():
            try:
                if hub.bus is not None:
                    circuit.connection(hub.bus, hub.phase)
            except InputError as error:
                yield Problem(("hubs", name, "bus"), str(error))
        try:
            _ = with_times and self.own_elements
        except InputError as error:
            yield Problem(("grid",), str(error))
