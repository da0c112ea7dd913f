"""Keeps the dispatcher's model of the ground in step with its plan."""

from __future__ import annotations

from hub_mosaik.dispatch.formulation import Formulation
from hub_mosaik.dispatch.optimiser import Refiner


def ground_refiners(formulation: Formulation, *, whole_run: bool) -> list[Refiner]:
    """A wall temperature that is held over the window needs no refining."""
    return []
