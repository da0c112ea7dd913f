"""What energy that is left in store at a window's end is worth."""

from __future__ import annotations

import math
from operator import itemgetter
from typing import cast

import numpy as np

from hub_mosaik.algebra import Quantity, Signal, Window, apply
from hub_mosaik.devices.parts.base import Device, Now, Role
from hub_mosaik.messages import Node
from hub_mosaik.plant.merit_order import MeritOrder
from hub_mosaik.plant.trading import MeterStep
from hub_mosaik.plant.units import DeviceUnit
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Profile, Varying

# Under a flat price, using stored energy now must beat keeping it.
_DISCOUNT = 0.99


class TerminalValue:
    """The cheapest way to replace a kWh, at the window's median prices and efficiencies.

    A store therefore fills when energy is cheaper than usual, and empties when it is dearer.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        converters: dict[str, list[tuple[str, str, Device]]] = {hub: [] for hub in case.scenario.hubs}
        for hub, name, device in devices_of(case.scenario):
            if device.role is Role.CONVERTER:
                converters[hub].append((hub, name, device))
        # Hubs with equal, constant converters have equal prices, so one stands for all.
        first_with: dict[tuple[object, ...], str] = {}
        self._twin = {}
        for hub, own in converters.items():
            kinds = (id(device) if any(profiles_in(device)) else repr(device) for *_, device in own)
            self._twin[hub] = first_with.setdefault((*kinds, *case.carriers[hub]), hub)
        self._converters = [entry for hub in first_with.values() for entry in converters[hub]]
        self._meters = list({meter.carrier: meter for meter in case.meters}.values())
        self._nodes = [(hub, carrier) for hub in first_with.values() for carrier in case.carriers[hub]]
        prices = Signal(self._prices)
        self._signals = {node: apply(itemgetter(node), prices) for node in self._nodes}

    def of(self, hub: str, carrier: str) -> Quantity:
        return self._signals[self._twin[hub], carrier]

    def _prices(self, window: Window) -> dict[Node, float]:
        def median(value: Varying) -> float:
            if not isinstance(value, Profile):
                return cast(float, value)
            return float(np.sort(window.forecast(value))[(window.length - 1) // 2])

        def wall_c(borehole: str) -> float:
            return window.state.boreholes[borehole].wall_c

        step_h = self._case.timeline.step_h
        merit = MeritOrder(
            (
                DeviceUnit(hub, name, device, Now(step_h, median, wall_c, device.initial_state()), None)
                for hub, name, device in self._converters
            ),
            {meter.carrier: MeterStep(meter, median).buy_price for meter in self._meters},
        )
        prices = {node: merit.price(node) for node in self._nodes}
        # A hub that cannot make a carrier gets it over links, from the hub that makes it cheapest.
        anywhere: dict[str, float] = {}
        for (_, carrier), price in prices.items():
            if math.isfinite(price):
                anywhere[carrier] = min(price, anywhere.get(carrier, math.inf))
        return {
            node: _DISCOUNT * max(price if math.isfinite(price) else anywhere.get(node[1], 0.0), 0.0)
            for node, price in prices.items()
        }
