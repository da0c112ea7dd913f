"""The steady flow nearest to given draws that keeps a gas network's limits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hub_mosaik.networks.gas.weymouth import Weymouth
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.values import Array

_RATIO_WEIGHT = 1e-3
"""Against a cut of all draws. So compressors do what they can first."""
_KEPT = -1e-7


def eased(
    equations: Weymouth, limits: Sequence[ColumnLimit], demand_kw: Array, free: np.ndarray, ratios: Array
) -> tuple[Array, Array]:
    """The draws by node, of which the `free` ones may be cut, and the ratios.

    `limits` are in the order of a state. `ratios` has a row of the least ones, and one of the highest.
    Where nothing keeps all limits, those count that hold with the free draws at zero and the least ratios.
    """
    cut, branches = np.flatnonzero(free & (demand_kw != 0)), len(equations.starts)
    least, most = np.append(np.zeros(len(cut)), ratios[0]), np.append(np.ones(len(cut)), ratios[1])
    if (most == least).all():
        return demand_kw, ratios[0]
    whole_kw = np.abs(demand_kw).sum() + 1.0
    bounds = np.array([(limit.low, limit.high) for limit in limits], dtype=float).T
    bounds[:, branches:] **= 2
    sides, entries = np.nonzero(np.isfinite(bounds))
    scales = (1 - 2 * sides) / np.where(entries < branches, whole_kw, np.nanmax(equations.held_bar2))
    costs = np.append(np.abs(demand_kw[cut]) / whole_kw, np.full(ratios.shape[1], _RATIO_WEIGHT))
    # In these units the distance's curvature is 1, as SLSQP first assumes. Else it takes a round a node.
    units = 1 / np.sqrt(2 * costs)

    def split(choice: Array) -> tuple[Array, Array]:
        """From the shares that are cut, and then the ratios."""
        drawn_kw = demand_kw.copy()
        drawn_kw[cut] *= 1 - choice[: len(cut)]
        return drawn_kw, choice[len(cut) :]

    @lru_cache(maxsize=1)
    def state(*choice: float) -> Array:
        drawn_kw, lifts = split(np.array(choice))
        return np.asarray(equations.solve(drawn_kw[None], lifts[None])[0])

    def room(choice: Array) -> Array:
        return np.asarray((state(*choice)[entries] - bounds[sides, entries]) * scales)

    def room_slopes(choice: Array) -> Array:
        by_demand, by_ratio = equations.sensitivities(state(*choice), split(choice)[1], entries.tolist())
        return np.asarray(np.hstack([-by_demand[:, cut] * demand_kw[cut], by_ratio]) * scales[:, None])

    def distance(moves: Array) -> tuple[float, Array]:
        """The linear part cuts nothing needlessly, and the square shares a cut among the nodes."""
        return float(moves @ (costs * units + moves / 2)), costs * units + moves

    def nearest(kept: np.ndarray) -> Array | None:
        """That keeps these of the limits."""
        if (room(least)[kept] >= _KEPT).all():
            return least
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        limit = NonlinearConstraint(
            lambda moves: room(least + moves * units)[kept],
            0.0,
            np.inf,
            jac=lambda moves: room_slopes(least + moves * units)[kept] * units,
        )
        moves = minimize(
            distance,
            np.zeros(len(least)),
            method="SLSQP",
            jac=True,
            bounds=Bounds(np.zeros(len(least)), (most - least) / units),
            constraints=limit,
            tol=1e-10,
        ).x
        found = np.clip(least + moves * units, least, most)
        return found if (room(found)[kept] >= _KEPT).all() else None

    if (found := nearest(np.ones(len(entries), dtype=bool))) is None:
        found = nearest(room(np.append(np.ones(len(cut)), ratios[0])) >= _KEPT)
    return split(least if found is None else found)
