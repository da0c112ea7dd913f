"""The grid in the plant: solved by our own power flow, or measured by another simulator."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Protocol

import numpy as np

from hub_mosaik.errors import RunError
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import Measurements
from hub_mosaik.scenario.case import Case

SLACK = "grid.slack_kw"
_RANGES = {"vm_pu": (0.0, 2.0), "loading_percent": (0.0, 1e4), "unbalance_percent": (0.0, 100.0)}


class PlantGrid(Protocol):
    @property
    def state(self) -> Measurements: ...

    def restart(self, case: Case) -> None: ...

    def step(self, step: int, loads_mva: np.ndarray) -> Record:
        """With the loads of the hubs that have a bus, in the scenario's order."""


class SolvedGrid:
    def __init__(self, case: Case) -> None:
        self._case, self.flow = case, case.networks.open_grid()

    @property
    def state(self) -> Measurements:
        return Measurements(grid_state=self.flow.state)

    def restart(self, case: Case) -> None:
        self._case, self.flow.state = case, case.initial_state().grid_state

    def step(self, step: int, loads_mva: np.ndarray) -> Record:
        load_mva = np.zeros(len(self.flow.position), dtype=complex)
        np.add.at(load_mva, self._case.networks.bus_positions, loads_mva)
        self.flow.set_time(step, self._case.own_factors(step))
        self.flow.solve(load_mva)
        return self.flow.record()


def check_reading(column: str, source: str, value: object) -> float:
    """NaN stands for a power flow with no solution."""
    if value is None:
        raise RunError(f"{column} is missing: {source} sent no value")
    least, most = _RANGES.get(column.rpartition(".")[2], (-1e12, 1e12))
    if not isinstance(value, Real) or not (math.isnan(value) or least <= float(value) <= most):
        raise RunError(
            f"{column} from {source} is {value!r:.60}, and not {least:g} to {most:g}; check its unit"
        )
    return float(value)


def measured(readings: Mapping[str, float]) -> tuple[Record, Measurements]:
    """Another simulator's readings by result column, as results and as feedback."""
    record = Record(dict(readings))
    if empty := [column for column, value in readings.items() if math.isnan(value)]:
        detail = f"the other simulator gave NaN for {empty[0]}" + f" and {len(empty) - 1} more" * (
            len(empty) > 1
        )
        record.events.append(Event("diverged", "grid", float(len(empty)), "values", detail))
    known = {column: value for column, value in readings.items() if column != SLACK and not math.isnan(value)}
    return record, Measurements(grid_readings=known)
