"""A large linear program, solved group by group at a cost that grows about linearly.

This is cross decomposition (Van Roy, Mathematical Programming 25, 1983). Each group is solved with
its share of the shared rows, so the sum is always feasible. The groups' mean price for those rows
gives a Lagrangian bound. While the two are apart, a small Dantzig-Wolfe master moves shares between groups.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hub_mosaik.cores import on_all_cores
from hub_mosaik.dispatch.engine.settings import Settings
from hub_mosaik.dispatch.engine.shares import Shares
from hub_mosaik.dispatch.engine.simplex import Answer, LpData, Simplex, Status
from hub_mosaik.dispatch.engine.subproblem import Offer
from hub_mosaik.values import Array

_EAGER_ROUNDS, _PATIENT_ROUNDS, _MAX_ROUNDS = 3, 8, 20
_SAME_PRICE = 1e-6
_PENALTY_PRICE = 100.0
_BREACH_SHARE = 0.02
"""Limits that cannot be kept are broken by at most this share more than they must be."""
_DEAREST_RELIEF = 4.0
"""A price of a broken limit, in the solver's unit, at which the groups do about all that they can."""


class _Proof(NamedTuple):
    bound: float
    prices: Array
    """By shared row."""


class _Round(NamedTuple):
    """What the groups do within their shares."""

    answer: Answer
    offers: list[Offer]
    prices: list[Array]
    """By group."""
    mean_prices: Array


class CrossDecomposition:
    """It has the methods of `Simplex`."""

    def __init__(self, shares: Shares, allowed_gap: Callable[[Array], float], settings: Settings) -> None:
        self._shares, self._allowed_gap, self._settings = shares, allowed_gap, settings
        self._groups, self._own = shares.groups, shares.width
        self.add_columns, self.add_rows = shares.add_columns, shares.add_rows
        self._proven: tuple[LpData, _Proof] | None = None
        self._last_cost: Array | None = None
        self._usual_gap = 1.0
        """In allowed gaps, what rounds last came down to. More of them would hardly do better."""

    def drop_rows(self, rows: np.ndarray) -> None:
        at, proven, self._proven = self._shares.drop_rows(rows), self._proven, None
        if proven is not None:
            old, (bound, prices) = proven
            rows, at = rows[at < len(prices)], at[at < len(prices)]
            if not prices[at].any():
                old = LpData(*old[:3], *(np.delete(part, rows) for part in old[3:]))
                self._proven = old, _Proof(bound, np.delete(prices, at))

    def change_entries(self, rows: np.ndarray, columns: np.ndarray, values: Array) -> None:
        self._shares.change_entries(rows, columns, values)
        self._proven = None

    def try_out(self, problem: LpData) -> Answer:
        """A solution within the present shares, with no bound."""
        found = self._solve_shares(problem, self._shares.enter(problem), first=True)
        return found.answer._replace(gap=np.inf)

    def solve(self, problem: LpData) -> Answer:
        shared, proof = self._shares.enter(problem), self._known_proof(problem)
        again = self._last_cost is not None and np.array_equal(problem.cost[: self._own], self._last_cost)
        self._last_cost, master_prices = problem.cost[: self._own].copy(), None
        best = self._solve_shares(problem, shared, first=True)
        if not best.answer.solved:
            return best.answer
        offers, gaps = list(best.offers), list[float]()
        while True:
            objective = float(problem.cost @ best.answer.values)
            breach = float(problem.cost[self._own :] @ best.answer.values[self._own :])
            allowed = self._allowed_gap(best.answer.values) + _BREACH_SHARE * breach + 1e-9
            wanted = allowed * self._leeway(len(gaps), again=again, breaks=breach > allowed)
            trials = [best.mean_prices]
            if master_prices is not None:  # these jump about, so they are tried halfway from the best so far
                trials.append((master_prices + proof.prices) / 2)
            for prices in trials:
                if objective - proof.bound > wanted:
                    bound = self._lagrangian(problem, shared, prices, best, offers)
                    proof = _Proof(bound, prices) if bound > proof.bound else proof
            gaps.append(max(objective - proof.bound, 0.0))
            stalls = len(gaps) > _PATIENT_ROUNDS and gaps[-1] > 0.9 * gaps[-3]
            if gaps[-1] <= wanted or stalls or len(gaps) == _MAX_ROUNDS:
                break
            if (master_prices := self._move_shares(shared, offers)) is None:
                break
            if not (better := self._solve_shares(problem, shared, first=False)).answer.solved:
                break
            best, offers = better, offers + better.offers
        if len(gaps) > _EAGER_ROUNDS or gaps[-1] <= allowed:
            self._usual_gap = gaps[-1] / allowed
        self._proven = LpData._make(part.copy() for part in problem), proof
        if breach > allowed:
            proof = self._given_breach(problem, shared, best, proof.prices)
        priced_at = np.zeros(len(problem.row_lower))
        priced_at[self._shares.rows] = proof.prices
        return best.answer._replace(gap=max(objective - proof.bound, 0.0), priced_at=priced_at)

    def _leeway(self, done: int, *, again: bool, breaks: bool) -> float:
        """In allowed gaps. The last rounds gain least, so a wider gap will do after a few."""
        most = 1.0 if breaks else self._settings.leeway
        if done >= _EAGER_ROUNDS:
            return most
        return min(max(1.5 * self._usual_gap, 1.0), most) if done or again else 1.0

    def _known_proof(self, problem: LpData) -> _Proof:
        """The last bound still holds if the problem has only gained rows, or tighter bounds."""
        none, own = _Proof(-np.inf, np.zeros(len(self._shares.rows))), self._own
        if self._proven is None:
            return none
        old, (bound, prices) = self._proven
        columns, rows = len(old.cost), len(old.row_lower)
        tighter = (
            np.array_equal(problem.cost[:own], old.cost[:own])
            and (problem.cost[own:columns] >= old.cost[own:]).all()  # slacks, which are never negative
            and (problem.lower[:own] >= old.lower[:own]).all()
            and (problem.upper[:own] <= old.upper[:own]).all()
            and (problem.row_lower[:rows] >= old.row_lower).all()
            and (problem.row_upper[:rows] <= old.row_upper).all()
        )
        return _Proof(bound, np.pad(prices, (0, len(none.prices) - len(prices)))) if tighter else none

    def _given_breach(self, problem: LpData, shared: LpData, best: _Round, prices: Array) -> _Proof:
        """For the schedules that break no limit by more than this one, so that the gap is one of money."""
        slacks = self._shares.columns >= self._own
        given = np.where(slacks, best.answer.values[self._shares.columns], 0.0)
        fixed = shared._replace(
            lower=np.where(slacks, given, shared.lower), upper=np.where(slacks, given, shared.upper)
        )
        dear = np.abs(prices) > _DEAREST_RELIEF
        prices = np.where(dear, _DEAREST_RELIEF * np.sign(prices), prices)
        return _Proof(self._lagrangian(problem, fixed, prices, best, []), prices)

    def _solve_shares(self, problem: LpData, shared: LpData, *, first: bool) -> _Round:
        shares, groups = self._shares, self._groups

        def solve() -> list[Answer]:
            return on_all_cores(lambda group: group.solve_share(problem, shared), groups)

        answers = solve()
        strained = (
            answer.status == Status.kInfeasible
            or np.abs(group.prices(answer)[: shares.declared[0]]).max(initial=0) > _PENALTY_PRICE
            for group, answer in zip(groups, answers, strict=True)
        )
        if first and any(strained) and shares.level_declared():  # the last shares need not fit this problem
            answers = solve()
        if failed := [answer for answer in answers if not answer.solved]:
            return _Round(failed[0], [], [], np.zeros(0))
        values, duals, offers, prices = np.zeros(len(problem.cost)), np.zeros(len(problem.row_lower)), [], []
        for group, answer in zip(groups, answers, strict=True):
            values[group.own.columns], duals[group.own.rows] = (
                group.values,
                answer.duals[: len(group.own.rows)],
            )
            values[shares.columns[group.columns]] += answer.values[len(group.values) :]
            offers.append(group.offer(problem, answer))
            prices.append(group.prices(answer))
        duals[shares.rows] = shares.sum([g.weights * own for g, own in zip(groups, prices, strict=True)])
        # One group may sell what another buys, or leave the room that another lacks.
        if values[shares.columns].any() and (netted := self._master(shared, offers)).solved:
            values[shares.columns] = netted.values[: len(shares.columns)]
        shares.share_out([offer.usage for offer in offers])
        return _Round(Answer(Status.kOptimal, values, duals), offers, prices, duals[shares.rows])

    def _move_shares(self, shared: LpData, offers: list[Offer]) -> Array | None:
        """To the best mix of the offers. Returns the prices that go with it."""
        if not (mix := self._master(shared, offers)).solved:
            return None
        usage = [np.zeros(len(group.held)) for group in self._groups]
        for offer, weight in zip(offers, mix.values[len(shared.cost) :], strict=True):
            usage[offer.group] += weight * offer.usage
        self._shares.share_out(usage)
        return mix.duals[: len(shared.row_lower)]

    def _master(self, shared: LpData, offers: list[Offer]) -> Answer:
        """The best mix of each group's offers, and the shared columns that go with it."""
        count, ones, rows = len(offers), np.ones(len(self._groups)), len(shared.row_lower)
        held = [np.append(self._groups[offer.group].held, rows + offer.group) for offer in offers]
        entries = np.concatenate([np.append(offer.usage, 1.0) for offer in offers])
        starts = np.cumsum([0, *map(len, held)])
        links: Any = self._shares.links.tocsc()
        links.resize((rows + len(ones), links.shape[1]))
        simplex = Simplex(links, self._settings.seed)
        simplex.add_entries(
            sparse.csc_array((entries, np.concatenate(held), starts), (links.shape[0], count))
        )
        own = np.array([offer.cost for offer in offers]), np.zeros(count), np.ones(count), ones, ones
        return simplex.solve(LpData(*map(np.append, shared, own)))

    def _lagrangian(
        self, problem: LpData, shared: LpData, prices: Array, best: _Round, offers: list[Offer]
    ) -> float:
        """The least cost if the shared rows were only priced. Each group's answer joins the `offers`."""
        groups, far = self._groups, 100 * np.abs(best.answer.values).max(initial=1.0)
        # A group that has these prices already gives its best answer to them.
        apart = [
            bool((np.abs(own - prices[group.held]) > _SAME_PRICE).any())
            for group, own in zip(groups, best.prices, strict=True)
        ]
        asked = [group for group in groups if apart[group.index]]
        responses = on_all_cores(lambda group: group.respond(problem, prices, far), asked)
        answered = [offer for offer, _ in responses if offer is not None]
        offers += answered
        if not all(bounded for _, bounded in responses):
            return -np.inf
        answered += [offer for offer in best.offers if not apart[offer.group]]
        of_groups = sum(
            offer.cost - float(prices[groups[offer.group].held] @ offer.usage) for offer in answered
        )
        reduced = shared.cost - self._shares.links.T @ prices
        return of_groups + _least(reduced, shared.lower, shared.upper) + _least(prices, *shared[3:])


def _least(slopes: Array, lower: Array, upper: Array) -> float:
    """Of slopes · x within bounds. A slope within the solver's tolerance does not run off to infinity."""
    at = np.where(slopes > 0, lower, upper)
    return float(slopes @ np.where(np.isinf(at) & (np.abs(slopes) < _SAME_PRICE), 0.0, at))
