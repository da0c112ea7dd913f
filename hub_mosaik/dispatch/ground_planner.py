"""Keeps the dispatcher's model of the ground in step with its plan."""

from __future__ import annotations

from hub_mosaik.dispatch.formulation import Formulation
from hub_mosaik.dispatch.ground_linearisation import Linearisation
from hub_mosaik.dispatch.ground_seasons import YearPlan
from hub_mosaik.dispatch.optimiser import Refiner


def ground_refiners(formulation: Formulation, *, whole_run: bool) -> list[Refiner]:
    case = formulation.case
    fields = [field for field in formulation.fields.values() if field.extraction_kw is not None]
    # A window's first step is exact, and the next window goes on from its plan, so it can stop sooner.
    tolerance, max_revisions = (1e-6, 25) if whole_run else (1e-3, 5)
    tolerance = max(tolerance, case.scenario.dispatch.gap / 10)
    refiners: list[Refiner] = [Linearisation(field, tolerance, max_revisions) for field in fields]
    seasonal = [field for field in fields if field.spec.foresight == "year"]
    return [YearPlan(case, seasonal), *refiners] if seasonal and not whole_run else refiners
