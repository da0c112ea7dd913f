"""The scenario's gas network. Pressures are absolute, and flows are in kW of fuel."""

from __future__ import annotations

import math
from typing import Annotated, Any

from pydantic import Field

from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.spec import FilePath, Mistakes, Name, NonNegative, Number, Positive, Spec


class GasLimits(Spec):
    """Absolute pressures."""

    min_pressure_bar: NonNegative = 0.0
    max_pressure_bar: Positive = math.inf

    def mistakes(self) -> Mistakes:
        if self.min_pressure_bar > self.max_pressure_bar:
            yield ("min_pressure_bar",), f"is above max_pressure_bar ({self.max_pressure_bar:g})"


class GasNode(GasLimits):
    """A junction. One with `pressure_bar` is a source, which gives whatever is drawn."""

    pressure_bar: Positive | None = None


class GasPipe(Spec):
    """flow = k · √(p₁² − p₂²), towards the lower pressure (Weymouth)."""

    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")
    k_kw_per_bar: Positive
    max_kw: Positive = math.inf
    """A limit on the flow, either way."""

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
    """Nodes with the pipes and compressors between them, or a pandapipes network."""

    nodes: dict[Name, GasNode] = Field(default_factory=dict)
    pipes: dict[Name, GasPipe] = Field(default_factory=dict)
    compressors: dict[Name, Compressor] = Field(default_factory=dict)
    file: FilePath | None = None
    """pandapipes JSON. `nodes` then only holds limits, by junction name or index."""
    network: str | None = None
    """The name of a gas network in pandapipes.networks."""
    net: Any = None
    """A pandapipesNet, or its JSON text. It is copied, never changed."""
    limits: GasLimits = GasLimits()
    """For nodes that have none of their own."""
    heating_value_kwh_per_kg: Positive = 13.1
    """Turns kW into kg/s. By default that of pandapipes' fluid, if it has one, else that of natural gas."""

    @property
    def sources(self) -> list[str]:
        """The keys that name a pandapipes network."""
        return [key for key in ("file", "network", "net") if getattr(self, key) is not None]

    @property
    def has_network(self) -> bool:
        return bool(self.nodes or self.sources)

    def mistakes(self) -> Mistakes:
        if len(self.sources) > 1:
            yield (), "give only one of `file` and `network`"
        if self.sources and (
            self.pipes or self.compressors or any(n.pressure_bar for n in self.nodes.values())
        ):
            yield (self.sources[0],), "a pandapipes network brings its own pipes, compressors and sources"

    def topology_mistakes(self) -> Mistakes:
        if self.sources:
            return
        onward: dict[str, list[str]] = {name: [] for name in self.nodes}
        branches: dict[KeyPath, GasPipe | Compressor] = {
            ("pipes", name): pipe for name, pipe in self.pipes.items()
        }
        branches |= {("compressors", name): compressor for name, compressor in self.compressors.items()}
        dangling = [
            ((*key, end), f"there is no gas node '{node}'{hint(node, self.nodes)}")
            for key, branch in branches.items()
            for end, node in (("from", branch.from_node), ("to", branch.to_node))
            if node not in self.nodes
        ]
        yield from dangling
        if dangling:
            return
        reached = {name for name, node in self.nodes.items() if node.pressure_bar is not None}
        fixed = set(reached)
        for key, branch in branches.items():
            onward[branch.from_node].append(branch.to_node)
            if isinstance(branch, GasPipe):
                onward[branch.to_node].append(branch.from_node)
                continue
            if branch.to_node in fixed or branch.to_node == branch.from_node:
                yield (
                    (*key, "to"),
                    f"the pressure at '{branch.to_node}' is set already; put a pipe in between",
                )
            fixed.add(branch.to_node)
        frontier = list(reached)
        while frontier:
            fresh = set(onward[frontier.pop()]) - reached
            reached |= fresh
            frontier.extend(fresh)
        for name in self.nodes:
            if name not in reached:
                yield ("nodes", name), "no pipe connects it to a source, which is a node with pressure_bar"
