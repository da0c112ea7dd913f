"""Hyper-spherical search, alone and with differential evolution: Li et al. (2021), IV-B and Table VI."""

from __future__ import annotations

import numpy as np

from hub_mosaik.dispatch.metaheuristics.leaders import Factions
from hub_mosaik.dispatch.metaheuristics.problem import SearchProblem
from hub_mosaik.values import Array

_CENTRES, _DUMMIES = 50 / 1000, 5 / 1000  # as shares of the population
_MOST_RADIUS, _PARTICLES_WEIGHT = 1.1, 0.05
_SCALE, _MUTATION_RATE, _CROSSOVER_RATE = 0.5, 0.3, 0.9
_ANGLE_CHANCE = 0.1  # Li gives none


def hss(problem: SearchProblem) -> None:
    _search(problem, evolve=False)


def de_hss(problem: SearchProblem) -> None:
    _search(problem, evolve=True)


def _search(problem: SearchProblem, *, evolve: bool) -> None:
    spheres = Factions(problem, max(2, round(_CENTRES * problem.population)))
    while problem.progress < 1:
        centres = spheres.positions[spheres.leader_of]
        spheres.move(centres + _turned(spheres.followers - centres, problem.rng), only_if_better=True)
        if evolve:
            spheres.move(_mutants(spheres, problem), only_if_better=True)
        spheres.compete(_PARTICLES_WEIGHT, max(1, round(_DUMMIES * problem.population)))
        spheres.elect()


def _turned(offsets: Array, rng: np.random.Generator) -> Array:
    """Step 2: change some of each offset's angles, and draw its radius anew."""
    count, size = offsets.shape
    # An angle moves all the axes after its own, so a fixed order would favour the window's last steps.
    axes = rng.permutation(size)
    radii, angles = to_spherical(offsets[:, axes])
    angles += (rng.random(angles.shape) < _ANGLE_CHANCE) * rng.uniform(0, 2 * np.pi, angles.shape)
    return to_cartesian(radii * rng.uniform(0, _MOST_RADIUS, count), angles)[:, np.argsort(axes)]


def to_spherical(points: Array) -> tuple[Array, Array]:
    """Each row's radius and its N − 1 angles. With one axis, the radius has a sign."""
    tails = np.sqrt(np.cumsum(points[:, ::-1] ** 2, axis=1))[:, ::-1]
    tails[:, -1] = points[:, -1]
    return tails[:, 0], np.arctan2(tails[:, 1:], points[:, :-1])


def to_cartesian(radii: Array, angles: Array) -> Array:
    tails = np.cumprod(np.column_stack([radii, np.sin(angles)]), axis=1)
    return np.asarray(tails * np.column_stack([np.cos(angles), np.ones(len(radii))]))


def _mutants(spheres: Factions, problem: SearchProblem) -> Array:
    """Step 3: equations (32) and (33)."""
    rng, own = problem.rng, spheres.followers
    first, second, third = spheres.positions[rng.integers(problem.population, size=(3, len(own)))]
    mutants = first + _SCALE * (third - second) + rng.random(own.shape) * (problem.best - own)
    crossed = (rng.random((len(own), 1)) > _MUTATION_RATE) & (rng.random(own.shape) < _CROSSOVER_RATE)
    return np.where(crossed, mutants, own)
