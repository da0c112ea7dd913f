"""A large linear program, solved group by group at a cost that grows about linearly.

This is cross decomposition (Van Roy, Mathematical Programming 25, 1983). Each group is solved with
its share of the shared rows, so the sum is always feasible. The groups' mean price for those rows
gives a Lagrangian bound. While the two are apart, a small Dantzig-Wolfe master moves shares between groups.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.cores import on_all_cores
from hub_mosaik.dispatch.engine.master import best_mix
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.dispatch.engine.shares import Shares
from hub_mosaik.dispatch.engine.simplex import Answer, LpData, Status
from hub_mosaik.dispatch.engine.subproblem import Proposal
from hub_mosaik.values import Array

_EAGER_ROUNDS, _PATIENCE, _MAX_ROUNDS = 2, 4, 40
_WIDEST_USUAL = 100.0
_SAME_PRICE = 1e-6
_PENALTY_PRICE = 100.0
_NEGLIGIBLE_SHARE = 0.05
"""Of the allowed gap. For no more, the groups that new cuts leave alone are not solved again."""
_BREACH_SHARE = 0.5
"""Of what broken limits cost, this share may stay unproven. A breach that can be avoided never passes."""


class _Proof(NamedTuple):
    """A Lagrangian bound, but for the part that the shared rows and columns add."""

    of_groups: float
    prices: Array
    """By shared row."""


class _Round(NamedTuple):
    """What the groups do within their shares."""

    answer: Answer
    proposals: list[Proposal]
    prices: list[Array]
    """By group."""
    mean_prices: Array


class CrossDecomposition:
    """It has the methods of `Simplex`."""

    def __init__(self, shares: Shares, allowed_gap: Callable[[Array], float], settings: Settings) -> None:
        self._shares, self._allowed_gap, self._settings = shares, allowed_gap, settings
        self._groups, self._own, self._own_rows = shares.groups, shares.width, shares.height
        self.add_columns, self.add_rows = shares.add_columns, shares.add_rows
        self._last: LpData | None = None
        """The groups' own part of the last problem."""
        self._proof: _Proof | None = None
        self._allowed = 0.0
        self._usual_gap = 1.0
        """In allowed gaps, what rounds last came down to. More of them would hardly do better."""

    def drop_rows(self, rows: np.ndarray) -> None:
        proof, at, self._proof = self._padded_proof(), self._shares.drop_rows(rows), None
        if proof is not None and not proof.prices[at].any():
            self._proof = proof._replace(prices=np.delete(proof.prices, at))

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        self._shares.change_entries(rows, columns, values)
        self._proof = None

    def try_out(self, problem: LpData) -> Answer:
        """A solution within the present shares, with no bound."""
        kept = [group.schedules.copy() for group in self._groups]
        found = self._solve_shares(problem, self._shares.enter(problem), first=True)
        for group, schedules in zip(self._groups, kept, strict=True):
            group.schedules = schedules
        return found.answer._replace(gap=np.inf)

    def solve(self, problem: LpData) -> Answer:
        shared, again = self._shares.enter(problem), self._carry_over(problem)
        if not again:  # one hard window must not excuse the next
            self._usual_gap = min(self._usual_gap, self._settings.leeway / 1.5)
        best = self._solve_shares(problem, shared, first=True)
        if not best.answer.solved:
            return best.answer
        gaps, prices = list[float](), best.mean_prices
        proof = self._proof or _Proof(-np.inf, best.mean_prices)
        while True:
            objective = float(problem.cost @ best.answer.values)
            allowed = self._allowed_gap(best.answer.values) + 1e-9
            wanted = self._wanted_gap(allowed, len(gaps), again=again)
            if gaps or again:
                wanted += _BREACH_SHARE * float(problem.cost[self._own :] @ best.answer.values[self._own :])
            # After new cuts, a mix of the schedules that are known may do.
            mixes_first = not gaps and any(len(group.schedules) > _PATIENCE for group in self._groups)
            if objective - self._bound(proof, shared) > wanted and not mixes_first:
                found = self._price(problem, self._within_penalties(prices, shared), best)
                proof = max(proof, found, key=lambda one: self._bound(one, shared))
            gaps.append(max(objective - self._bound(proof, shared), 0.0))
            stalls = len(gaps) > _PATIENCE and gaps[-1] > 0.7 * gaps[-1 - _PATIENCE]
            # Room for a group that is short can take many rounds to show.
            stalls = stalls and not any(map(self._is_strained, best.prices))
            if gaps[-1] <= wanted or stalls or len(gaps) == _MAX_ROUNDS:
                break
            moves = [move for group in self._groups for move in group.moves(problem)]
            if (mix := best_mix(self._shares, shared, best.proposals, moves, self._settings.seed)) is None:
                break
            self._shares.share_out(mix.usage)
            if not (better := self._solve_shares(problem, shared, first=False)).answer.solved:
                break
            # Each kind of price jumps about, so they are tried halfway from the best so far, and in turns.
            best, prices = better, (mix.prices + proof.prices) / 2 if len(gaps) % 2 else better.mean_prices
        self._proof, self._allowed = proof, allowed
        if len(gaps) > _EAGER_ROUNDS or gaps[-1] <= allowed:
            self._usual_gap = min(gaps[-1] / allowed, _WIDEST_USUAL)
        priced_at = np.zeros(len(problem.row_lower))
        priced_at[self._shares.rows] = proof.prices
        return best.answer._replace(gap=gaps[-1], priced_at=priced_at)

    def _is_strained(self, prices: Array) -> bool:
        """Whether a group with these prices is short of its share of a meter."""
        return bool(np.abs(prices[: self._shares.declared[0]]).max(initial=0) > _PENALTY_PRICE)

    def _wanted_gap(self, allowed: float, done: int, *, again: bool) -> float:
        """The last rounds gain least, so a wider gap will do after a few."""
        usual = max(1.5 * self._usual_gap, 1.0) if done or again else 1.0
        return allowed * max(usual, self._settings.leeway * (done >= _EAGER_ROUNDS))

    def _padded_proof(self) -> _Proof | None:
        if (proof := self._proof) is None:
            return None
        return proof._replace(prices=np.pad(proof.prices, (0, len(self._shares.rows) - len(proof.prices))))

    def _carry_over(self, problem: LpData) -> bool:
        """Keep what still holds of the last problem. True if its costs were the same."""
        new, old = problem.part(slice(self._own_rows), slice(self._own)), self._last
        again = old is not None and np.array_equal(new.cost, old.cost)
        if again and old is not None and all(map(np.array_equal, new[1:], old[1:])):
            self._proof = self._padded_proof()
            return True
        tighter = old is not None and all(
            (now >= before if is_lower else now <= before).all()
            for is_lower, now, before in zip((True, False) * 2, new[1:], old[1:], strict=True)
        )
        for group in self._groups:
            group.schedules.clear()
        self._last = LpData._make(map(np.copy, new))
        self._proof = self._padded_proof() if again and tighter else None
        return again

    def _solve_shares(self, problem: LpData, shared: LpData, *, first: bool) -> _Round:
        shares, groups = self._shares, self._groups
        negligible = _NEGLIGIBLE_SHARE * self._allowed * first

        def solve() -> list[Answer]:
            return on_all_cores(lambda g: g.solve_share(problem, shared, negligible * g.share), groups)

        answers = solve()
        strained = (
            answer.status == Status.kInfeasible or self._is_strained(group.prices(answer))
            for group, answer in zip(groups, answers, strict=True)
        )
        if first and any(strained) and shares.level_declared():  # the last shares need not fit this problem
            answers = solve()
        if failed := [answer for answer in answers if not answer.solved]:
            return _Round(failed[0], [], [], np.zeros(0))
        values, duals, proposals, prices = (
            np.zeros(len(problem.cost)),
            np.zeros(len(problem.row_lower)),
            [],
            [],
        )
        for group, answer in zip(groups, answers, strict=True):
            values[group.own.columns], duals[group.own.rows] = (
                group.values,
                answer.duals[: len(group.own.rows)],
            )
            values[shares.columns[group.columns]] += answer.values[len(group.values) :]
            proposals.append(group.proposal(problem, group.values))
            prices.append(group.prices(answer))
        duals[shares.rows] = shares.sum([g.weights * own for g, own in zip(groups, prices, strict=True)])
        # One group may sell what another buys, or leave the room that another lacks.
        if values[shares.columns].any() and (
            net := best_mix(shares, shared, proposals, (), self._settings.seed)
        ):
            values[shares.columns] = net.shared_values
        shares.share_out([proposal.usage for proposal in proposals])
        return _Round(Answer(Status.kOptimal, values, duals), proposals, prices, duals[shares.rows])

    def _bound(self, proof: _Proof, shared: LpData) -> float:
        reduced = shared.cost - self._shares.links.T @ proof.prices
        return proof.of_groups + _least(reduced, *shared[1:3]) + _least(proof.prices, *shared[3:])

    def _within_penalties(self, prices: Array, shared: LpData) -> Array:
        """Limits whose prices add up to more than their slack costs would prove nothing."""
        first = self._shares.declared[1]
        links: Any = self._shares.links[:, first:].tocoo()
        asked = np.maximum(links.T @ prices, 1e-300)
        scales = np.ones(len(prices))
        scales[links.row] = (np.minimum((1 - 1e-9) * shared.cost[first:], asked) / asked)[links.col]
        return np.asarray(prices * scales)

    def _price(self, problem: LpData, prices: Array, best: _Round) -> _Proof:
        """Ask what the groups would do if the shared rows were only priced."""
        groups, far = self._groups, 100 * np.abs(best.answer.values).max(initial=1.0)
        # A group that has these prices already gives its best answer to them.
        apart = [
            bool((np.abs(own - prices[group.held]) > _SAME_PRICE).any())
            for group, own in zip(groups, best.prices, strict=True)
        ]
        asked = [group for group in groups if apart[group.index]]
        responses = on_all_cores(lambda group: group.respond(problem, prices, far), asked)
        answered = [proposal for proposal in responses if proposal is not None]
        if len(answered) < len(asked):
            return _Proof(-np.inf, prices)
        answered += [proposal for proposal in best.proposals if not apart[proposal.group]]
        of_groups = sum(
            float(proposal.costs.sum() - prices[groups[proposal.group].held] @ proposal.usage)
            for proposal in answered
        )
        return _Proof(of_groups, prices)


def _least(slopes: Array, lower: Array, upper: Array) -> float:
    """Of slopes · x within bounds. A slope within the solver's tolerance does not run off to infinity."""
    at = np.where(slopes > 0, lower, upper)
    return float(slopes @ np.where(np.isinf(at) & (np.abs(slopes) < _SAME_PRICE), 0.0, at))
