"""A window's linear program as one small program a step, where nothing links the steps."""

from __future__ import annotations

import numpy as np

from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.engine.ring import Indices
from hub_mosaik.dispatch.metaheuristics.critical_regions import Parametric

_MOST_ROWS = 300
"""Of one step. Beyond this, dense bases are slower than the window's sparse program."""


def split_by_step(lp: Relaxation, given: Indices) -> list[Parametric] | None:
    """`given` holds the parameters' columns, by parameter and step. Costs are in `lp.money_unit`.

    `lp` must have been solved. None if it does not split.
    """
    ring, numbers = lp.ring, lp.numbers
    if ring.program.squares or ring.shape[0] > _MOST_ROWS * ring.size:
        return None
    matrix, cost = ring.matrix(numbers).tocsr(), np.array(lp.highs.getLp().col_cost_)
    matrix.eliminate_zeros()
    lower, upper = numbers.lower.copy(), numbers.upper.copy()
    lower[given], upper[given] = -np.inf, np.inf
    # A row that its variables' bounds already keep, such as a ramp too steep to bind, links nothing.
    usual = upper.copy()
    usual[ring.columns(ring.program.last_resorts, numbers.slots)] = 0.0
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    least, most = rising @ lower + falling @ usual, rising @ usual + falling @ lower
    rows = np.flatnonzero((least < numbers.row_lower) | (most > numbers.row_upper))

    programs = []
    for step, slot in enumerate(numbers.slots.tolist()):
        own_rows = rows[rows % ring.size == slot]
        part = matrix[own_rows]
        if (part.indices % ring.size != slot).any():
            return None
        columns = np.setdiff1d(np.arange(slot, ring.shape[1], ring.size), given[:, step])
        programs.append(
            Parametric(
                cost[columns],
                part[:, columns].toarray(),
                part[:, given[:, step]].toarray(),
                np.append(lower[columns], numbers.row_lower[own_rows]),
                np.append(upper[columns], numbers.row_upper[own_rows]),
            )
        )
    return programs
