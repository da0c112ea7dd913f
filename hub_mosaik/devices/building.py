"""Rooms that are kept within a comfort band, and whose mass stores heat."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import mul
from typing import Annotated

import numpy as np
from pydantic import Field

from hub_mosaik.algebra import Carry, Expression, Penalty, Program, apply, total
from hub_mosaik.devices.parts.base import HubModel, Limits, Now, Outcome, Surroundings
from hub_mosaik.devices.parts.plausible import Ranges
from hub_mosaik.devices.parts.proportional import Q
from hub_mosaik.devices.parts.rc_network import RcNetwork, RcNode, step_response
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.sheddable import SheddableLoad
from hub_mosaik.devices.parts.tabula import Retrofit, house_per_m2
from hub_mosaik.events import Event
from hub_mosaik.spec import Fraction, Mistakes, Name, NonNegative, Number, Positive, Spec
from hub_mosaik.values import Celsius, Limit, Power

_Temperature = Annotated[Number, Field(ge=-90, le=150)]
_HEAT = -2
"""The place of the heat among the factors of a `step_response`."""
_MOST_CHANGE_K = 100.0
"""By a step's heating or cooling. Meters and exclusive directions need a finite bound."""
_NOTICEABLE_K = 0.1
_COLD_WEIGHT, _WARM_WEIGHT = 0.25, 0.025
"""A day of cold must weigh less than unserved demand, and a warm afternoon less than a cold morning."""


class Mass(Spec):
    """Walls, floors or furniture, at one temperature."""

    capacity_kwh_per_k: Positive
    coupling_w_per_k: Positive
    """To the indoor air."""
    loss_w_per_k: NonNegative = 0.0
    """To the outdoor air."""
    gains_share: Fraction = 0.0
    """Of the sun and the internal gains. The air gets the rest."""
    initial_c: _Temperature | None = None
    """By default the building's."""


@register_device
class Building(SheddableLoad):
    """C · dT/dt = heat − cooling + gains + sun − loss · (T − outdoor). The set-point is heat − cooling.

    Each of its `masses` has such an equation too, and exchanges heat with the air.
    """

    type = "building"
    ordered = (("min_c", "max_c"),)

    outdoor_c: Celsius
    min_c: Celsius = 20.0
    """The comfort band's lower end, which the thermostat heats to."""
    max_c: Celsius = 24.0
    """Its upper end, which the thermostat cools to."""
    initial_c: _Temperature | None = None
    """By default `min_c`, or 20 if that varies."""
    floor_area_m2: Positive | None = None
    """With `year`, it gives the loss, the capacity, the solar area and the gains, unless those are given."""
    year: Annotated[int, Field(strict=True, ge=1000, le=2100)] | None = None
    """In which it was built."""
    retrofit: Retrofit = "none"
    loss_w_per_k: NonNegative | None = None
    """From the indoor to the outdoor air."""
    capacity_kwh_per_k: NonNegative | None = None
    """Of the air and all that shares its temperature. It may be 0 where there are `masses`."""
    masses: dict[Name, Mass] = Field(default_factory=dict)
    """Further capacities: one, or two if the air has none."""
    between_masses_w_per_k: NonNegative = 0.0
    gains_kw: Power | None = None
    """From people and appliances."""
    irradiance_w_per_m2: Power | None = None
    """Global horizontal, or in whichever plane `solar_area_m2` is meant for."""
    solar_area_m2: NonNegative | None = None
    """The sun gives this area times the irradiance."""
    carrier: Name = "heat"
    max_heat_kw: Limit = math.inf
    max_cooling_kw: Limit = 0.0
    """Unless it is 0, the building takes the carrier `cooling` too."""

    def mistakes(self) -> Mistakes:
        if found := [*self._missing_keys(), *self._idle_keys()]:
            yield from found
            return
        network = self.network
        if not 1 <= (count := len(network.storing)) <= 2:
            key = "masses" if count else "capacity_kwh_per_k"
            yield (key,), f"the air and the masses must have one or two capacities in all, but have {count}"
        if not any(node.loss_w_per_k for node in network.nodes):
            yield ("loss_w_per_k",), "must be above 0, unless a mass has a loss"
        if (shares := sum(mass.gains_share for mass in self.masses.values())) > 1 + 1e-9:
            yield ("masses",), f"their gains_share add up to {shares:g}, which is more than 1"
        if "indoor" in self.masses:
            yield ("masses", "indoor"), "`indoor_c` is the air's column; give the mass another name"
        if self.carrier == "cooling":
            yield ("carrier",), "is what heats it; for cooling, give max_cooling_kw"

    def _missing_keys(self) -> Mistakes:
        if (self.floor_area_m2 is None) != (self.year is None):
            yield ("floor_area_m2" if self.year else "year",), "give `floor_area_m2` and `year` together"
        elif self.year is None:
            for key in ("loss_w_per_k", "capacity_kwh_per_k"):
                if getattr(self, key) is None:
                    yield (key,), "this key is required, unless `floor_area_m2` and `year` are given"
            if self.irradiance_w_per_m2 is not None and self.solar_area_m2 is None:
                yield ("solar_area_m2",), "is required with irradiance_w_per_m2"

    def _idle_keys(self) -> Mistakes:
        if self.year is None and self.retrofit != "none":
            yield ("retrofit",), "has no effect without `floor_area_m2` and `year`"
        if self.solar_area_m2 and self.irradiance_w_per_m2 is None:
            yield ("solar_area_m2",), "has no effect without irradiance_w_per_m2"
        if self.between_masses_w_per_k and len(self.masses) < 2:
            yield ("between_masses_w_per_k",), "has no effect without two masses"

    @property
    def carriers(self) -> tuple[str, ...]:
        return (self.carrier, "cooling") if self.max_cooling_kw != 0 else (self.carrier,)

    @property
    def readings(self) -> tuple[str, ...]:
        return (*self._temperatures, "discomfort_kh")

    @property
    def _temperatures(self) -> list[str]:
        """The state entries, by node."""
        return ["indoor_c", *(f"{name}_c" for name in self.masses)]

    def _or_by_age(self, given: float | None, key: str) -> float:
        if given is not None or self.year is None or self.floor_area_m2 is None:
            return given or 0.0
        return self.floor_area_m2 * float(getattr(house_per_m2(self.year, self.retrofit), key))

    @property
    def network(self) -> RcNetwork:
        air = RcNode(
            self._or_by_age(self.capacity_kwh_per_k, "capacity_kwh_per_k"),
            self._or_by_age(self.loss_w_per_k, "loss_w_per_k"),
        )
        masses = [
            RcNode(mass.capacity_kwh_per_k, mass.loss_w_per_k, mass.coupling_w_per_k, mass.gains_share)
            for mass in self.masses.values()
        ]
        return RcNetwork((air, *masses), self.between_masses_w_per_k)

    def initial_state(self) -> dict[str, float]:
        usual_c = self.min_c if isinstance(self.min_c, float) else 20.0
        air_c = usual_c if self.initial_c is None else self.initial_c
        masses_c = [air_c if mass.initial_c is None else mass.initial_c for mass in self.masses.values()]
        return dict(zip(self._temperatures, [air_c, *masses_c], strict=True))

    def planning_state(self, state: Mapping[str, float], steps: int) -> dict[str, float]:
        """A mass that the plant does not have is taken to be as warm as the air."""
        return {key: state.get(key, state["indoor_c"]) for key in self._temperatures}

    def stored_kwh(self, now: Now) -> dict[str, float]:
        """The heat above `min_c` that it could go without. What lies above the band is of no use."""
        min_c, max_c = now.value(self.min_c), now.value(self.max_c)
        nodes = zip(self._temperatures, self.network.nodes, strict=True)
        energies_kwh = (node.capacity_kwh_per_k * (min(now.state[key], max_c) - min_c) for key, node in nodes)
        return {self.carrier: sum(energies_kwh)}

    def measured_ranges(self, now: Now) -> Ranges:
        temperatures = dict.fromkeys(self._temperatures, (-90.0, 150.0))
        return temperatures | {f"{carrier}_kw": (-math.inf, 0.0) for carrier in self.carriers}

    def _free_heat_kw(self, at: Surroundings[Q]) -> Q:
        gains_kw = at.value(self._or_by_age(None, "gains_kw") if self.gains_kw is None else self.gains_kw)
        if self.irradiance_w_per_m2 is None:
            return gains_kw
        area_m2 = self._or_by_age(self.solar_area_m2, "solar_area_m2")
        return gains_kw + at.value(self.irradiance_w_per_m2) * (area_m2 / 1000)

    def _response(self, now: Now) -> dict[str, tuple[float, float]]:
        """By node: where the step ends with no heat, and the kelvins that each kW adds."""
        network, keys = self.network, self._temperatures
        given = [now.state[keys[at]] for at in network.storing]
        given += now.value(self.outdoor_c), 0.0, self._free_heat_kw(now)
        rows = zip(keys, step_response(network, now.step_h), strict=True)
        return {key: (sum(map(mul, row, given)), row[_HEAT]) for key, row in rows}

    def limits(self, now: Now) -> Limits:
        """It is never heated above the band, nor cooled below it. By default it keeps just within."""
        floating_c, k_per_kw = self._response(now)["indoor_c"]
        to_min_kw = max((now.value(self.min_c) - floating_c), -_MOST_CHANGE_K) / k_per_kw
        to_max_kw = min((now.value(self.max_c) - floating_c), _MOST_CHANGE_K) / k_per_kw
        low_kw = max(min(to_min_kw, 0.0), -now.value(self.max_cooling_kw))
        high_kw = min(max(to_max_kw, 0.0), now.value(self.max_heat_kw))
        return Limits(low_kw, high_kw, min(max(to_min_kw, 0.0), to_max_kw))

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        flows_kw = dict(zip(self.carriers, (-max(setpoint_kw, 0.0), min(setpoint_kw, 0.0)), strict=False))
        if measured := now.measured:
            flows_kw = {carrier: measured.get(f"{carrier}_kw", kw) for carrier, kw in flows_kw.items()}
        heat_kw = flows_kw.get("cooling", 0.0) - flows_kw[self.carrier]
        state = {
            key: measured.get(key, floating_c + k_per_kw * heat_kw)
            for key, (floating_c, k_per_kw) in self._response(now).items()
        }
        cold_k, warm_k = now.value(self.min_c) - state["indoor_c"], state["indoor_c"] - now.value(self.max_c)
        outside_k = round(max(0.0, cold_k, warm_k), 9)
        outcome = Outcome(flows_kw, state, state | {"discomfort_kh": outside_k * now.step_h})
        if outside_k > _NOTICEABLE_K:
            detail = "below min_c" if cold_k > 0 else "above max_c"
            outcome.events.append(Event("discomfort", "", outside_k, "K", detail))
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        network, keys = self.network, self._temperatures
        rows = step_response(network, program.step_h)
        kw_per_k = 1 / rows[0][_HEAT]
        heat = self._declare_heat(program, hub, _MOST_CHANGE_K * kw_per_k)

        # The states are in kWh above 0 °C, so that their prices are of the size of a store's.
        capacities = {at: network.nodes[at].capacity_kwh_per_k for at in network.storing}
        energies = {
            at: program.variable(f"{keys[at][:-2]}_energy", lower=-math.inf, past=hub.state(keys[at]) * size)
            for at, size in capacities.items()
        }
        before_c = [energies[at].earlier() / size for at, size in capacities.items()]
        given = [*before_c, hub.value(self.outdoor_c), heat, self._free_heat_kw(hub)]
        ends_c = [total(map(mul, given, row)) for row in rows]
        for at, size in capacities.items():
            program.require(energies[at].equals(ends_c[at] * size))
            if at:  # a warmer air can make up for a colder mass, so that has no bound of its own
                program.carry(energies[at], Carry.TARGET)

        # Discomfort counts as the heat that would end it within a step, or within a quarter of an hour.
        kwh_per_k = kw_per_k * max(program.step_h, 0.25)
        indoor_c = energies[0] / capacities[0] if 0 in energies else ends_c[0]
        cold, warm = program.variable("too_cold"), program.variable("too_warm")
        min_c = hub.value(self.min_c)
        max_c = apply(np.maximum, min_c, hub.value(self.max_c))  # a fed or forecast band may be crossed
        program.require((indoor_c * kwh_per_k + cold - warm).between(min_c * kwh_per_k, max_c * kwh_per_k))
        program.penalise(cold * _COLD_WEIGHT + warm * _WARM_WEIGHT, Penalty.STORE_LEVEL)

    def _declare_heat(self, program: Program, hub: HubModel, most_kw: float) -> Expression:
        net = heat = program.variable("heat", upper=apply(np.minimum, hub.value(self.max_heat_kw), most_kw))
        hub.inject(self.carrier, -heat)
        program.penalise(heat, Penalty.TIE_BREAK)
        if "cooling" in self.carriers:
            most_cooling_kw = apply(np.minimum, hub.value(self.max_cooling_kw), most_kw)
            cooling = program.variable("cooling", upper=most_cooling_kw)
            hub.inject("cooling", -cooling)
            program.penalise(cooling, Penalty.TIE_BREAK)
            program.exclusive(heat, cooling)
            net = heat - cooling
        hub.control(net)
        return net
