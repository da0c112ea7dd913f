"""A borehole field, by the transfer function (6-5) of Huo's thesis."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hub_mosaik.events import Event, Record
from hub_mosaik.spec import Count, Number, Positive, Spec

# Wall temperature change in K for each W/m³; coefficients from the highest power of s (1/s) down.
_NUMERATOR = (8.693e-8, 3.625e-13)
_DENOMINATOR = (1.0, 1.488e-4, 1.079e-10)
# Beyond its slow time constant the function settles, whereas real ground goes on cooling.
_VALID_H = 381.0


class Borehole(Spec):
    """Boreholes that share one wall temperature. The defaults are the thesis's."""

    count: Count = 12
    depth_m: Positive = 150.0
    diameter_m: Positive = 0.15
    initial_c: Annotated[Number, Field(ge=-20, le=100)] = 20.0
    volume_m3: Positive | None = None
    """The volume that turns heat into W/m³; by default the drilled one."""

    def initial_state(self) -> dict[str, Any]:
        return {"wall_c": self.initial_c}

    @property
    def source_volume_m3(self) -> float:
        return self.volume_m3 or self.count * self.depth_m * math.pi * self.diameter_m**2 / 4


class Ground:
    """Steps a field. As a sum of first-order lags, (6-5) is exact for heat held over any step."""

    def __init__(self, name: str, field: Borehole, step_h: float, state: Mapping[str, Any]) -> None:
        self.key = f"borehole.{name}"
        self.wall_c: float = state["wall_c"]
        self._initial_c = field.initial_c
        self._step_h = step_h
        self._steps: int = state.get("steps", 0)
        poles_per_s = np.roots(_DENOMINATOR)
        residues = np.polyval(_NUMERATOR, poles_per_s) / np.polyval(np.polyder(_DENOMINATOR), poles_per_s)
        exponents = poles_per_s * step_h * 3600
        self._kept = np.exp(exponents)
        self._gain_k_per_kw = residues / poles_per_s * np.expm1(exponents) * 1000 / field.source_volume_m3
        self._drops_k = np.array(state.get("drops_k", np.zeros(len(poles_per_s))))

    @property
    def state(self) -> dict[str, Mapping[str, Any]]:
        return {self.key: {"wall_c": self.wall_c, "drops_k": self._drops_k.tolist(), "steps": self._steps}}

    def step(self, extraction_kw: float) -> Record:
        self._drops_k = self._kept * self._drops_k + self._gain_k_per_kw * extraction_kw
        self.wall_c = self._initial_c - float(self._drops_k.sum())
        self._steps += 1
        record = Record({f"{self.key}.wall_c": self.wall_c, f"{self.key}.extraction_kw": extraction_kw})
        if (over_h := self._steps * self._step_h - _VALID_H) > 0:
            detail = f"the published transfer function holds for {_VALID_H:g} h; later it is too warm"
            record.events.append(Event("model_validity", self.key, over_h, "h", detail))
        return record
