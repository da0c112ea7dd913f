"""The scenario's heat network."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import timedelta
from typing import Annotated, Any, TypeVar

from pydantic import Field

from hub_mosaik.errors import hint
from hub_mosaik.spec import Duration, FilePath, Mistakes, Name, NonNegative, Number, Positive, Spec
from hub_mosaik.values import Allowed, Celsius, Varying

_Temperature = Annotated[Number, Field(ge=-90, le=150)]
_Key = TypeVar("_Key", int, str)


class HeatNode(Spec):
    """A junction of supply pipes, and the same of their return pipes."""

    source: Annotated[bool, Field(strict=True)] = False
    """Whether its hubs may feed the network."""
    min_supply_c: _Temperature | None = None
    """A limit while heat is drawn here. Colder water serves only a part of that heat."""
    bypass_kg_per_s: NonNegative = 0.0
    """The least flow from supply to return, which keeps the pipes warm."""

    def mistakes(self) -> Mistakes:
        if self.source and self.bypass_kg_per_s:
            yield ("bypass_kg_per_s",), "has no effect at a source"


class HeatPipe(Spec):
    """A supply pipe and a return pipe, each with these figures."""

    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")
    length_m: Positive
    diameter_m: Annotated[Number, Field(gt=0, le=5)]
    """The bore."""
    loss_w_per_m_k: NonNegative
    """For each kelvin between the water and the ground."""
    wall_thickness_m: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    """Of the steel or plastic that warms with the water; not of the insulation."""
    wall_density_kg_per_m3: Positive = 7850.0
    wall_heat_j_per_kg_k: Positive = 480.0
    """The wall's specific heat. Both defaults are steel's."""
    roughness_mm: NonNegative = 0.1
    max_kg_per_s: Positive = math.inf
    """A limit on the flow, either way."""

    def mistakes(self) -> Mistakes:
        if self.from_node == self.to_node:
            yield ("to",), f"'{self.to_node}' is also the node that the pipe starts from"
        if self.roughness_mm > 100 * self.diameter_m:
            yield ("roughness_mm",), "is more than a tenth of the bore"


class Water(Spec):
    """Constant properties; by default those of water at 50 °C."""

    density_kg_per_m3: Positive = 988.0
    heat_j_per_kg_k: Annotated[Number, Field(ge=1000)] = 4181.0
    viscosity_pa_s: Positive = 5.47e-4


class HeatNetwork(Spec):
    """Nodes with the pipes between them, or a pandapipes network."""

    supply_c: Celsius
    """At the sources, unless a set-point says otherwise."""
    supply_range_c: tuple[_Temperature, _Temperature] | None = None
    """The lowest and the highest that a set-point may ask for. The dispatcher then chooses it."""
    return_c: Celsius | None = None
    """Leaving each consumer."""
    delta_k: Annotated[Varying, Allowed(least=0, most=150, open_least=True)] | None = None
    """By how much each consumer cools the water, in place of `return_c`."""
    ground_c: Celsius = 10.0
    nodes: dict[Name, HeatNode] = Field(default_factory=dict)
    pipes: dict[Name, HeatPipe] = Field(default_factory=dict)
    file: FilePath | None = None
    """pandapipes JSON. `nodes` then only adds to its junctions, by name or index."""
    net: Any = None
    """A pandapipesNet, or its JSON text. It is never changed."""
    initial_supply_c: _Temperature | None = None
    """Of the supply pipes at the start. By default the first step's `supply_c`."""
    initial_return_c: _Temperature | None = None
    """By default the first step's return temperature."""
    max_velocity_m_per_s: Positive = math.inf
    """A limit for the pipes that have no `max_kg_per_s`."""
    consumer_drop_bar: NonNegative = 0.5
    """The pressure difference that the pumps keep at the worst placed consumer."""
    pump_efficiency: Annotated[Number, Field(gt=0, le=1)] = 0.7
    pump_hub: Name | None = None
    """The hub that draws the pumps' electricity. Without one, it is reported and not billed."""
    water: Water = Water()
    max_substep: Duration = timedelta(minutes=10)
    """Longer steps are divided, so that a change of temperature stays sharp on its way."""

    @property
    def from_pandapipes(self) -> bool:
        return self.file is not None or self.net is not None

    def mistakes(self) -> Mistakes:
        if (self.return_c is None) == (self.delta_k is None):
            yield ("return_c",), "give either `return_c` or `delta_k`"
        if self.supply_range_c is not None and self.supply_range_c[0] > self.supply_range_c[1]:
            yield ("supply_range_c",), "the lowest temperature must come first"
        if self.max_substep == timedelta(0):
            yield ("max_substep",), "must be longer than zero"
        if self.file is not None and self.net is not None:
            yield (), "give only one of `file` and `net`"
        if self.from_pandapipes and self.pipes:
            yield ("pipes",), "a pandapipes network brings its own pipes"

    def topology_mistakes(self) -> Mistakes:
        dangling = [
            (("pipes", name, end), f"there is no heat node '{node}'{hint(node, self.nodes)}")
            for name, pipe in self.pipes.items()
            for end, node in (("from", pipe.from_node), ("to", pipe.to_node))
            if node not in self.nodes
        ]
        yield from dangling
        sources = [name for name, node in self.nodes.items() if node.source]
        if not sources:
            yield ("nodes",), "the heat network has no source; give a node `source: true`"
        elif not self.pipes and len(self.nodes) == 1:
            yield ("pipes",), "the heat network has no pipe"
        if dangling or not sources:
            return
        ends = [(pipe.from_node, pipe.to_node) for pipe in self.pipes.values()]
        root = next((name for name in sources if any(name in pair for pair in ends)), sources[0])
        reached = reachable([root], ends)
        for name in self.nodes:
            if name not in reached:
                yield ("nodes", name), f"is disconnected: no pipes lead to it from the source '{root}'"


def reachable(roots: Iterable[_Key], edges: Iterable[tuple[_Key, _Key]]) -> set[_Key]:
    import networkx  # slow to import, and most scenarios have no heat network

    graph = networkx.Graph(list(edges))
    graph.add_nodes_from(roots := list(roots))
    return {node for root in roots for node in networkx.node_connected_component(graph, root)}
