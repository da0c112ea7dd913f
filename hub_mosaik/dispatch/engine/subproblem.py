"""One group of hubs of a `CrossDecomposition`, and the two questions that it is asked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.dispatch.engine.condensed import Structure, new_simplex
from hub_mosaik.dispatch.engine.simplex import Answer, LpData
from hub_mosaik.values import Array


class Offer(NamedTuple):
    """A schedule of one group, as the master sees it."""

    group: int
    cost: float
    usage: Array


class Part(NamedTuple):
    """Some of a program, in rising order."""

    rows: np.ndarray
    columns: np.ndarray


class Subproblem:
    """Each question has a solver of its own, which so starts from its own last answer."""

    def __init__(
        self, index: int, matrix: Any, structure: Structure | None, own: Part, shared: Part, seed: int
    ) -> None:
        self.index, self.own, self._shared = index, own, shared
        self.links: Any = None
        """Its columns of the shared rows."""
        self.sharing, self._pricing = (
            new_simplex(matrix[rows][:, columns].tocsc(), structure and structure.part(rows, columns), seed)
            for rows, columns in (map(np.append, own, shared), own)
        )
        """The first has its own columns and rows, and then a scaled copy of the shared ones."""

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        """By the whole program's rows and columns. Those of other groups are passed over."""
        at = np.array(list(map(_positions, (rows, columns), self.own, self._shared)))
        held = (at >= 0).all(axis=0)
        own = held & (at[0] < len(self.own.rows)) & (at[1] < len(self.own.columns))
        for simplex, mask in ((self.sharing, held), (self._pricing, own)):
            simplex.change_entries(at[0, mask], at[1, mask], values[mask])

    def solve_with(self, problem: LpData, share: LpData) -> Answer:
        """Its best schedule within a share of the shared rows and columns."""
        return self.sharing.solve(LpData(*map(np.append, problem.part(*self.own), share)))

    def respond(self, problem: LpData, prices: Array, far: float) -> tuple[Offer | None, bool]:
        """Its best schedule if the shared rows are only priced, and whether that has a bound.

        One without proves nothing, but cut off at `far`, it still shows the master the way.
        """
        own = problem.part(*self.own)
        priced = own._replace(cost=own.cost - self.links.T @ prices)
        answer = self._pricing.solve(priced)
        if not (bounded := answer.solved):
            lower, upper = np.maximum(priced.lower, -far), np.minimum(priced.upper, far)
            answer = self._pricing.solve(priced._replace(lower=lower, upper=upper))
        return (self.offer(problem, answer) if answer.solved else None), bounded

    def offer(self, problem: LpData, answer: Answer) -> Offer:
        values = answer.values[: len(self.own.columns)]
        return Offer(self.index, float(problem.cost[self.own.columns] @ values), self.links @ values)


def _positions(indices: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Among the own and then the shared ones; −1 for the rest."""
    among_shared = np.where(np.isin(indices, shared), len(own) + shared.searchsorted(indices), -1)
    return np.where(np.isin(indices, own), own.searchsorted(indices), among_shared)
