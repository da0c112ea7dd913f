"""Makes one long plan from the forecasts."""

from __future__ import annotations

from functools import cached_property, partial

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.ground_linearisation import Linearisation
from hub_mosaik.dispatch.constraints.heat_linearisation import heat_refiners
from hub_mosaik.dispatch.constraints.network_models import GridModel
from hub_mosaik.dispatch.constraints.tiers import tier_refiners
from hub_mosaik.dispatch.engine.optimiser import Optimiser
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.outlook.coarse import Blocks, CoarseFormulation, Posed
from hub_mosaik.dispatch.outlook.commitment import Commitment
from hub_mosaik.dispatch.outlook.long_plan import LongPlan, read_plan
from hub_mosaik.dispatch.outlook.network_limits import Limited, NetworkLimits, limited_networks
from hub_mosaik.dispatch.outlook.terminal_value import TerminalValue
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.messages import Measurements
from hub_mosaik.values import Array, Profile

_GROUND_TOLERANCE, _GROUND_REVISIONS = 1e-3, 6
_SQUARE_ERROR = 1e-5
_NETWORK_ROUNDS = 4


class Planner:
    def __init__(self, formulation: Formulation, forecasts: Forecasts, horizon: int) -> None:
        self._formulation, self._forecasts, self._horizon = formulation, forecasts, horizon
        self._case, self._keys = formulation.case, list(formulation.states)
        self._settings = engine_settings(self._case.scenario)._replace(square_error=_SQUARE_ERROR)

    def plan(
        self, start: int, end: int, block: int, state: Measurements, beyond: LongPlan | None, *, commits: bool
    ) -> LongPlan:
        """From the forecasts as they stand at `start`. `beyond` gives its own end a terminal cost."""
        forecast = self._forecasts.made_at(start, end, state)
        fine = Window(start, end - start, self._case.timeline.steps - end, forecast, state)
        own_load_kw = None if self._grid is None else self._grid.without_hubs_kw(fine)
        limits = [NetworkLimits(network, self._formulation, fine) for network in self._networks]
        pose = partial(self._pose, fine, own_load_kw, limits, beyond)
        for rounds_left in reversed(range(_NETWORK_ROUNDS)):
            blocks, coarse, window = posed = pose(block)
            refiners = [*tier_refiners(coarse), *heat_refiners(coarse, window.length, whole_run=False)]
            refiners += [
                Linearisation(field, _GROUND_TOLERANCE, _GROUND_REVISIONS) for field in coarse.fields.values()
            ]
            solved = Optimiser(coarse.program, window.length, self._settings, refiners).solve(window)
            if not rounds_left or not sum(own.revise(coarse, blocks, solved) for own in limits):
                break
        committed = Commitment(posed, solved, self._horizon).solve(pose, self._settings) if commits else None
        return read_plan(coarse, solved, self._keys, blocks, committed)

    @cached_property
    def _networks(self) -> list[Limited]:
        return list(limited_networks(self._formulation))

    @cached_property
    def _grid(self) -> GridModel | None:
        return GridModel(self._formulation) if "electricity" in self._formulation.network_takes else None

    def _pose(
        self,
        fine: Window,
        own_load_kw: Array | None,
        limits: list[NetworkLimits],
        beyond: LongPlan | None,
        block: int,
    ) -> Posed:
        end = fine.start + fine.length
        blocks, means = Blocks(self._case.timeline, fine.start, end, block), dict[int, Array]()

        def forecast(value: Profile) -> Array:
            if id(value) not in means:
                means[id(value)] = blocks.means(fine.forecast(value))
            return means[id(value)]

        coarse = CoarseFormulation(
            self._case, blocks, None if own_load_kw is None else blocks.means(own_load_kw)
        )
        for own in limits:
            own.declare(coarse, blocks)
        if beyond is not None:
            TerminalValue([coarse], self._keys, lambda _: (beyond, end), block)
        after = -(-fine.steps_after // block)
        return Posed(blocks, coarse, Window(0, blocks.steps, after, forecast, fine.state, firm_steps=0))
