"""A borehole field's parameters."""

from __future__ import annotations

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hub_mosaik.ground.materials import Fluid, Grout, Soil
from hub_mosaik.spec import Count, Mistakes, NonNegative, Number, Positive, Spec
from hub_mosaik.values import Array

Celsius = Annotated[Number, Field(ge=-50, le=150)]


class Borehole(Spec):
    """Equal, vertical boreholes in parallel. The defaults are the thesis's, where it gives any."""

    model: Literal["transfer_function", "finite_elements", "g_function"] = "transfer_function"
    fit_to: Literal["finite_elements", "g_function"] | None = None
    """The model that the transfer function is fitted to. Without it, the published function is used."""
    fit_order: Annotated[Count, Field(le=10)] | None = None
    """The fitted function's number of poles; by default the fewest that are within 0.5 %."""

    count: Count = 12
    rows: Count | None = None
    """Of the grid that the boreholes stand on; by default it is as square as full rows allow."""
    spacing_m: Positive = 6.0
    positions_m: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1)] | None = None
    """The x and y of each borehole, in place of a grid."""
    depth_m: Positive = 150.0
    """The length of a borehole."""
    buried_m: NonNegative = 2.0
    """How far below the surface a borehole begins."""
    diameter_m: Annotated[Positive, Field(le=5)] = 0.15

    ground: Soil = Soil()
    grout: Grout = Grout()
    fluid: Fluid = Fluid()
    resistance_m_k_per_w: Positive | None = None
    """Between fluid and wall; by default that of conduction through the cross-section."""
    initial_c: Annotated[Number, Field(ge=-20, le=100)] = 20.0

    volume_m3: Positive | None = None
    """The volume that turns heat into the published function's W/m³; by default the drilled one."""
    mesh_refinement: Annotated[Count, Field(le=8)] = 2
    """The finite elements' edges shrink in proportion."""
    boundary: Literal["uniform_temperature", "uniform_heat"] = "uniform_temperature"
    """What the g-function takes to be the same along all walls."""

    min_wall_c: Celsius | None = None
    max_wall_c: Celsius | None = None
    min_fluid_c: Celsius | None = None
    max_fluid_c: Celsius | None = None
    foresight: Literal["none", "horizon", "year"] = "year"
    """How far ahead the dispatcher sees what drawing heat does to the COP."""

    def mistakes(self) -> Mistakes:
        yield from self._model_mistakes()
        yield from self._layout_mistakes()
        if self.fluid.diameter_m >= self.diameter_m and self._uses_cross_section:
            message = f"{self.diameter_m:g} is not above fluid.diameter_m ({self.fluid.diameter_m:g})"
            yield ("diameter_m",), message
        for part, (least_c, most_c) in self.limits_c.items():
            if least_c >= most_c:
                yield (f"min_{part}_c",), f"{least_c:g} is not below max_{part}_c ({most_c:g})"

    def _model_mistakes(self) -> Mistakes:
        if self.fit_to and self.model != "transfer_function":
            yield ("fit_to",), f"only a transfer_function is fitted, but the model is {self.model}"
        if self.fit_order and not self.fit_to:
            yield ("fit_order",), "has no effect without `fit_to`"
        published = self.model == "transfer_function" and not self.fit_to
        if self.volume_m3 and not published:
            yield ("volume_m3",), "has no effect but on the published transfer function"
        if published and self.ground.model_dump() != Soil().model_dump():
            yield ("ground",), "has no effect on the published transfer function; set `model` or `fit_to`"

    def _layout_mistakes(self) -> Mistakes:
        if self.positions_m is None:
            if self.rows and self.rows > self.count:
                yield ("rows",), f"{self.rows} is above count ({self.count})"
            if self.count > 1 and self.spacing_m <= self.diameter_m:
                yield ("spacing_m",), f"{self.spacing_m:g} is not above diameter_m ({self.diameter_m:g})"
            return
        if "count" in self.model_fields_set and self.count != len(self.positions_m):
            yield ("count",), f"is {self.count}, but positions_m has {len(self.positions_m)} entries"
        for key in ("rows", "spacing_m"):
            if key in self.model_fields_set:
                yield (key,), "has no effect with `positions_m`"
        if self.nearest_m <= self.diameter_m:
            yield ("positions_m",), f"two boreholes overlap: their centres are {self.nearest_m:g} m apart"

    @property
    def _uses_cross_section(self) -> bool:
        return self.resistance_m_k_per_w is None or "finite_elements" in (self.model, self.fit_to)

    @property
    def limits_c(self) -> dict[str, tuple[float, float]]:
        """The least and the most, for the wall and then the fluid."""
        given = {"wall": (self.min_wall_c, self.max_wall_c), "fluid": (self.min_fluid_c, self.max_fluid_c)}
        return {
            part: (-math.inf if least_c is None else least_c, math.inf if most_c is None else most_c)
            for part, (least_c, most_c) in given.items()
        }

    @property
    def layout_m(self) -> Array:
        """A row of x and y for each borehole."""
        if self.positions_m is not None:
            return np.array(self.positions_m)
        rows = self.rows or max(n for n in range(1, math.isqrt(self.count) + 1) if self.count % n == 0)
        return np.asarray(self.spacing_m * np.column_stack(np.divmod(np.arange(self.count), rows)))

    @property
    def nearest_m(self) -> float:
        """The least distance between two boreholes; infinite if there is only one."""
        from scipy.spatial import KDTree

        layout_m = self.layout_m
        return float(np.min(np.asarray(KDTree(layout_m).query(layout_m, k=2)[0])[:, 1]))

    @property
    def length_m(self) -> float:
        """Of all boreholes together."""
        return self.depth_m * (self.count if self.positions_m is None else len(self.positions_m))

    @property
    def conduction_m_k_per_w(self) -> float:
        """The steady resistance from the mean of the evenly heated core to the wall."""
        core = 1 / (8 * math.pi * self.fluid.conductivity_w_per_m_k)
        ring = math.log(self.diameter_m / self.fluid.diameter_m) / (2 * math.pi)
        return core + ring / self.grout.conductivity_w_per_m_k

    @property
    def resistance_k_per_kw(self) -> float:
        """From fluid to wall, for the whole field."""
        return 1000 * (self.resistance_m_k_per_w or self.conduction_m_k_per_w) / self.length_m
