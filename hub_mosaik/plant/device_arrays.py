"""All the linear devices of a scenario, stepped together as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.devices.parts.base import TOLERANCE, linear_form
from hub_mosaik.devices.parts.linear import LinearStore
from hub_mosaik.messages import DeviceState
from hub_mosaik.plant.actual_values import Actual, ActualValues
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import built_devices_of
from hub_mosaik.values import Array


@dataclass(frozen=True)
class ArrayStep:
    """What the devices do if they follow their set-points."""

    flows_kw: Array
    """By `DeviceArrays.flows`."""
    values: dict[str, float]
    """The result columns."""
    state: dict[str, DeviceState]
    eventful: list[str]
    """The devices that have something to report, and the stores that charge up to their minimum."""


class DeviceArrays:
    """It gives what each device's own `limits` and `outcome` give."""

    def __init__(self, case: Case) -> None:
        self._case, actual = case, Actual()
        forms = {
            f"{hub}.{name}": form
            for hub, name, device in built_devices_of(case.scenario)
            if (form := linear_form(device, actual)) is not None
        }
        self.keys = list(forms)
        self.flows = [(key, carrier) for key, form in forms.items() for carrier in form.ratios]
        self._owners = np.repeat(np.arange(len(forms)), [len(form.ratios) for form in forms.values()])
        ramps = {key: form.ramps_kw_per_h for key, form in forms.items() if form.ramps_kw_per_h}
        stores = {key: form.reservoir for key, form in forms.items() if form.reservoir}
        readings = {f"{key}.{name}": q for key, form in forms.items() for name, q in form.readings.items()}
        self._ramped_keys, self._store_keys = list(ramps), list(stores)
        unused = {key: f"{key}.{form.unused}" for key, form in forms.items() if form.unused}
        self._ramped, self._stores, self._curtailed = (
            np.flatnonzero([key in part for key in forms]) for part in (ramps, stores, unused)
        )
        self._columns = [
            *(f"{key}.{carrier}_kw" for key, carrier in self.flows),
            *readings,
            *(f"{key}.energy_kwh" for key in stores),
            *unused.values(),
        ]
        self._stateless: dict[str, DeviceState] = {key: {} for key in forms}
        parts = (
            [q for form in forms.values() for q in (form.low_kw, form.high_kw, form.default_kw)],
            [q for pair in ramps.values() for q in pair],
            [q for reservoir in stores.values() for q in reservoir],
            [q for form in forms.values() for q in form.ratios.values()],
            list(readings.values()),
        )
        self._table = ActualValues(case, [q for part in parts for q in part])
        borders = np.cumsum([0, *map(len, parts)]).tolist()
        self._spans = list(map(slice, borders, borders[1:]))

    def step(
        self, step: int, state: Mapping[str, DeviceState], setpoints_kw: Mapping[str, float]
    ) -> ArrayStep:
        timeline, row = self._case.timeline, self._table.at(step)
        bounds, ramps, reservoirs, ratios, readings = (row[span] for span in self._spans)
        low_kw, high_kw, default_kw = bounds.reshape(-1, 3).T
        ramped, stores = self._ramped, self._stores

        last_kw = np.array([state[key].get("last_kw", np.nan) for key in self._ramped_keys])
        up_kw, down_kw = ramps.reshape(-1, 2).T * timeline.step_h
        # Where a bound moves faster than the ramp, the bound wins. fmax and fmin pass over a missing past.
        least_kw, most_kw = low_kw[ramped], high_kw[ramped]
        low_kw[ramped] = np.minimum(np.fmax(last_kw - down_kw, least_kw), most_kw)
        high_kw[ramped] = np.maximum(np.fmin(last_kw + up_kw, most_kw), least_kw)

        held_kwh = np.array([state[key]["energy_kwh"] for key in self._store_keys])
        tanks = _Stores(reservoirs, held_kwh, timeline.step_h)
        low_kw[stores], high_kw[stores] = tanks.narrow(low_kw[stores], high_kw[stores])
        default_kw[stores] = -tanks.lack_kw
        given_kw = np.array([setpoints_kw.get(key, np.nan) for key in self.keys])
        power_kw = np.minimum(np.maximum(np.where(np.isnan(given_kw), default_kw, given_kw), low_kw), high_kw)
        flows_kw = ratios * power_kw[self._owners] + 0.0  # never −0.0
        energy_kwh = tanks.after(power_kw[stores])
        unused_kwh = (high_kw[self._curtailed] - power_kw[self._curtailed]) * timeline.step_h

        values = np.concatenate([flows_kw, readings, energy_kwh, unused_kwh]).tolist()
        after = dict(self._stateless)
        after.update(
            zip(self._ramped_keys, [{"last_kw": kw} for kw in power_kw[ramped].tolist()], strict=True)
        )
        after.update(zip(self._store_keys, [{"energy_kwh": kwh} for kwh in energy_kwh.tolist()], strict=True))
        short = tanks.fall_short(energy_kwh, last_step=step == timeline.steps - 1)
        refilling = np.isnan(given_kw[stores]) & (power_kw[stores] < 0)
        eventful = list(compress(self._store_keys, (short | refilling).tolist()))
        return ArrayStep(flows_kw, dict(zip(self._columns, values, strict=True)), after, eventful)


class _Stores:
    """`Reservoir`'s equation for one step, by store."""

    def __init__(self, reservoirs: Array, energy_kwh: Array, step_h: float) -> None:
        by_field = reservoirs.reshape(-1, len(LinearStore._fields)).T
        self._capacity_kwh, self._min_kwh, self._target_kwh, self._charging, self._discharging = by_field[:5]
        loss_per_h, standby_kw = by_field[5:]
        self._idle_kwh = (1 - loss_per_h) ** step_h * energy_kwh - step_h * standby_kw
        self._step_h = step_h
        lack_kwh = np.maximum(self._min_kwh - self._idle_kwh, 0.0) * (self._min_kwh > 0)
        self.lack_kw = lack_kwh / step_h / self._charging
        """The charging that ends the step at the minimum."""

    def narrow(self, low_kw: Array, high_kw: Array) -> tuple[Array, Array]:
        room_kw = (self._capacity_kwh - self._idle_kwh) / self._step_h / self._charging
        content_kw = (self._idle_kwh - self._min_kwh) / self._step_h * self._discharging
        return -np.maximum(np.minimum(room_kw, -low_kw), 0.0), np.maximum(
            np.minimum(content_kw, high_kw), 0.0
        )

    def after(self, power_kw: Array) -> Array:
        gain_kw = np.where(power_kw > 0, -power_kw / self._discharging, -power_kw * self._charging)
        energy_kwh: Array = np.maximum(self._idle_kwh + self._step_h * gain_kw, 0.0)
        return energy_kwh.clip(max=self._capacity_kwh)

    def fall_short(self, energy_kwh: Array, *, last_step: bool) -> NDArray[np.bool_]:
        wanted_kwh = np.maximum(self._min_kwh, self._target_kwh) if last_step else self._min_kwh
        return np.asarray(wanted_kwh - energy_kwh > TOLERANCE)
