"""A load that answers to its price (Huo's thesis, 5-14 to 5-19)."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hub_mosaik.algebra import Program, Quantity, apply, total
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role, Surroundings
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Count, Mistakes, Name, Number
from hub_mosaik.values import Power, Ratio, Varying


@register_device
class ElasticDemand(Device):
    """L = power_kw · (P / reference_price)^elasticity, at a given price or one that the dispatcher chooses.

    Its set-point is L / power_kw: that fixes the price, whatever the load turns out to be.
    """

    type = "elastic_demand"
    role = Role.FIXED

    carrier: Name = "electricity"
    power_kw: Power
    """The load at the reference price."""
    reference_price: Ratio
    elasticity: Annotated[Number, Field(lt=0, ge=-10)]
    price: Ratio | None = None
    min_price: Ratio | None = None
    max_price: Ratio | None = None
    aim: Literal["bill", "welfare"] = "bill"
    """What a chosen price is best for: the lowest bill, or the load's worth less its cost."""
    segments: Annotated[Count, Field(le=100)] = 8
    """Straight pieces of the curve in the dispatcher."""

    @property
    def ordered(self) -> tuple[tuple[str, str], ...]:  # type: ignore[override]
        return (("min_price", "max_price"),) if self.price is None else ()

    def mistakes(self) -> Mistakes:
        bounds = [key for key in ("min_price", "max_price") if getattr(self, key) is not None]
        if len(bounds) != (2 if self.price is None else 0):
            yield (), "give either `price`, or both `min_price` and `max_price`"
        elif self.price is not None:
            for key in sorted({"aim", "segments"} & self.model_fields_set):
                yield (key,), "has no effect at a given `price`"

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier,)

    @property
    def readings(self) -> tuple[str, ...]:
        return ("price",)

    def _ratios(self, hub: Surroundings[Any]) -> tuple[Any, Any]:
        """L / power_kw at the highest price and at the lowest."""

        def ratio(bound: Varying | None) -> Any:
            price = self.price if bound is None else bound
            return (
                hub.value(1.0 if price is None else price) / hub.value(self.reference_price)
            ) ** self.elasticity

        return ratio(self.max_price), ratio(self.min_price)

    def limits(self, now: Now) -> Limits:
        return Limits(*self._ratios(now), 1.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        load_kw, reference = now.value(self.power_kw) * setpoint_kw, now.value(self.reference_price)
        price = reference * setpoint_kw ** (1 / self.elasticity)
        outcome = Outcome({self.carrier: -load_kw}, readings={"price": price})
        if self.price is None and self.aim == "bill":
            outcome.costs_per_h["tariff"] = (price - reference) * load_kw
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        power, reference = hub.value(self.power_kw), hub.value(self.reference_price)
        least, most = self._ratios(hub)
        hub.may_go_unserved(self.carrier, power * least)
        if self.price is not None:
            hub.inject(self.carrier, -(power * least))
            return
        # Each corner of the curve takes a part of power_kw.
        ratios = [least * (most / least) ** (corner / self.segments) for corner in range(self.segments + 1)]
        parts = [program.variable(upper=power) for _ in ratios]
        program.require(total(parts).equals(power))
        load = total(part * ratio for part, ratio in zip(parts, ratios, strict=True))
        hub.inject(self.carrier, -load)
        hub.control(load / apply(np.maximum, power, 1e-12))
        money = total(
            part * (reference * self._money(ratio)) for part, ratio in zip(parts, ratios, strict=True)
        )
        if self.aim == "welfare":
            program.weigh(-money)
            return
        program.pay(money)
        if self.elasticity < -1:  # the bill is concave, so a mix of distant corners would flatter it
            for corner in range(1, self.segments):
                program.exclusive(total(parts[:corner]), total(parts[corner + 1 :]))

    def _money(self, ratio: Quantity) -> Quantity:
        """For each kWh of power_kw, in reference prices: the tariff's cost, or the worth ∫ P dL."""
        exponent = 1 + 1 / self.elasticity
        if self.aim == "bill":
            return ratio**exponent - ratio
        return apply(np.log, ratio) if abs(exponent) < 1e-9 else (ratio**exponent - 1) / exponent
