"""A real-coded genetic algorithm. Li et al. (2021) compare with one, and give no parameters."""

from __future__ import annotations

import numpy as np

from hub_mosaik.dispatch.metaheuristics.problem import SearchProblem

_BLEND, _GENES_MUTATED, _MUTATION_SIZE = 0.5, 2, 0.2


def ga(problem: SearchProblem) -> None:
    """Tournaments of two, blend crossover and Gaussian mutation. The best of parents and children live."""
    rng, parents = problem.rng, problem.scatter()
    costs = problem.cost(parents)
    while problem.progress < 1:
        first, second = rng.integers(len(parents), size=(2, 2, len(parents)))
        mothers, fathers = parents[np.where(costs[first] <= costs[second], first, second)]
        children = mothers + rng.uniform(-_BLEND, 1 + _BLEND, parents.shape) * (fathers - mothers)
        mutated = rng.random(parents.shape) < _GENES_MUTATED / problem.size
        children = (children + mutated * rng.normal(0.0, _MUTATION_SIZE, parents.shape)).clip(0.0, 1.0)
        costs = np.append(problem.cost(children), costs)
        living = np.argsort(costs, kind="stable")[: len(parents)]
        parents, costs = np.vstack([children, parents])[living], costs[living]
