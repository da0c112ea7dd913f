"""What a step's deviations do to the things that have limits: the networks, the supplies, the absorbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hub_mosaik.algebra import Expression, Quantity, apply
from hub_mosaik.algebra.expression import add_up
from hub_mosaik.dispatch.constraints.network_models import GasModel, NetworkModel
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.uncertainty.deviations import Deviation, Deviations
from hub_mosaik.messages import Node
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.uncertainty.surface import Surface
from hub_mosaik.values import Array, Profile, Varying


class Excursion(NamedTuple):
    """How far a quantity may move towards one of its limits, by draw."""

    output: int
    side: int
    towards: Array


@dataclass(frozen=True)
class Guard:
    """A limit that is linear in the plan: used_kw ≤ limit_kw."""

    place: str
    used_kw: Expression
    limit_kw: Quantity
    towards_kw: Callable[[Deviation, int], Array | float]
    """By draw, for a step of the window."""
    is_reserve: bool = False
    """Of a store. It gives way to the other limits, whose margins hold what the store cannot take."""
    is_promised: bool = True
    """Whether it is worth a warning if it cannot be kept."""


def guards(formulation: Formulation, deviations: Deviations) -> Iterator[Guard]:
    """The stated limits of hubs and supplies, the ranges of stated absorbers, and the stores' reserves."""
    scenario, absorbers = formulation.case.scenario, deviations.absorbers

    def on_exchange(
        place: str, used_kw: Expression, nodes: list[Node], side: int, limits: list[Varying]
    ) -> Guard:
        def towards_kw(deviation: Deviation, step: int) -> Array | float:
            lost_kw = sum(
                deviations.expected(kw, step) - deviations.draws(kw, step)
                for kw in limits
                if deviations.expected(kw, step) < math.inf
            )
            return side * sum((deviation.exchange_kw.get(node, 0.0) for node in nodes), 0.0) + lost_kw

        return Guard(place, used_kw * side, add_up(map(formulation.forecast, limits)), towards_kw)

    def on_absorber(key: str, side: int) -> Guard:
        setpoint_kw, limit_kw = formulation.controls[key].setpoint_kw, deviations.ranges_kw[key][side > 0]
        return Guard(
            key, setpoint_kw * side, limit_kw * side, lambda seen, _: side * seen.moves_kw.get(key, 0.0)
        )

    def on_store(key: str, side: int) -> Iterator[Guard]:
        """Its power and its energy: to discharge more, or with a `side` of −1 to charge more."""
        (store, energy_kwh), step_h = absorbers.stores[key], formulation.program.step_h
        stated, power = key in absorbers.stated, on_absorber(key, side)
        promised = stated or key in absorbers.last_resorts

        def moved_kw(seen: Deviation, step: int) -> Array | float:
            """No more than it could give when idle, or a weak store would be made to charge all the time."""
            return np.asarray(side * np.clip(seen.moves_kw.get(key, 0.0), *deviations.range_kw(key, step)))

        towards_kw = power.towards_kw if promised else moved_kw
        yield replace(power, towards_kw=towards_kw, is_reserve=True, is_promised=promised)
        final_kwh = apply(np.equal, formulation.program.steps_left, 0) * store.target_kwh
        least_kwh = apply(np.maximum, formulation.forecast(store.min_kwh), final_kwh)
        yield Guard(
            f"{key}.{'min_kwh' if side > 0 else 'capacity_kwh'}",
            energy_kwh * (-side / step_h),
            (least_kwh if side > 0 else store.capacity_kwh) * (-side / step_h),
            lambda seen, _: seen.asked_kwh.get(key, 0.0) * (-side / step_h),
            is_reserve=True,
            is_promised=promised,
        )

    for (hub, carrier), exchange_kw in formulation.exchange.items():
        for side, key in ((1, "max_import_kw"), (-1, "max_export_kw")):
            if (limit := getattr(scenario.hubs[hub], key).get(carrier, math.inf)) != math.inf:
                yield on_exchange(f"{hub}.{key}.{carrier}", exchange_kw, [(hub, carrier)], side, [limit])
    for meter, net_kw in formulation.metered.items():
        buys = [supply.max_buy_kw for supply in meter.supplies.values()]
        sales = [supply.max_sell_kw for supply in meter.supplies.values() if supply.sell_price is not None]
        for side, key, limits in ((1, "max_buy_kw", buys), (-1, "max_sell_kw", sales)):
            if limits and math.inf not in limits:
                nodes = [(hub, meter.carrier) for hub in meter.hubs]
                yield on_exchange(f"{meter.key}.{key}", net_kw, nodes, side, limits)
    for key, side in product(absorbers.keys, (1, -1)):
        if key in absorbers.stores:
            yield from on_store(key, side)
        elif key in absorbers.stated:
            yield on_absorber(key, side)


class NetworkExcursions:
    """Through a surface that is fitted to real power or gas flows around the planned point."""

    def __init__(
        self, formulation: Formulation, network: NetworkModel, deviations: Deviations, forecasts: Forecasts
    ) -> None:
        self.network, self._deviations = network, deviations
        scenario = formulation.case.scenario
        given = {
            "grid": scenario.grid,
            "hubs": {name: hub.reactive_kvar for name, hub in scenario.hubs.items()},
        }
        own = [] if isinstance(network, GasModel) else profiles_in(given)
        self._own = [profile for _, profile in own if forecasts.is_uncertain(profile)]
        self._own_slopes: tuple[object, list[Array]] = None, []
        # A loading has a kink where the flow turns round; its square is smooth.
        self._squared = np.array([limit.kind == "loading" for limit in network.limits] + [False])
        self._squared &= not isinstance(network, GasModel)

    def __call__(
        self, solved: Solved, step: int, deviation: Deviation, inputs: Array, outputs: Array
    ) -> list[Excursion]:
        """Of the limits that some draw could reach."""
        network = self.network
        shifts = self._shifts(solved, step, deviation)
        if not shifts:
            return []
        surface = Surface(np.column_stack(list(shifts.values())))
        probes = np.tile(inputs, (len(surface.probes) + 1, 1))
        probes[1:, list(shifts)] += surface.probes
        if isinstance(network, GasModel):
            probes[:, len(network.controls) :] = 0.0  # differences need no detailed pipe flow
        values = network.evaluate(probes)
        planned, values = values[0], values[1:]
        if np.isnan(values[:, -1]).all() or np.isnan(planned[-1]):
            return []
        moves = np.nan_to_num(values - planned)
        reach = 1.5 * np.abs(moves).max(axis=0)
        near = {1: outputs + reach > network.high, -1: (outputs - reach < network.low) & ~self._squared}
        chosen = np.flatnonzero((near[1] | near[-1]) & (reach > network.tolerance / 10))
        squared = self._squared[chosen]
        if not len(chosen):
            return []
        found = surface.coefficients(values[:, chosen] ** (1 + squared)) @ surface.features
        found[squared] = np.sqrt(np.maximum(found[squared], 0.0))
        return [
            Excursion(output, side, side * (row - planned[output]))
            for output, row in zip(chosen.tolist(), found, strict=True)
            for side in (1, -1)
            if near[side][output]
        ]

    def _shifts(self, solved: Solved, step: int, deviation: Deviation) -> dict[int, Array]:
        """By input of the network, and draw."""
        network, deviations = self.network, self._deviations
        shifts = {
            at: deviation.exchange_kw[hub, network.carrier]
            for at, hub in enumerate(network.controls)
            if (hub, network.carrier) in deviation.exchange_kw
        }
        for profile, slopes in zip(self._own, self._slopes_of_own(solved), strict=True):
            change = np.asarray(deviations.draws(profile, step) - deviations.expected(profile, step))
            for given in np.flatnonzero(slopes[step]).tolist() if change.any() else ():
                at = len(network.controls) + given
                shifts[at] = shifts.get(at, 0.0) + slopes[step, given] * change
        return shifts

    def _slopes_of_own(self, solved: Solved) -> list[Array]:
        """How the network's given inputs move with each uncertain value of the grid's own elements."""
        window = solved.window

        def slopes(raised: Profile) -> Array:
            other = replace(
                window, forecast=lambda value: window.forecast(value) + (value is raised), known={}
            )
            return self.network.given(other) - self.network.given(window)

        if self._own_slopes[0] is not window:
            self._own_slopes = window, [slopes(profile) for profile in self._own]
        return self._own_slopes[1]
