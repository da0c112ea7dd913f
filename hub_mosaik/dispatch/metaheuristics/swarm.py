"""Particle swarms: Huo et al. (2018), equations (9) and (10)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hub_mosaik.dispatch.metaheuristics.problem import SearchProblem


def pso(problem: SearchProblem) -> None:
    """Huo gives no coefficients. Without redrawing, the swarm settles where stores idle and nothing pulls."""
    _fly(problem, lambda done: 0.5 - 0.3 * done, own_pull=2.0, shared_pull=1.5, top_speed=0.5, redrawn=0.7)


def wpso(problem: SearchProblem) -> None:
    """Li et al. (2021), Table VI, with the damping of their 500 iterations spread over the budget."""
    _fly(problem, lambda done: 0.99 ** (500 * done), own_pull=2.0, shared_pull=2.0, top_speed=0.2)


def _fly(
    problem: SearchProblem,
    inertia: Callable[[float], float],
    *,
    own_pull: float,
    shared_pull: float,
    top_speed: float,
    redrawn: float = 0.0,
) -> None:
    """`redrawn` is how many of a particle's numbers are drawn anew in an iteration, on average."""
    positions = problem.scatter()
    velocities = np.zeros_like(positions)
    bests, best_costs = positions.copy(), problem.cost(positions)
    while problem.progress < 1:
        own, shared, lots = problem.rng.random((3, *positions.shape))
        velocities *= inertia(problem.progress)
        velocities += own_pull * own * (bests - positions) + shared_pull * shared * (problem.best - positions)
        velocities = velocities.clip(-top_speed, top_speed)
        flown = positions + velocities
        positions = flown.clip(0.0, 1.0)
        velocities[flown != positions] *= -1  # or the swarm would stick to the walls
        positions = np.where(lots < redrawn / problem.size, problem.scatter(), positions)
        costs = problem.cost(positions)
        better = costs < best_costs
        bests[better], best_costs[better] = positions[better], costs[better]
