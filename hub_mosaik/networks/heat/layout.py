"""A heat network's nodes and pipes as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.networks.heat.network import HeatNetwork
from hub_mosaik.values import Array

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class HeatLayout:
    """What is given by pipe holds for its supply pipe, and again for its return pipe."""

    spec: HeatNetwork
    nodes: list[str]
    is_source: Mask
    min_supply_c: Array
    """-inf where there is none."""
    bypass_kg_per_s: Array
    pipes: list[str]
    start: Indices
    end: Indices
    length_m: Array
    diameter_m: Array
    roughness_m: Array
    loss_kw_per_k: Array
    water_kg: Array
    wall_kj_per_k: Array
    max_kg_per_s: Array

    @classmethod
    def of(cls, spec: HeatNetwork) -> HeatLayout:
        """`spec` lists its nodes and pipes, and has no mistakes."""
        nodes, pipes = spec.nodes.values(), spec.pipes.values()
        position = {name: at for at, name in enumerate(spec.nodes)}

        def by_pipe(key: str) -> Array:
            return np.array([getattr(pipe, key) for pipe in pipes], dtype=float)

        length_m, diameter_m, wall_m = map(by_pipe, ("length_m", "diameter_m", "wall_thickness_m"))
        water_kg_per_m = spec.water.density_kg_per_m3 * math.pi / 4 * diameter_m**2
        wall_kg = math.pi * wall_m * (diameter_m + wall_m) * length_m * by_pipe("wall_density_kg_per_m3")
        own_kg_per_s = by_pipe("max_kg_per_s")
        return cls(
            spec,
            list(spec.nodes),
            np.array([node.source for node in nodes]),
            np.array([-math.inf if node.min_supply_c is None else node.min_supply_c for node in nodes]),
            np.array([node.bypass_kg_per_s for node in nodes]),
            list(spec.pipes),
            np.array([position[pipe.from_node] for pipe in pipes], dtype=np.intp),
            np.array([position[pipe.to_node] for pipe in pipes], dtype=np.intp),
            length_m,
            diameter_m,
            by_pipe("roughness_mm") / 1000,
            by_pipe("loss_w_per_m_k") * length_m / 1000,
            water_kg_per_m * length_m,
            wall_kg * by_pipe("wall_heat_j_per_kg_k") / 1000,
            np.where(np.isfinite(own_kg_per_s), own_kg_per_s, water_kg_per_m * spec.max_velocity_m_per_s),
        )

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.nodes)}

    @cached_property
    def cp_kj_per_kg_k(self) -> float:
        return self.spec.water.heat_j_per_kg_k / 1000

    @cached_property
    def capacity_kj_per_k(self) -> Array:
        return self.water_kg * self.cp_kj_per_kg_k + self.wall_kj_per_k
