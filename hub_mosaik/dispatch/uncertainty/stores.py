"""A store that takes forecast errors: what they do to its energy, and how much of them it can take."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hub_mosaik.algebra import Expression
from hub_mosaik.algebra.expression import Term
from hub_mosaik.devices.hot_water_tank import HotWaterTank
from hub_mosaik.devices.storage import Storage
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array, Varying


def stores_of(formulation: Formulation) -> Iterator[tuple[str, tuple[Storage, Expression]]]:
    """By `<hub>.<device>`, each with the variable that holds its energy at a step's end."""
    for hub, name, device in devices_of(formulation.case.scenario):
        index = formulation.states.get((f"hubs.{hub}.devices.{name}", 1))
        store = device.storage if isinstance(device, HotWaterTank) else device
        if isinstance(store, Storage) and index is not None:
            yield f"{hub}.{name}", (store, Expression({Term(index, 0): 1.0}))


@dataclass(frozen=True)
class StoreStep:
    """`Reservoir`'s equation around one step of a plan, by draw. A drift is energy beyond the plan's."""

    store: Storage
    value: Callable[[Varying], float]
    step_h: float
    planned_kw: float
    planned_kwh: float
    """At the step's end."""

    def drift_kwh(self, before_kwh: Array | float, move_kw: Array | float) -> Array:
        """At the step's end, if so much is added to the set-point."""
        kept = (1 - self.value(self.store.loss_per_h)) ** self.step_h
        gained_kwh = self._gain_kwh(self.planned_kw + move_kw) - self._gain_kwh(self.planned_kw)
        return np.asarray(kept * before_kwh + gained_kwh)

    def range_kw(self, drift_kwh: Array | float) -> tuple[Array, Array]:
        """The set-points that its energy allows."""
        store, value = self.store, self.value
        idle_kwh = self.planned_kwh + self.drift_kwh(drift_kwh, -self.planned_kw)
        room_kw = (store.capacity_kwh - idle_kwh) / self.step_h / value(store.charge_efficiency)
        content_kw = (idle_kwh - value(store.min_kwh)) / self.step_h * value(store.discharge_efficiency)
        return -np.maximum(room_kw, 0.0), np.maximum(content_kw, 0.0)

    def _gain_kwh(self, setpoint_kw: Array | float) -> Array:
        charging, discharging = map(
            self.value, (self.store.charge_efficiency, self.store.discharge_efficiency)
        )
        return -self.step_h * np.where(setpoint_kw > 0, setpoint_kw / discharging, setpoint_kw * charging)
