"""A stretch of the run in blocks of steps, as one forecast sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.algebra import Quantity, Signal, Window
from hub_mosaik.dispatch.model.day_ahead import decide_each_day
from hub_mosaik.dispatch.model.forecasts import Forecast
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.errors import RunError
from hub_mosaik.scenario.case import Case
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array, Profile


class Blocks(Timeline):
    """What is left over comes first, and counts as a whole block: that moves no later deadline."""

    def __init__(self, fine: Timeline, start: int, end: int, block: int) -> None:
        count = -(-(end - start) // block)
        super().__init__(fine.start + start * fine.step, fine.step * block, count, fine.timezone)
        self.fine, self.block = fine, block
        self.borders = np.append(start, end - block * np.arange(count)[::-1])
        """In steps of the run."""

    def means(self, values: Array) -> Array:
        """Of values for the steps from the first border to the last."""
        return np.asarray(
            np.add.reduceat(values, self.borders[:-1] - self.borders[0]) / np.diff(self.borders)
        )

    def borders_in(self, fine: Timeline) -> NDArray[np.int64]:
        return np.asarray(self.fine.borders_in(fine)[self.borders])

    def period_starts(self, period: str) -> NDArray[np.bool_]:
        starts = self.fine.period_starts(period)[self.borders[0] : self.borders[-1]]
        return self.means(starts.astype(float)) > 0


class CoarseFormulation(Formulation):
    """The scenario's own formulation, on blocks. `NetworkLimits` adds the networks."""

    def __init__(self, case: Case, blocks: Blocks, own_load_kw: Array | None) -> None:
        """`own_load_kw` is what a meter at the grid's slack would count without the hubs, by block."""
        coarse = case.on_timeline(blocks)
        self.edges_s = case.timeline.edges_s[blocks.borders]
        del coarse.inputs  # so that nothing here can read an actual value
        super().__init__(coarse, foresight=case.inputs.foreseen)
        for carrier, taken in self.network_takes.items():
            known = carrier == "electricity" and own_load_kw is not None
            self.program.require(taken.equals(Signal(lambda _: own_load_kw) if known else 0.0))

    @contextmanager
    def _declaring(self, owner: str) -> Iterator[None]:
        """A custom device may be written for the run's own step alone."""
        try:
            with super()._declaring(owner):
                yield
        except Exception as error:
            step_h = self.program.step_h
            raise RunError(f"{owner} cannot be planned in steps of {step_h:g} h: {error!r}") from error

    def day_ahead(self, decide: Callable[[Array], Array]) -> Quantity:
        def made_at(window: Window, start: int, end: int) -> Forecast:
            def forecast(value: Profile) -> Array:
                return window.forecast(value)[start:end]

            return forecast

        return Signal(lambda window: decide_each_day(self.case, partial(made_at, window), decide))


class Posed(NamedTuple):
    """A long plan, ready to be solved."""

    blocks: Blocks
    formulation: Formulation
    window: Window
