"""A meter in the program: what is bought and sold, and what that costs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hub_mosaik.algebra import Expression, Program, Quantity, Signal, Window, apply, total
from hub_mosaik.algebra.expression import add_up
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.scenario.supply import Supply
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Varying


def declare_meter(
    program: Program,
    meter: Meter,
    value: Callable[[Varying], Quantity],
    timeline: Timeline,
    most_kw: tuple[Quantity, Quantity],
) -> Expression:
    """Return the net purchase. `most_kw` is the most that its users could take, and could give."""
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
        purchase = program.variable(upper=apply(np.minimum, value(supply.max_buy_kw), most_bought))
        bought.append(purchase)
        if meter.with_network:  # a network takes what it takes, whatever the contract says
            beyond = program.last_resort()
            bought.append(beyond)
            program.pay(beyond * supply.price_per_kwh(value))
        program.pay(purchase * supply.price_per_kwh(value) + value(supply.cost_per_h))
        program.weigh(purchase * burden)
        if supply.quadratic_cost != 0:
            program.pay_square(purchase, value(supply.quadratic_cost))
        if supply.peak_price_per_kw:
            _charge_peak(program, meter.key, supply, purchase, timeline)
        if supply.sell_price is not None:
            sold.append(program.variable(upper=apply(np.minimum, value(supply.max_sell_kw), most_sold)))
            program.pay(-sold[-1] * value(supply.sell_price))
            if supply.credit_sales:
                program.weigh(-sold[-1] * burden)
    if sold:
        program.exclusive(total(bought), total(sold))
    return total(bought) - total(sold) - (program.last_resort() if meter.with_network else 0.0)


def _charge_peak(
    program: Program, key: str, supply: Supply, purchase: Expression, timeline: Timeline
) -> None:
    def same_period(window: Window) -> Any:
        return 1.0 - timeline.period_starts(supply.peak_period)[window.start : window.start + window.length]

    peak = program.variable(past=Signal(lambda window: window.state.peaks_kw[key]))
    rise = program.variable()
    program.require(peak.equals(peak.earlier() * Signal(same_period) + rise))
    program.require(peak >= purchase)
    program.pay(rise * (supply.peak_price_per_kw / program.step_h))


def _just_above(power_kw: Any) -> Any:
    """A bound that never binds, so that it cannot distort a marginal price."""
    return 1.001 * np.maximum(power_kw, 0.0) + 0.001
