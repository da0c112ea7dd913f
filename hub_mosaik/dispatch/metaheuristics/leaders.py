"""A population split among its best members, as hyper-spheres and empires both are."""

from __future__ import annotations

import numpy as np

from hub_mosaik.dispatch.metaheuristics.problem import SearchProblem
from hub_mosaik.values import Array


class Factions:
    """The first `count` rows lead, and each other row follows one of them."""

    def __init__(self, problem: SearchProblem, count: int) -> None:
        self._problem, self.count = problem, count
        self.positions = problem.scatter()
        self.costs = problem.cost(self.positions)
        self._reorder(np.argsort(self.costs, kind="stable"))
        self.leader_of = self.draw_leaders(self.costs[:count], problem.population - count)
        """By follower."""

    @property
    def followers(self) -> Array:
        return self.positions[self.count :]

    def draw_leaders(self, costs: Array, draws: int) -> np.ndarray:
        """Each with a chance in proportion to how far its cost is below the highest: Li's (30) and (36)."""
        lead = costs.max() - costs
        return self._problem.rng.choice(len(costs), draws, p=lead / lead.sum() if lead.any() else None)

    def move(self, trials: Array, *, only_if_better: bool) -> None:
        """Evaluate the followers' trials. One that beats its leader changes places with it."""
        trials = trials.clip(0.0, 1.0)
        rows = np.flatnonzero((trials != self.followers).any(axis=1))
        rows = rows if len(rows) else np.arange(len(trials))  # the budget must run out even at a standstill
        costs = self._problem.cost(trials[rows])
        if only_if_better:
            better = costs <= self.costs[self.count + rows]
            rows, costs = rows[better], costs[better]
        self.positions[self.count + rows], self.costs[self.count + rows] = trials[rows], costs
        order = np.arange(len(self.costs))
        for leader in np.unique(self.leader_of).tolist():
            own = self.count + np.flatnonzero(self.leader_of == leader)
            if self.costs[best := own[self.costs[own].argmin()]] < self.costs[leader]:
                order[[leader, best]] = best, leader
        self._reorder(order)

    def compete(self, followers_weight: float, moved: int) -> None:
        """The weakest group that has followers loses its worst ones to the others: Li's (34) to (36)."""
        costs, sizes = self.costs[self.count :], np.bincount(self.leader_of, minlength=self.count)
        sums = np.bincount(self.leader_of, costs, self.count)
        means = np.where(sizes, sums / np.maximum(sizes, 1), self.costs[: self.count])
        totals = self.costs[: self.count] + followers_weight * means
        alive = np.flatnonzero(sizes)
        own = np.flatnonzero(self.leader_of == alive[totals[alive].argmax()])
        worst = own[np.argsort(-costs[own], kind="stable")[:moved]]
        self.leader_of[worst] = alive[self.draw_leaders(totals[alive], len(worst))]

    def elect(self) -> None:
        """The best of the whole population lead from now on, each in the place of a leader that it beats."""
        best = np.argsort(self.costs, kind="stable")[: self.count]
        risen, fallen = best[best >= self.count], np.setdiff1d(np.arange(self.count), best)
        order = np.arange(len(self.costs))
        order[risen], order[fallen] = fallen, risen
        self._reorder(order)

    def _reorder(self, order: np.ndarray) -> None:
        self.positions, self.costs = self.positions[order], self.costs[order]
