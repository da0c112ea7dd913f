"""An electric heat pump, with a given COP or one that follows a borehole field."""

from __future__ import annotations

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hub_mosaik.algebra import apply
from hub_mosaik.devices.base import Now, Outcome, Surroundings
from hub_mosaik.devices.conversion import Conversion, Q
from hub_mosaik.devices.registry import register_device
from hub_mosaik.spec import Mistakes, Name, Number
from hub_mosaik.values import Limit, Ratio, Varying

# Huo's thesis, Table 6-1: COP = slope · wall temperature + intercept, by supply temperature.
_SUPPLY_C = (30.0, 35.0, 40.0, 45.0, 50.0, 55.0)
_SLOPE_PER_K = (0.1362, 0.1265, 0.1135, 0.1002, 0.0918, 0.0850)
_INTERCEPT = (4.8002, 4.2335, 3.7365, 3.2873, 2.8072, 2.3483)


@register_device
class HeatPump(Conversion):
    """heat = COP · electricity, and the ground gives the difference. The set-point is the heat."""

    type = "heat_pump"

    cop: Ratio | None = None
    borehole: Name | None = None
    """The field that it draws from. The COP then follows the wall temperature."""
    supply_c: Annotated[Number, Field(ge=30, le=55)] = 55.0
    """Condenser outlet temperature, for the COP on a borehole field."""
    max_heat_kw: Limit = math.inf

    def mistakes(self) -> Mistakes:
        if (self.cop is None) == (self.borehole is None):
            yield ("cop",), "give either `cop` or `borehole`"
        elif self.borehole is None and "supply_c" in self.model_fields_set:
            yield ("supply_c",), "has no effect with a given `cop`"

    @property
    def carriers(self) -> tuple[str, ...]:
        return "electricity", "heat"

    @property
    def readings(self) -> tuple[str, ...]:
        return ("cop",)

    @property
    def boreholes(self) -> dict[str, str]:
        return {"borehole": self.borehole} if self.borehole else {}

    @property
    def bounds_kw(self) -> tuple[Varying, Varying]:
        return 0.0, self.max_heat_kw

    def _cop(self, at: Surroundings[Q]) -> Q:
        if self.cop is not None:
            return at.value(self.cop)
        cop: Any = apply(self._ground_cop, at.wall_c(str(self.borehole)))
        return cop  # type: ignore[no-any-return]

    def _ground_cop(self, wall_c: Any) -> Any:
        slope, intercept = (np.interp(self.supply_c, _SUPPLY_C, row) for row in (_SLOPE_PER_K, _INTERCEPT))
        # At a COP of 1 it is an electric heater, and draws nothing from the ground.
        return np.maximum(slope * wall_c + intercept, 1.0)

    def ratios(self, at: Surroundings[Q]) -> dict[str, Q]:
        return {"electricity": -1 / self._cop(at), "heat": 1.0}

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        cop = self._cop(now)
        electricity_kw = setpoint_kw / cop
        return Outcome(
            {"electricity": -electricity_kw, "heat": setpoint_kw},
            self.next_state(setpoint_kw),
            readings={"cop": cop},
            ground_kw={self.borehole: setpoint_kw - electricity_kw} if self.borehole else {},
        )
