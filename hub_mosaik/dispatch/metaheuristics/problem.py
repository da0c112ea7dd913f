"""What a search method sees of a window."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hub_mosaik.errors import RunError
from hub_mosaik.values import Array


class SearchProblem:
    """A cost to minimise over the unit cube. It keeps the best position that it was ever asked about."""

    def __init__(
        self,
        objective: Callable[[Array], Array],
        size: int,
        population: int,
        iterations: int,
        rng: np.random.Generator,
    ) -> None:
        self.size = size
        """The numbers in a position: each searched device's steps, one device after the other."""
        self.population, self.iterations = population, iterations
        self.rng = rng
        """Seeded from the scenario and the window."""
        self.evaluations = 0
        self.best = np.full(size, np.nan)
        self.best_cost = math.inf
        self.convergence: list[tuple[int, float]] = []
        """The evaluations made and the best cost, after each call that lowered it."""
        self._objective = objective

    @property
    def progress(self) -> float:
        """The share of population × iterations evaluations that is spent."""
        return self.evaluations / (self.population * self.iterations)

    def scatter(self) -> Array:
        """A population, drawn uniformly."""
        return self.rng.random((self.population, self.size))

    def cost(self, positions: ArrayLike) -> Array:
        """One cost for each row. Numbers beyond 0 or 1 count as these."""
        rows = np.asarray(positions, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise RunError(f"cost() takes an array of shape (any, {self.size}), but got {rows.shape}")
        if np.isnan(rows).any():
            raise RunError("cost() got a position with NaN in it")
        if not len(rows):
            return np.zeros(0)
        rows = rows.clip(0.0, 1.0)
        costs = self._objective(rows)
        self.evaluations += len(rows)
        if costs[best := costs.argmin()] < self.best_cost:
            self.best, self.best_cost = rows[best], float(costs[best])
            self.convergence.append((self.evaluations, self.best_cost))
        return costs
