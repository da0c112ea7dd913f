"""Non-supplementary-fired compressed-air storage (NSF-CAES), from its stages, air tank and heat store."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field

from hub_mosaik.algebra import Program
from hub_mosaik.devices.caes import Caes
from hub_mosaik.devices.parts.air_cycle import ZERO_C, Air, Stage, Temperature
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.cycling import Cycling, Share
from hub_mosaik.devices.parts.plausible import Ranges, levels_kwh
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.spec import Fraction, Mistakes, NonNegative, Number, Positive

_Stages = Annotated[Sequence[Stage], Field(min_length=1), AfterValidator(tuple)]


class _Rates(NamedTuple):
    """In kWh for each kg of air."""

    taken: float
    recovered: float
    rejected_charging: float
    given: float
    reheat: float
    exported: float
    cold: float
    rejected_discharging: float


@register_device
class CaesComponents(Device, Cycling):
    """Every flow is proportional to the flow of air. The set-point is the electricity, given − taken."""

    type = "caes_components"
    role = Role.EXTERNAL

    compressor: _Stages
    """The first stage's inlet is the ambient air."""
    turbine: _Stages
    max_compressor_kg_per_s: Positive
    max_turbine_kg_per_s: Positive
    motor_efficiency: Share = 1.0
    generator_efficiency: Share = 1.0
    volume_m3: Positive
    tank_c: Temperature = 40.0
    min_pressure_bar: Positive
    max_pressure_bar: Positive
    initial_pressure_bar: Positive | None = None
    """By default the least. The run must end at this pressure or above."""
    ambient_pressure_bar: Positive = 1.01325
    recovered_to_c: Temperature | None = None
    """How far the heat store cools the compressed air; by default to the next inlet."""
    heat_capacity_kwh: NonNegative
    min_heat_kwh: NonNegative = 0.0
    initial_heat_kwh: NonNegative | None = None
    """By default the least, and what the initial air needs."""
    heat_export_share: Fraction = 0.0
    """X: the share of the recovered heat that goes to the hub while it discharges."""
    adiabatic_exponent: Annotated[Number, Field(gt=1, le=1.67)] = 1.4
    gas_constant_kj_per_kg_k: Positive = 0.287
    cp_kj_per_kg_k: Positive | None = None
    """By default k / (k − 1) · R, with which the energy balance closes."""

    def mistakes(self) -> Mistakes:
        yield from self.cycling_mistakes()
        low, high, ambient = self.min_pressure_bar, self.max_pressure_bar, self.ambient_pressure_bar
        if low >= high:
            yield ("min_pressure_bar",), f"{low:g} must be below max_pressure_bar ({high:g})"
        elif not low <= (initial := self.initial_pressure_bar or low) <= high:
            yield ("initial_pressure_bar",), f"{initial:g} is not between {low:g} and {high:g}"
        if (reached := ambient * math.prod(stage.ratio for stage in self.compressor)) < high * (1 - 1e-9):
            yield ("compressor",), f"its ratios reach {reached:.4g} bar, below max_pressure_bar ({high:g})"
        if (needed := ambient * math.prod(stage.ratio for stage in self.turbine)) > low * (1 + 1e-9):
            yield ("turbine",), f"its ratios need {needed:.4g} bar, above min_pressure_bar ({low:g})"
        hottest_c = self.air.compress(self.compressor, self.tank_c, self.recovered_to_c).hottest_c
        for index, stage in enumerate(self.turbine):
            if stage.inlet_c > hottest_c:
                source = f"the hottest air that heats the store ({hottest_c:.4g} °C)"
                yield ("turbine", index, "inlet_c"), f"{stage.inlet_c:g} is above {source}"
        for key in ("min_heat_kwh", "initial_heat_kwh"):
            if (heat_kwh := getattr(self, key) or 0.0) > self.heat_capacity_kwh:
                yield (key,), f"{heat_kwh:g} is above heat_capacity_kwh ({self.heat_capacity_kwh:g})"
        if self.initial_heat_kwh is not None and self.initial_heat_kwh < self.min_heat_kwh:
            yield ("initial_heat_kwh",), f"is below min_heat_kwh ({self.min_heat_kwh:g})"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "heat", "cooling"

    @property
    def readings(self) -> tuple[str, ...]:
        return "energy_kwh", "air_kg", "pressure_bar", "stored_heat_kwh", "rejected_heat_kwh"

    @property
    def air(self) -> Air:
        exponent, constant = self.adiabatic_exponent, self.gas_constant_kj_per_kg_k
        return Air(exponent, constant, self.cp_kj_per_kg_k or exponent / (exponent - 1) * constant)

    @property
    def _kg_per_bar(self) -> float:
        return 100 * self.volume_m3 / (self.gas_constant_kj_per_kg_k * (self.tank_c + ZERO_C))

    def _parameters(self, rates: _Rates, discharged: float) -> dict[str, Any]:
        """Of the system-level model in which a kg of air counts as `discharged` kWh."""
        kwh_per_bar, least_bar = self._kg_per_bar * discharged, self.min_pressure_bar
        return {
            "capacity_kwh": (self.max_pressure_bar - least_bar) * kwh_per_bar,
            "initial_kwh": ((self.initial_pressure_bar or least_bar) - least_bar) * kwh_per_bar,
            "max_charge_kw": self.max_compressor_kg_per_s * 3600 * rates.taken,
            "max_discharge_kw": self.max_turbine_kg_per_s * 3600 * discharged,
            "charge_efficiency": discharged / rates.taken,
            "discharge_efficiency": 1.0,
            "loss_per_h": 0.0,
            "electricity_share": rates.given / discharged,
            "heat_share": rates.exported / discharged,
            "cooling_share": rates.cold / discharged,
            **{key: getattr(self, key) for key in Cycling.model_fields},
        }

    def system_level(self) -> Caes:
        """The `caes` that behaves the same for as long as the heat store does not run out."""
        rates, _ = _derive(self)
        return Caes(**self._parameters(rates, rates.taken))

    def initial_state(self) -> dict[str, float]:
        rates, air_store = _derive(self)
        needed_kwh = air_store.start_kwh / rates.given * (rates.reheat + rates.exported)
        heat_kwh = self.initial_heat_kwh
        if heat_kwh is None:
            heat_kwh = min(self.min_heat_kwh + needed_kwh, self.heat_capacity_kwh)
        return {**air_store.initial_state(), "heat_kwh": heat_kwh}

    @property
    def air_store(self) -> Caes:
        """The air tank, in the terms of `energy_kwh`."""
        return _derive(self)[1]

    def planning_state(self, state: Mapping[str, float], steps: int) -> dict[str, float]:
        heat_kwh = min(max(state["heat_kwh"], self.min_heat_kwh), self.heat_capacity_kwh)
        return self.air_store.planning_state(state, steps) | {"heat_kwh": heat_kwh}

    def measured_ranges(self, now: Now) -> Ranges:
        return self.air_store.measured_ranges(now) | {"stored_heat_kwh": levels_kwh(self.heat_capacity_kwh)}

    def limits(self, now: Now) -> Limits:
        rates, air_store = _derive(self)
        limits, (_, turbine) = air_store.limits(now), air_store.machines(now.step_h)
        if not (drawn := rates.reheat + rates.exported):
            return limits
        heated_kw = (now.state["heat_kwh"] - self.min_heat_kwh) / drawn * rates.given / now.step_h
        most_kw = max(heated_kw - turbine.steps_owed_after(now) * turbine.min_kw, 0.0)
        return Limits(min(limits.low_kw, most_kw), min(limits.high_kw, most_kw), 0.0)

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        rates, air_store = _derive(self)
        outcome = air_store.step(now, setpoint_kw)
        electricity_kwh = outcome.flows_kw["electricity"] * now.step_h
        in_kg, out_kg = max(-electricity_kwh, 0.0) / rates.taken, max(electricity_kwh, 0.0) / rates.given
        heat_kwh = now.state["heat_kwh"] + in_kg * rates.recovered - out_kg * (rates.reheat + rates.exported)
        overflow_kwh = max(heat_kwh - self.heat_capacity_kwh, 0.0)
        outcome.state["heat_kwh"] = heat_kwh = max(heat_kwh - overflow_kwh, self.min_heat_kwh)
        pressure_bar = self.min_pressure_bar + outcome.state["energy_kwh"] / rates.given / self._kg_per_bar
        rejected_kwh = in_kg * rates.rejected_charging + out_kg * rates.rejected_discharging + overflow_kwh
        outcome.readings |= {
            "air_kg": pressure_bar * self._kg_per_bar,
            "pressure_bar": pressure_bar,
            "stored_heat_kwh": heat_kwh,
            "rejected_heat_kwh": rejected_kwh,
        }
        return outcome

    def constrain(self, program: Program, hub: HubModel) -> None:
        rates, air_store = _derive(self)
        charge, discharge, owed_kwh = air_store.declare(program, hub)
        drawn = (rates.reheat + rates.exported) / rates.given
        heat = program.variable(
            "heat", lower=self.min_heat_kwh, upper=self.heat_capacity_kwh, past=hub.state("heat_kwh")
        )
        gain = charge * (rates.recovered / rates.taken) - discharge * drawn
        program.require(heat <= heat.earlier() + gain * program.step_h)  # a full store rejects the rest
        program.require(heat + program.last_resort() >= owed_kwh * drawn + self.min_heat_kwh)


@lru_cache(maxsize=256)
def _derive(plant: CaesComponents) -> tuple[_Rates, Caes]:
    """The rates, and the air tank as a store of the electricity that its air will give."""
    air = plant.air
    pressed = air.compress(plant.compressor, plant.tank_c, plant.recovered_to_c)
    exported = plant.heat_export_share * pressed.recovered
    expanded = air.expand(plant.turbine, plant.tank_c, pressed.recovered - exported)
    exhaust = air.heat_capacity * (expanded.exhaust_c - plant.compressor[0].inlet_c)
    taken, given = pressed.work / plant.motor_efficiency, expanded.work * plant.generator_efficiency
    in_kj = _Rates(
        taken=taken,
        recovered=pressed.recovered,
        rejected_charging=pressed.rejected + taken - pressed.work,
        given=given,
        reheat=expanded.reheat,
        exported=exported,
        cold=max(-exhaust, 0.0),
        rejected_discharging=max(exhaust, 0.0) + expanded.work - given,
    )
    rates = _Rates(*(rate / 3600 for rate in in_kj))
    # Not validated: counted in electricity, the three shares sum to more than 1.
    return rates, Caes.model_construct(**plant._parameters(rates, rates.given))
