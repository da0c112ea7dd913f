"""The imperialist competitive algorithm, with the parameters of Li et al. (2021), Table VI."""

from __future__ import annotations

import numpy as np

from hub_mosaik.dispatch.metaheuristics.leaders import Factions
from hub_mosaik.dispatch.metaheuristics.problem import SearchProblem

_EMPIRES = 10 / 100  # as a share of the population
_ASSIMILATION, _REVOLUTION_CHANCE, _REVOLUTION_RATE, _COLONIES_WEIGHT = 1.5, 0.05, 0.1, 0.2


def ica(problem: SearchProblem) -> None:
    """Colonies move towards their imperialist, a few revolt, and the weakest empire loses one."""
    rng, empires = problem.rng, Factions(problem, max(2, round(_EMPIRES * problem.population)))
    while problem.progress < 1:
        colonies = empires.followers
        pull = _ASSIMILATION * rng.random(colonies.shape)
        moved = colonies + pull * (empires.positions[empires.leader_of] - colonies)
        revolts = rng.random((len(colonies), 1)) < _REVOLUTION_CHANCE
        redrawn = revolts & (rng.random(colonies.shape) < _REVOLUTION_RATE)
        empires.move(np.where(redrawn, rng.random(colonies.shape), moved), only_if_better=False)
        empires.compete(_COLONIES_WEIGHT, 1)
