"""A meter in the program: what is bought and sold, and what that costs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hub_mosaik.algebra import Expression, Program, Quantity, apply, total
from hub_mosaik.algebra.expression import add_up
from hub_mosaik.dispatch.model.charges import PlannedCharge
from hub_mosaik.dispatch.model.day_ahead import by_step
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.values import Varying

_NO_REAL_LIMIT_KW = 1e7


def declare_meter(
    program: Program,
    meter: Meter,
    value: Callable[[Varying], Quantity],
    case: Case,
    most_kw: tuple[Quantity, Quantity],
    charges: list[PlannedCharge],
    hull: Hull | None = None,
) -> Expression:
    """Return the net purchase. `most_kw` is the most that its users could take, and could give.

    Its demand charges and tiers join `charges`. A `hull` is given where selling may pay more than buying.
    """
    sells = any(supply.sell_price is not None for supply in meter.supplies.values())
    # Where selling pays more than buying costs, only these bounds keep the relaxation finite and tight.
    most_bought, most_sold = (apply(_just_above, most) if sells else math.inf for most in most_kw)
    bought, sold = [], []
    for name, supply in meter.supplies.items():
        program.owner = f"supplies.{name}"
        prices = meter.emission_prices_per_kg
        burden = add_up(
            kg * (prices[key] * meter.emission_weight)
            for key, kg in supply.emissions_kg_per_kwh(value).items()
            if key in prices
        )
        purchase = program.variable(
            "purchase", upper=apply(np.minimum, value(supply.max_buy_kw), most_bought)
        )
        bought.append(purchase)
        if meter.with_network:  # a network takes what it takes, whatever the contract says
            beyond = program.last_resort()
            bought.append(beyond)
            program.pay(beyond * supply.price_per_kwh(value))
        program.pay(purchase * supply.price_per_kwh(value) + value(supply.cost_per_h))
        program.weigh(purchase * burden)
        if supply.quadratic_cost != 0:
            program.pay_square(purchase, value(supply.quadratic_cost))
        tariff = case.tariffs[name]
        if (fixed_per_h := tariff.fixed_per_h(case.timeline)) is not None:
            program.pay(by_step(fixed_per_h))
        charges += [PlannedCharge(program, meter.key, one, purchase, case.timeline) for one in tariff.charges]
        if supply.sell_price is not None:
            sold.append(
                program.variable("sale", upper=apply(np.minimum, value(supply.max_sell_kw), most_sold))
            )
            program.pay(-sold[-1] * value(supply.sell_price))
            if supply.credit_sales:
                program.weigh(-sold[-1] * burden)
    if sold:
        program.exclusive(total(bought), total(sold))
        if hull is not None:
            hull.declare(program, total(sold), meter.sells_dearer(value))
    return total(bought) - total(sold) - (program.last_resort() if meter.with_network else 0.0)


class Hull:
    """The convex hull of buying or selling (Balas, 1979): it sells for a share of the step, and then buys.

    Without this, a relaxed step would buy only to sell again, with no device taking part.
    """

    def __init__(self, surplus: Expression) -> None:
        self._surplus = surplus

    def declare(self, program: Program, sold: Expression, where: Quantity) -> None:
        self.selling = selling = program.variable("selling", upper=where)
        room_kw = apply(np.where, where, math.inf, 0.0)
        parts = [selling * self._surplus.constant]
        for term, factor in self._surplus.terms.items():
            flow = Expression({term: factor})
            parts.append(while_selling := program.variable(lower=-room_kw, upper=room_kw))
            for part, share, most_kw in (
                (while_selling, selling, program.highest(flow)),
                (while_selling - flow, 1.0 - selling, program.highest(-flow)),
            ):
                known = apply(np.less, most_kw, _NO_REAL_LIMIT_KW)
                program.require(
                    part <= share * apply(np.where, known, most_kw, 0.0),
                    where=apply(np.logical_and, where, known),
                )
        self.relation = len(program.relations)
        """It holds the hub's demand once more, times the share `selling`."""
        program.require(sold <= total(parts), where=where)


def _just_above(power_kw: Any) -> Any:
    """A bound that never binds, so that it cannot distort a marginal price."""
    return 1.001 * np.maximum(power_kw, 0.0) + 0.001
