"""How far each level of the outlook looks, and in what blocks, so that it costs no more than the run."""

from __future__ import annotations

from datetime import timedelta
from typing import NamedTuple

from hub_mosaik.algebra import Carry
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.timeline import Timeline

_MOST_COLUMNS = 250_000
_FREE_COLUMNS = 64
"""For each step of the run: so many cost less than the step's overhead."""
_SHARP_COLUMNS = 512
"""The same where block means would hide what a state is about: a peak, or a start."""
_LINEARISED_SOLVES = 6
_FEWEST_BLOCKS = 52
_NEAR_PAUSE = 0.3
"""The nearest level gets most of the time that there is for making plans again."""


class Resolution(NamedTuple):
    """All in steps of the run."""

    block: int
    span: int
    pause: int
    """The least time before it is made again for any reason but its end."""


def resolutions(formulation: Formulation, horizon: int, interval: int) -> list[Resolution]:
    """From the nearest level to the furthest: some weeks, a year, and the rest of the run."""
    timeline, program = formulation.case.timeline, formulation.program
    variables = formulation.size
    is_linearised = formulation.heat is not None or any(field.drives for field in formulation.fields.values())
    size = variables * (_LINEARISED_SOLVES if is_linearised else 1)
    day = timeline.steps_in(timedelta(days=1))
    states = [program.variables[index] for index in formulation.states.values()]
    sharp = any(state.carry is Carry.TARGET for state in states) and size <= _SHARP_COLUMNS
    # The window must be able to make up for what a block hides, before it has to act on it.
    longest = max((horizon - interval + 1) // 4, 1)
    block = (
        1
        if sharp
        else min(
            fitting_block(-(-size // _FREE_COLUMNS), timeline), fitting_block(longest, timeline, up=False)
        )
    )
    budget = max(size / block, _FREE_COLUMNS)
    affordable = max(_MOST_COLUMNS // size, _FEWEST_BLOCKS)
    levels: list[Resolution] = []
    for span in (max(min(42 * day, affordable * block), 4 * horizon), 366 * day, timeline.steps):
        span = min(span, timeline.steps)
        if levels and span <= levels[-1].span:
            continue
        if levels:
            block = max(block, fitting_block(-(-span // affordable), timeline))
        steps_of_work = span / block * size / budget * (1 if levels else _NEAR_PAUSE)
        levels.append(Resolution(block, span, max(round(steps_of_work), horizon // 2, 1)))
    return levels


def fitting_block(steps: int, timeline: Timeline, *, up: bool = True) -> int:
    """The nearest block that divides a day or is whole days, so that blocks keep to the clock."""
    day = timeline.steps_in(timedelta(days=1))
    if steps >= day:
        return (-(-steps // day) if up else steps // day) * day
    return next(block for block in (range(steps, day + 1) if up else range(steps, 0, -1)) if day % block == 0)
