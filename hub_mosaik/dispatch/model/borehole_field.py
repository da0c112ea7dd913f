"""The dispatcher's model of the borehole fields.

The plant's model gives the temperatures for the extraction that is expected. A few lags give what they
change by when the plan departs from that, and each pump's electricity is linear in that change.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hub_mosaik.algebra import Carry, Expression, Penalty, Program, Quantity, Signal, apply, total
from hub_mosaik.dispatch.model.ground_trajectory import Expected, Trajectory
from hub_mosaik.dispatch.model.trust_region import keep_within
from hub_mosaik.ground.response import FLUID, WALL, Response
from hub_mosaik.ground.transfer_function import fitted_response
from hub_mosaik.plant.boreholes import field_response
from hub_mosaik.scenario.case import Case

_REDUCED_PERCENT = 2.0
_MOST_CHANGE_K = 100.0  # never reached, but the meters need finite bounds on the pumps' electricity


@dataclass(frozen=True)
class Drive:
    """A pump's electricity."""

    cop: Callable[..., Any]
    others: tuple[Quantity, ...]
    """What `cop` takes after the wall temperature."""
    work_kw: Expression
    """Electricity × COP, which does not depend on the wall."""
    expected_work_kw: Expected
    planned_kw: Expression


class FieldModel:
    """A `GroundPort`. The refiners read its solution, and set `trusted_kw`."""

    def __init__(self, case: Case, name: str, program: Program) -> None:
        self.name, self.spec = name, case.scenario.boreholes[name]
        self.step_h = program.step_h
        self._program, self._run = program, case.scenario.time.timeline()
        self.response = field_response(case, name)
        self.trajectory = Trajectory(name, self.response, program.step_h)
        self.wall_c = (
            self.trajectory.measured_wall_c if self.spec.foresight == "none" else self.trajectory.wall_c
        )
        self.drives: list[Drive] = []
        self._draws: list[Expression] = []
        self.extraction_kw: Expression | None = None
        """Set by `finish`, unless nothing in the program depends on the ground."""
        self.limited_c: dict[int, Expression] = {}
        """The temperatures that have a limit, by their row in a `Response`."""
        self.lag_relations: dict[int, float] = {}
        """Each with the share of a step's extraction that enters its lag."""
        self.trusted_kw = math.inf
        """How far the extraction may depart from the expected one, at no penalty."""
        self.revisions = 0

    def trust_anew(self) -> None:
        """For a new window, or one in which something else has moved the plan."""
        self.trusted_kw, self.revisions = math.inf, 0

    @cached_property
    def reduced(self) -> Response:
        step_h, full = self.step_h, self.response
        # For the run's own step, so that an outlook in longer steps has the same lags.
        fit = fitted_response(full, self._run.step_h, self._run.steps * self._run.step_h, _REDUCED_PERCENT)
        # Made exact for one step, so that the step that is carried out keeps the limits exactly.
        gains = fit.gains_k_per_kw.copy()
        gains[:, -1] += full.drop_k_per_kw(step_h) - fit.drop_k_per_kw(step_h)
        return Response(fit.time_constants_h, gains)

    @cached_property
    def _felt_k(self) -> Expression:
        """The wall's departure from its trajectory, as the pumps feel it."""
        return self._state(_MOST_CHANGE_K)

    def _state(self, most: float) -> Expression:
        """A departure from the trajectory, which has a price and no target."""
        carry = Carry.PRICE if self.spec.foresight == "year" else None
        return self._program.carry(self._program.variable(lower=-most, upper=most), carry)

    def draw(self, heat_kw: Expression) -> None:
        self._draws.append(heat_kw)

    def extra_drive_kw(
        self, drive_kw: Expression, cop: Callable[..., Any], *others: Quantity
    ) -> Expression | float:
        if self.spec.foresight == "none":
            return 0.0
        expected_kw = Expected()
        colder, same, warmer = (apply(cop, self.wall_c + by_k, *others) for by_k in (-0.01, 0.0, 0.01))
        extra_kw = self._felt_k.earlier() * (expected_kw * (1 / warmer - 1 / colder) / 0.02)
        self.drives.append(Drive(cop, others, drive_kw * same, expected_kw, drive_kw + extra_kw))
        return extra_kw

    def finish(self) -> None:
        """Called when every device has declared itself."""
        program, limits_c = self._program, list(self.spec.limits_c.values())
        if not self._draws or not (self.drives or np.isfinite(limits_c).any()):
            return
        program.owner = f"boreholes.{self.name}"
        self.extraction_kw = program.variable("extraction_kw", lower=-math.inf)
        program.require(self.extraction_kw.equals(total(self._draws)))
        more_kw = self.extraction_kw - self.trajectory.extraction_kw
        keep_within(program, more_kw, Signal(lambda _: self.trusted_kw))

        lags = [self._state(math.inf) for _ in self.reduced.time_constants_h]
        for lag, kept in zip(lags, self.reduced.kept(program.step_h).tolist(), strict=True):
            self.lag_relations[len(program.relations)] = 1 - kept
            program.require(lag.equals(lag.earlier() * kept + more_kw * (1 - kept)))
        drops_k = [total(map(operator.mul, lags, row)) for row in self.reduced.gains_k_per_kw.tolist()]
        warmer_k = program.variable("warmer_k", lower=-math.inf)
        program.require((warmer_k + drops_k[WALL]).equals(0.0))
        if self.drives:
            program.require(self._felt_k.equals(warmer_k + program.last_resort() - program.last_resort()))
        for row, change_k in ((WALL, warmer_k), (FLUID, warmer_k + drops_k[WALL] - drops_k[FLUID])):
            if np.isfinite(limits_c[row]).any():
                self.limited_c[row] = change_k + apply(operator.itemgetter(row), self.trajectory.ends_c)
                self._limit(row, *limits_c[row])

    def _limit(self, row: int, least_c: float, most_c: float) -> None:
        """Dearer to break than any fuel, and cheaper than leaving demand unserved."""
        program = self._program
        below_kw, above_kw = program.variable(), program.variable()
        program.penalise(below_kw + above_kw, Penalty.STORE_LEVEL)
        k_per_kw = float(self.response.drop_k_per_kw(max(program.step_h, 24.0))[row])
        program.require((self.limited_c[row] + (below_kw - above_kw) * k_per_kw).between(least_c, most_c))


def model_fields(case: Case, program: Program) -> dict[str, FieldModel]:
    return {name: FieldModel(case, name, program) for name in case.scenario.boreholes}
