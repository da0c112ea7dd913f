"""Conduction in the cross-section of one borehole, by finite elements (Huo's thesis, section 6.3.3).

ρc · ∂T/∂t = ∇·(k ∇T) + s, with the source s spread evenly over the fluid. Linear triangles on a quarter of
the section turn that into M · dT/dt + K · T = f · q.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import linalg
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, grad

from hub_mosaik.ground.field import Borehole
from hub_mosaik.ground.response import INSTANT_H, Response
from hub_mosaik.values import Array

# Where the ground keeps its temperature. In rock, a century's cold reaches about a fifth as far.
_FAR_M = 600.0
# The time scales at which the modes reproduce the mesh exactly; between them, to a few parts in a million.
_SCALES_S = np.geomspace(1.0, 1e11, 45)


class CrossSection:
    """The matrices, on the nodes inside the far boundary. Heat is for each metre of a whole borehole."""

    def __init__(self, field: Borehole) -> None:
        self._field = field
        radii_m = field.fluid.diameter_m / 2, field.diameter_m / 2
        mesh, layer = _quarter_mesh(*radii_m, field.mesh_refinement)
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        materials = field.fluid, field.grout, field.ground
        conductivity = np.array([material.conductivity_w_per_m_k for material in materials])
        if field.resistance_m_k_per_w:  # real pipes are no central core, so a known resistance overrules it
            conductivity[:2] *= field.conduction_m_k_per_w / field.resistance_m_k_per_w
        capacity = np.array([material.capacity_j_per_m3_k for material in materials])

        def assemble(form: Any, by_layer: Array) -> Any:
            by_element = basis.with_element(skfem.ElementTriP0()).interpolate(4 * by_layer[layer])
            return form.assemble(basis, factor=by_element)

        radius_m = np.hypot(*mesh.p)
        inside = np.flatnonzero(radius_m < 0.999 * _FAR_M)
        stiffness = assemble(
            skfem.BilinearForm(lambda u, v, w: w.factor * dot(grad(u), grad(v))), conductivity
        )
        mass = assemble(skfem.BilinearForm(lambda u, v, w: w.factor * u * v), capacity)
        fluid = assemble(skfem.LinearForm(lambda v, w: w.factor * v), np.array([1.0, 0.0, 0.0]))
        on_wall = np.flatnonzero(np.isclose(radius_m, radii_m[1], rtol=1e-9)[mesh.facets].all(axis=0))
        wall = skfem.LinearForm(lambda v, _: v).assemble(skfem.FacetBasis(mesh, basis.elem, facets=on_wall))

        self.stiffness_w_per_m_k = stiffness[inside][:, inside].tocsc()
        self.mass_j_per_m_k = mass[inside][:, inside].tocsc()
        self.fluid_weights: Array = fluid[inside] / fluid.sum()
        """They give the fluid's mean, and share the source among the nodes."""
        self.wall_weights: Array = wall[inside] / wall.sum()

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Time constants in hours, and each mode's steady temperatures for 1 W/m, by node and mode.

        The source excites few of the mesh's modes, and a rational Krylov space holds them. With a uniform
        temperature in that space too, the modes conserve energy as the mesh does.
        """
        stiffness, mass, source = self.stiffness_w_per_m_k, self.mass_j_per_m_k, self.fluid_weights
        answers = np.column_stack([spsolve(stiffness + mass / scale_s, source) for scale_s in _SCALES_S])
        space = np.linalg.qr(np.column_stack([answers, np.ones(len(source))]))[0]
        seconds, vectors = linalg.eigh(space.T @ (mass @ space), space.T @ (stiffness @ space))
        shapes = space @ vectors
        return np.maximum(seconds / 3600, INSTANT_H), shapes * (source @ shapes)

    def response(self) -> Response:
        field, (time_constants_h, shapes) = self._field, self.modes
        gains = np.array([self.wall_weights, self.fluid_weights]) @ shapes * 1000 / field.length_m
        # After these times a neighbour, or the borehole's ends, change the wall's drop by about 1 %.
        neighbours_h, ends_h = np.array([field.nearest_m**2 / 10, field.depth_m**2 / 1000]) / (
            field.ground.diffusivity_m2_per_h
        )
        missing = "neighbouring boreholes" if neighbours_h < ends_h else "borehole ends"
        valid_h = float(min(neighbours_h, ends_h))
        why = f"a cross-section has no {missing}, which matter after {valid_h:.0f} h; use the g_function"
        return Response(time_constants_h, gains, valid_h, why)


def _quarter_mesh(fluid_m: float, wall_m: float, refinement: int) -> tuple[Any, Any]:
    """Rings that widen with the radius, and for each triangle 0 in fluid, 1 in grout or 2 in ground."""
    sectors = 8 * refinement

    def rings(inner_m: float, outer_m: float) -> Array:
        count = refinement * math.ceil(5 * math.log(outer_m / inner_m))
        return np.geomspace(inner_m, outer_m, count + 1)[1:]

    core = np.linspace(0.0, fluid_m, 5 * refinement + 1)[1:]
    radii_m = np.concatenate([core, rings(fluid_m, wall_m), rings(wall_m, _FAR_M)])
    points = np.append(0.0, np.outer(radii_m, np.exp(1j * np.linspace(0.0, math.pi / 2, sectors + 1))))
    node = np.arange(1, len(points)).reshape(len(radii_m), sectors + 1)
    corners = [
        (np.zeros(sectors, dtype=int), node[0, :-1], node[0, 1:]),
        (node[:-1, :-1], node[1:, :-1], node[1:, 1:]),
        (node[:-1, :-1], node[1:, 1:], node[:-1, 1:]),
    ]
    triangles = np.hstack([np.reshape(part, (3, -1)) for part in corners])
    layer = np.digitize(np.abs(points)[triangles].mean(axis=0), [fluid_m, wall_m])
    return skfem.MeshTri(np.array([points.real, points.imag]), triangles), layer
