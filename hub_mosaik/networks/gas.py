"""The scenario's gas network. Pressures are absolute, and flows are in kW of fuel."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from hub_mosaik.errors import hint
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.spec import Mistakes, Name, NonNegative, Number, Positive, Spec


class GasNode(Spec):
    """A junction. One with `pressure_bar` is a source, which gives whatever is drawn."""

    pressure_bar: Positive | None = None
    min_pressure_bar: NonNegative = 0.0
    max_pressure_bar: Positive = math.inf

    def mistakes(self) -> Mistakes:
        if self.min_pressure_bar > self.max_pressure_bar:
            yield ("min_pressure_bar",), f"is above max_pressure_bar ({self.max_pressure_bar:g})"


class GasPipe(Spec):
    """flow = k · √(p₁² − p₂²), towards the lower pressure (Weymouth)."""

    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")
    k_kw_per_bar: Positive

    def mistakes(self) -> Mistakes:
        if self.from_node == self.to_node:
            yield ("to",), f"'{self.to_node}' is also the node that the pipe starts from"


class Compressor(Spec):
    """discharge = ratio · suction, and fuel = fuel_per_bar · flow · (discharge − suction) (thesis 4-13)."""

    from_node: Name = Field(alias="from")
    """The suction side, where its fuel is drawn."""
    to_node: Name = Field(alias="to")
    min_ratio: Annotated[Number, Field(ge=1)] = 1.0
    max_ratio: Annotated[Number, Field(ge=1)]
    fuel_per_bar: NonNegative = 0.0

    def mistakes(self) -> Mistakes:
        if self.min_ratio > self.max_ratio:
            yield ("min_ratio",), f"{self.min_ratio:g} is above max_ratio ({self.max_ratio:g})"


class Gas(Spec):
    """Nodes and the pipes between them."""

    nodes: dict[Name, GasNode] = Field(default_factory=dict)
    pipes: dict[Name, GasPipe] = Field(default_factory=dict)
    compressors: dict[Name, Compressor] = Field(default_factory=dict)
    heating_value_kwh_per_kg: Positive = 13.1
    """Turns kW into `mdot_sink[kg/s]`. The default is the lower heating value of natural gas."""

    def mass_flow_kg_per_s(self, power_kw: float) -> float:
        return power_kw / (self.heating_value_kwh_per_kg * 3600)

    def topology_mistakes(self) -> Mistakes:
        neighbours: dict[str, list[str]] = {name: [] for name in self.nodes}
        dangling = False
        for name, pipe in self.pipes.items():
            for key, node, other in (
                ("from", pipe.from_node, pipe.to_node),
                ("to", pipe.to_node, pipe.from_node),
            ):
                if node in neighbours:
                    neighbours[node].append(other)
                else:
                    dangling = True
                    yield ("pipes", name, key), f"there is no gas node '{node}'{hint(node, self.nodes)}"
        if dangling:
            return
        reached = {name for name, node in self.nodes.items() if node.pressure_bar is not None}
        frontier = list(reached)
        while frontier:
            fresh = set(neighbours[frontier.pop()]) - reached
            reached |= fresh
            frontier.extend(fresh)
        for name in self.nodes:
            if name not in reached:
                yield ("nodes", name), "no pipe connects it to a source, which is a node with pressure_bar"

    def column_limits(self) -> Iterator[ColumnLimit]:
        for name, node in self.nodes.items():
            column = f"gas.node.{name}.pressure_bar"
            yield ColumnLimit(column, "pressure", node.min_pressure_bar, node.max_pressure_bar)
