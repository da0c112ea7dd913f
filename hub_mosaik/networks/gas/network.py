"""The scenario's gas network. Pressures are absolute, and flows are in kW of fuel."""

from __future__ import annotations

import math
from typing import Annotated, Any, cast

from pydantic import Field

from hub_mosaik.errors import KeyPath, hint
from hub_mosaik.spec import FilePath, Mistakes, Name, NonNegative, Number, Positive, Spec

_AIR_J_PER_KG_K = 287.05
_PA_PER_BAR = 1e5
_WEYMOUTH_FRICTION = 0.0094
_LINE_PACK_KEYS = "temperature_c", "relative_density", "compressibility", "final_line_pack_kwh"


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
    initial_draw_kw: Number | None = None
    """Line pack starts in the steady flow of this. By default, its hubs' first draw if they prefer gas."""


class GasPipe(Spec):
    """flow = k · √(p₁² − p₂²), towards the lower pressure (Weymouth). With a size, it stores gas."""

    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")
    k_kw_per_bar: Positive | None = None
    """By default it follows from the length, the diameter and the friction factor."""
    max_kw: Positive = math.inf
    """A limit on the flow, either way and at both ends."""
    length_m: Positive | None = None
    diameter_m: Annotated[Number, Field(gt=0, le=5)] | None = None
    """The inner one."""
    friction_factor: Annotated[Number, Field(gt=0, le=1)] | None = None
    """Darcy's, in place of `k_kw_per_bar`. By default Weymouth's 0.0094 / ∛diameter_m."""

    @property
    def volume_m3(self) -> float:
        """Zero for a pipe that stores nothing."""
        return (self.length_m or 0.0) * math.pi / 4 * (self.diameter_m or 0.0) ** 2

    def mistakes(self) -> Mistakes:
        if (self.length_m is None) != (self.diameter_m is None):
            yield (), "give both `length_m` and `diameter_m` for it to store gas, or neither"
        elif self.k_kw_per_bar is None and self.length_m is None:
            yield (), "needs `k_kw_per_bar`, or `length_m` and `diameter_m`"
        if self.k_kw_per_bar is not None and self.friction_factor is not None:
            yield ("friction_factor",), "cannot go with `k_kw_per_bar`, which states the friction already"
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
    initial_ratio: Annotated[Number, Field(ge=1)] | None = None
    """Of the steady flow in which line pack starts. By default the least that keeps the limits."""

    def mistakes(self) -> Mistakes:
        if self.min_ratio > self.max_ratio:
            yield ("min_ratio",), f"{self.min_ratio:g} is above max_ratio ({self.max_ratio:g})"
        elif not self.min_ratio <= (self.initial_ratio or self.min_ratio) <= self.max_ratio:
            yield ("initial_ratio",), f"is not between {self.min_ratio:g} and {self.max_ratio:g}"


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
    temperature_c: Annotated[Number, Field(ge=-50, le=100)] = 10.0
    """Of the gas in pipes that have a length and a diameter."""
    relative_density: Annotated[Number, Field(gt=0, le=3)] = 0.6
    """Of that gas, against air."""
    compressibility: Annotated[Number, Field(gt=0, le=2)] = 1.0
    """Its factor Z, taken as constant."""
    final_line_pack_kwh: NonNegative | None = None
    """The least that the dispatcher leaves in the pipes. By default, what they held at the start."""

    @property
    def has_line_pack(self) -> bool:
        return any(pipe.volume_m3 for pipe in self.pipes.values())

    @property
    def _pa_m3_per_kg(self) -> float:
        """Z·R·T."""
        return self.compressibility * _AIR_J_PER_KG_K / self.relative_density * (self.temperature_c + 273.15)

    def kwh_per_bar(self, pipe: GasPipe) -> float:
        return pipe.volume_m3 * _PA_PER_BAR / self._pa_m3_per_kg * self.heating_value_kwh_per_kg

    def k_kw_per_bar(self, pipe: GasPipe) -> float:
        """As stated, or from p₁² − p₂² = λ·L·Z·R·T·ṁ² / (D·A²)."""
        if pipe.k_kw_per_bar is not None:
            return pipe.k_kw_per_bar
        length_m, diameter_m = cast(float, pipe.length_m), cast(float, pipe.diameter_m)
        friction = pipe.friction_factor or _WEYMOUTH_FRICTION / math.cbrt(diameter_m)
        area_m2 = pipe.volume_m3 / length_m
        kg_per_s_per_pa = area_m2 * math.sqrt(diameter_m / (friction * length_m * self._pa_m3_per_kg))
        return kg_per_s_per_pa * _PA_PER_BAR * 3600 * self.heating_value_kwh_per_kg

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
        stated: list[KeyPath] = [
            *(
                (key,)
                for key in _LINE_PACK_KEYS
                if getattr(self, key) != type(self).model_fields[key].default
            ),
            *(
                ("nodes", n, "initial_draw_kw")
                for n, at in self.nodes.items()
                if at.initial_draw_kw is not None
            ),
            *(
                ("compressors", n, "initial_ratio")
                for n, one in self.compressors.items()
                if one.initial_ratio
            ),
        ]
        for path in () if self.has_line_pack else stated:
            yield path, "counts only for `pipes` that have `length_m` and `diameter_m`"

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
