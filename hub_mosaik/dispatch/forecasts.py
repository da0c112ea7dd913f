"""What the dispatcher expects the scenario's varying values to be."""

from __future__ import annotations

from collections.abc import Callable

from hub_mosaik.scenario.case import Case
from hub_mosaik.values import Array, Profile


class Forecasts:
    """Exact."""

    def __init__(self, case: Case) -> None:
        self._inputs = case.inputs

    def made_at(self, start: int, end: int, state: object) -> Callable[[Profile], Array]:
        """For the steps from `start` up to `end`, given the state measured before `start`."""
        return lambda value: self._inputs.array(value)[start:end]
