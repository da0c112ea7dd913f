"""Battery wear, weighted by state of charge: Huo et al. (2018), equations (A1) to (A6)."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from hub_mosaik.algebra import Expression, Program, Quantity, apply, total
from hub_mosaik.devices.parts.piecewise import declare_segments
from hub_mosaik.spec import Count, Mistakes, NonNegative, Positive, Spec

# (A3): a discharge weighs 1.3 below half charge, and from there less, down to 0.55 when full.
_KNEE, _DEEP_WEIGHT, _SLOPE = 0.5, 1.3, 1.5


def _weight(soc: Any) -> Any:
    return _DEEP_WEIGHT - _SLOPE * np.maximum(soc - _KNEE, 0.0)


def _weighted(soc: float) -> float:
    """The integral of the weight, from empty."""
    return _DEEP_WEIGHT * soc - _SLOPE / 2 * max(soc - _KNEE, 0.0) ** 2


class Wear(Spec):
    """A fall of the state of charge from a to b costs the battery's price · ∫λ dsoc / lifetime_cycles."""

    price_per_kwh: NonNegative | None = None
    """What a new battery costs, for each kWh of capacity."""
    price_per_ah: NonNegative | None = None
    """The same for each Ah, at `voltage_v`."""
    voltage_v: Positive | None = None
    lifetime_cycles: Positive = 390.0
    """The weighted throughput of its life, in capacities. The default is for lead-acid."""
    form: Literal["throughput", "printed"] = "throughput"
    """The printed (A5) multiplies by a − b once more, so that its wear shrinks with the step."""
    in_objective: StrictBool = True
    """If not, wear is billed but the dispatcher ignores it."""
    segments: Annotated[Count, Field(le=50)] = 3
    """The dispatcher's linear pieces above half charge."""

    def mistakes(self) -> Mistakes:
        if (self.price_per_kwh is None) == (self.price_per_ah is None):
            yield ("price_per_kwh",), "give either `price_per_kwh`, or `price_per_ah` with `voltage_v`"
        elif self.price_per_ah is not None and self.voltage_v is None:
            yield ("voltage_v",), "is needed to turn price_per_ah into a price for each kWh"
        elif self.price_per_ah is None and self.voltage_v is not None:
            yield ("voltage_v",), "has no effect with price_per_kwh"

    @property
    def _per_weighted_kwh(self) -> float:
        if self.price_per_ah is not None and self.voltage_v is not None:
            return self.price_per_ah * 1000 / self.voltage_v / self.lifetime_cycles
        return (self.price_per_kwh or 0.0) / self.lifetime_cycles

    def cost(self, capacity_kwh: float, before_kwh: float, after_kwh: float) -> float:
        if after_kwh >= before_kwh:
            return 0.0
        before, after = before_kwh / capacity_kwh, after_kwh / capacity_kwh
        money = self._per_weighted_kwh * capacity_kwh * (_weighted(before) - _weighted(after))
        return money * (before - after) if self.form == "printed" else money

    def declare(self, program: Program, capacity_kwh: float, energy: Expression, measured: Quantity) -> None:
        per_h = self._per_weighted_kwh / program.step_h
        if self.form == "printed":
            # Convex once the weight is held at that of the measured charge.
            fall = program.variable("fall", upper=capacity_kwh)
            program.require(fall >= energy.earlier() - energy)
            program.pay_square(fall, apply(_weight, measured / capacity_kwh) * (per_h / capacity_kwh))
            return
        # The dear layers lie at the bottom, so their order has to be enforced.
        layers = list(pairwise([0.0, *np.linspace(_KNEE, 1.0, self.segments + 1).tolist()]))
        pasts = [apply(np.clip, (measured / capacity_kwh - a) / (b - a), 0.0, 1.0) for a, b in layers]
        contents = []
        for fill, (bottom, top) in zip(declare_segments(program, pasts), layers, strict=True):
            contents.append(fill * ((top - bottom) * capacity_kwh))
            fall = program.variable("fall")
            program.require(fall >= contents[-1].earlier() - contents[-1])
            program.pay(fall * (per_h * float(_weight((bottom + top) / 2))))
        program.require(energy.equals(total(contents)))
