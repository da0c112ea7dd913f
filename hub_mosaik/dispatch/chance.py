"""Safety margins that keep a network's limits although the forecasts err."""

from __future__ import annotations

from typing import Protocol

from hub_mosaik.dispatch.formulation import Formulation
from hub_mosaik.dispatch.network_models import NetworkModel
from hub_mosaik.dispatch.optimiser import Solved
from hub_mosaik.values import Array


class Margins(Protocol):
    def __call__(self, solved: Solved, step: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        """For a step of the window as it is planned: by how much each lower and upper limit moves inwards."""


def margins_for(formulation: Formulation, network: NetworkModel) -> Margins | None:
    """Exact forecasts need none."""
    return None
