"""What a borehole and its surroundings are made of. The defaults are Table 6-2 of Huo's thesis."""

from __future__ import annotations

from hub_mosaik.spec import Positive, Spec


class Material(Spec):
    conductivity_w_per_m_k: Positive
    density_kg_per_m3: Positive
    heat_capacity_j_per_kg_k: Positive

    @property
    def capacity_j_per_m3_k(self) -> float:
        return self.density_kg_per_m3 * self.heat_capacity_j_per_kg_k

    @property
    def diffusivity_m2_per_h(self) -> float:
        return 3600 * self.conductivity_w_per_m_k / self.capacity_j_per_m3_k


class Soil(Material):
    """The ground around the boreholes."""

    conductivity_w_per_m_k: Positive = 2.61
    density_kg_per_m3: Positive = 2770.0
    heat_capacity_j_per_kg_k: Positive = 826.0


class Grout(Material):
    """The filling between fluid and wall."""

    conductivity_w_per_m_k: Positive = 2.1
    density_kg_per_m3: Positive = 1550.0
    heat_capacity_j_per_kg_k: Positive = 1000.0


class Fluid(Material):
    """The brine, as one core in the borehole's middle."""

    conductivity_w_per_m_k: Positive = 0.5
    density_kg_per_m3: Positive = 1052.0
    heat_capacity_j_per_kg_k: Positive = 3795.0
    diameter_m: Positive = 0.07
    """For pipes, that of a circle with their whole inner area."""
