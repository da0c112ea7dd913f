"""An electric heat pump, with a given COP or one that follows a borehole field."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from hub_mosaik.algebra import Expression, Program, Quantity, total
from hub_mosaik.devices.parts.base import HubModel, Now, Outcome, Surroundings
from hub_mosaik.devices.parts.carnot import CarnotShare, carnot_cop
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.proportional import Q, formula
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.supply_temperature import SuppliesAtTemperature
from hub_mosaik.spec import Mistakes, Name, NonNegative, Number, Spec
from hub_mosaik.values import Celsius, Limit, Ratio, Varying

# Huo's thesis, Table 6-1, by supply temperature.
_SUPPLY_C = (30.0, 35.0, 40.0, 45.0, 50.0, 55.0)
_SLOPE_PER_K = (0.1362, 0.1265, 0.1135, 0.1002, 0.0918, 0.0850)
_INTERCEPT = (4.8002, 4.2335, 3.7365, 3.2873, 2.8072, 2.3483)


class CopLine(Spec):
    """COP = slope_per_k · wall temperature + intercept."""

    slope_per_k: NonNegative
    intercept: Number
    """The COP at 0 °C."""

    def at(self, wall_c: Any) -> Any:
        # At a COP of 1 it is an electric heater, and draws nothing from the ground.
        return np.maximum(self.slope_per_k * wall_c + self.intercept, 1.0)


@register_device
class HeatPump(SuppliesAtTemperature):
    """heat = COP · electricity, and the ground gives the difference. The set-point is the heat."""

    type = "heat_pump"

    cop: Ratio | None = None
    borehole: Name | None = None
    """The field that it draws from. The COP then follows the wall temperature."""
    supply_c: Celsius = 55.0
    """Condenser outlet temperature. From 30 to 55, it chooses the published COP line."""
    carnot_share: CarnotShare | None = None
    """In place of that line, for any `supply_c`: the COP as a share of the ideal one from the wall."""
    cop_line: CopLine | None = None
    """In place of the published one."""
    max_heat_kw: Limit = math.inf

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        if (self.cop is None) == (self.borehole is None):
            yield ("cop",), "give either `cop` or `borehole`"
        elif len(given := self._cop_keys) > 1:
            yield (given[1],), f"has no effect with a given `{given[0]}`"
        elif "supply_c" in self.model_fields_set and (complaint := self.objection_to(self.supply_c)):
            yield ("supply_c",), complaint
        elif self.follows_network and given and self.carnot_share is None:
            yield ("follows_network",), f"has no effect with a given `{given[0]}`"

    @property
    def _cop_keys(self) -> list[str]:
        return [key for key in ("cop", "cop_line", "carnot_share") if getattr(self, key) is not None]

    def objection_to(self, supply_c: Varying) -> str | None:
        """Why its COP cannot follow a supply temperature."""
        if self.carnot_share is not None:
            return None
        if given := self._cop_keys:
            return f"has no effect with a given `{given[0]}`"
        if isinstance(supply_c, float | int) and _SUPPLY_C[0] <= supply_c <= _SUPPLY_C[-1]:
            return None
        return "must be a number from 30 to 55 for the published COP lines; a `carnot_share` takes any"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "heat"

    @property
    def readings(self) -> tuple[str, ...]:
        return (*super().readings, "cop")

    @property
    def boreholes(self) -> dict[str, str]:
        return {"borehole": self.borehole} if self.borehole else {}

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw

    def _ground_cop(self, wall_c: Any, supply_c: Any) -> Any:
        if self.carnot_share is not None:
            return carnot_cop(wall_c, supply_c, self.carnot_share)
        if self.cop_line is not None:
            return self.cop_line.at(wall_c)
        slope, intercept = (np.interp(supply_c, _SUPPLY_C, row) for row in (_SLOPE_PER_K, _INTERCEPT))
        return np.maximum(slope * wall_c + intercept, 1.0)

    def _cop(self, at: Surroundings[Q]) -> Q:
        if self.cop is not None:
            return at.value(self.cop)
        return formula(self._ground_cop, at.wall_c(str(self.borehole)), self._supply_c(at))

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        return {"electricity": -1 / self._cop(at), "heat": 1.0}

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = super().step(now, setpoint_kw)
        drive_kw = -now.measured.get("electricity_kw", outcome.flows_kw["electricity"])
        varies = drive_kw and (self.part_load or now.measured)
        outcome.readings["cop"] = setpoint_kw / drive_kw if varies else self._cop(now)
        if self.borehole:
            outcome.ground_kw[self.borehole] = setpoint_kw - drive_kw
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        form = super()._linear(at)
        return form and replace(form, readings={"cop": self._cop(at)})

    def constrain(self, program: Program, hub: HubModel) -> None:
        if self.borehole is None:
            super().constrain(program, hub)
            return
        held = _HeldFlows(hub)
        super().constrain(program, cast(HubModel, held))
        ground, heat, drive = hub.ground(self.borehole), held.flows["heat"], -held.flows["electricity"]
        drive += ground.extra_drive_kw(drive, self._ground_cop, self._supply_c(hub))
        hub.inject("electricity", -drive)
        hub.inject("heat", heat)
        ground.draw(heat - drive)


class _HeldFlows:
    """A hub that keeps back what is injected, so that the ground can have its say first."""

    def __init__(self, hub: HubModel) -> None:
        self._hub = hub
        self.flows: dict[str, Expression] = {}

    def inject(self, carrier: str, power_kw: Expression | Quantity) -> None:
        self.flows[carrier] = total([self.flows.get(carrier, 0.0), power_kw])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._hub, name)
