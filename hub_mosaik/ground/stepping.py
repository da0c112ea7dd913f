"""A borehole field in the plant."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.ground.field import Borehole
from hub_mosaik.ground.response import Response
from hub_mosaik.messages import GroundState
from hub_mosaik.values import Array

TOLERANCE_K = 0.01
"""A limit that is passed by less has been kept."""


def lags_in(state: GroundState, response: Response) -> Array:
    """The lags of a field's state."""
    count = len(response.time_constants_h)
    lags_kw = np.array(state.lags_kw or np.zeros(count))
    if len(lags_kw) != count:
        raise RunError(f"a borehole's state has {len(lags_kw)} lags, but its ground model has {count}")
    return lags_kw


class Ground:
    """Steps any ground model. Temperatures are those at the step's end."""

    def __init__(
        self, name: str, field: Borehole, response: Response, step_h: float, state: GroundState
    ) -> None:
        self.key = f"borehole.{name}"
        self.wall_c = state.wall_c
        self._initial_c, self._limits_c = field.initial_c, field.limits_c
        self._response, self._step_h = response, step_h
        self._kept = response.kept(step_h)
        self._lags_kw = lags_in(state, response)
        self._steps = state.steps

    @property
    def state(self) -> GroundState:
        return GroundState(self.wall_c, self._lags_kw.tolist(), self._steps)

    def step(self, extraction_kw: float, measured: Mapping[str, float] | None = None) -> Record:
        """A `measured` wall_c takes the model's place, and moves its fluid_c unless that is measured too."""
        response, key = self._response, self.key
        self._lags_kw = extraction_kw + self._kept * (self._lags_kw - extraction_kw)
        temperatures_c = (self._initial_c - response.gains_k_per_kw @ self._lags_kw).tolist()
        if measured:
            wall_c, fluid_c = temperatures_c
            temperatures_c = [
                measured["wall_c"],
                measured.get("fluid_c", fluid_c - wall_c + measured["wall_c"]),
            ]
        self.wall_c = temperatures_c[0]
        self._steps += 1
        record = Record({f"{key}.extraction_kw": extraction_kw})
        for (part, (least_c, most_c)), now_c in zip(self._limits_c.items(), temperatures_c, strict=True):
            record.values[f"{key}.{part}_c"] = now_c
            if (beyond_k := max(least_c - now_c, now_c - most_c)) > TOLERANCE_K:
                limit = f"below min_{part}_c" if now_c < least_c else f"above max_{part}_c"
                detail = f"the {part} is at {now_c:.2f} °C, {limit}"
                record.events.append(Event(f"{part}_temperature", key, beyond_k, "K", detail))
        if response.fit_error_percent is not None:
            record.values[f"{key}.fit_error_percent"] = response.fit_error_percent
        if (over_h := self._steps * self._step_h - response.valid_h) > 0:
            record.events.append(Event("model_validity", key, over_h, "h", response.why_invalid))
        return record
