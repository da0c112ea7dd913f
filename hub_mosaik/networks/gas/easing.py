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
    Where nothing keeps the limits, the draws stay whole and the ratios least.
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
    weights = np.abs(demand_kw[cut]) / whole_kw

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

    def distance(choice: Array) -> tuple[float, Array]:
        """The linear part cuts nothing needlessly, and the square shares a cut among the nodes."""
        moved, costs = choice - least, np.append(weights, np.full(ratios.shape[1], _RATIO_WEIGHT))
        return float(costs @ (moved + moved**2)), costs * (1 + 2 * moved)

    if room(least).min() >= _KEPT:
        return split(least)
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    found = minimize(
        distance,
        least,
        method="SLSQP",
        jac=True,
        bounds=Bounds(least, most),
        constraints=NonlinearConstraint(room, 0.0, np.inf, jac=room_slopes),
        tol=1e-12,
    ).x
    return split(found if room(found).min() >= _KEPT else least)
