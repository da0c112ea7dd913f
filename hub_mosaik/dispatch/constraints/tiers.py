"""Successive linearisation of tiers that are not convex: plan again at the prices of the tiers reached."""

from __future__ import annotations

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.model.charges import PlannedCharge
from hub_mosaik.dispatch.model.formulation import Formulation

_MOST_REVISIONS = 4
"""Falling prices settle by themselves. Those that also rise may swing between two tiers."""


def tier_refiners(formulation: Formulation) -> list[Refiner]:
    charges = [planned for planned in formulation.charges if not planned.charge.is_convex]
    return [_TierChoice(charges)] if charges else []


class _TierChoice(Refiner):
    def __init__(self, charges: list[PlannedCharge]) -> None:
        self._charges, self._revisions = charges, 0

    def begin(self, window: Window) -> None:
        self._revisions = 0

    def revise(self, solved: Solved) -> bool:
        if self._revisions == _MOST_REVISIONS:
            return False
        changed = sum(planned.revise_tiers(solved.read, solved.window) for planned in self._charges) > 0
        self._revisions += changed
        return changed
