"""The Dantzig-Wolfe master of a decomposition: the best mix of each part's known schedules.

Its columns are moves from the present schedule. Those touch few steps, so the program stays sparse.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hub_mosaik.dispatch.engine.shares import Shares
from hub_mosaik.dispatch.engine.simplex import LpData, Simplex
from hub_mosaik.dispatch.engine.subproblem import Proposal
from hub_mosaik.values import Array

_NEGLIGIBLE = 1e-9


class Mix(NamedTuple):
    shared_values: Array
    prices: Array
    """By shared row."""
    usage: list[Array]
    """By group."""


def best_mix(
    shares: Shares, shared: LpData, present: Sequence[Proposal], moves: Sequence[Proposal], seed: int
) -> Mix | None:
    """With no `moves`, it finds only the shared columns that go with the present schedule."""
    usage, rows = [proposal.usage for proposal in present], len(shared.row_lower)
    used = shares.sum(usage)
    firsts = rows + np.cumsum([0, *(group.part_count * bool(moves) for group in shares.groups)])
    links: Any = shares.links.tocsc()
    links.resize((firsts[-1], links.shape[1]))
    simplex, costs, moving = Simplex(links, seed), [shared.cost], []
    simplex.highs.setOptionValue("presolve", "off")
    entries, indices, lengths = [np.zeros(0)], [np.zeros(0, dtype=int)], [np.zeros(1, dtype=int)]
    for move in moves:
        parts = np.flatnonzero((np.abs(move.usages) > _NEGLIGIBLE).any(axis=0) | (move.costs < -_NEGLIGIBLE))
        held = shares.groups[move.group].held
        at = np.column_stack([np.tile(held, (len(parts), 1)), firsts[move.group] + parts])
        values = np.column_stack([move.usages.T[parts], np.ones(len(parts))])
        kept = np.abs(values) > _NEGLIGIBLE
        entries.append(values[kept])
        indices.append(at[kept])
        lengths.append(kept.sum(axis=1))
        costs.append(move.costs[parts])
        moving.append(parts)
    starts, ones = np.cumsum(np.concatenate(lengths)), np.ones(firsts[-1] - rows)
    count = len(starts) - 1
    simplex.add_entries(
        sparse.csc_array((np.concatenate(entries), np.concatenate(indices), starts), (firsts[-1], count))
    )
    by_column = np.append(shared.lower, np.zeros(count)), np.append(shared.upper, np.ones(count))
    by_row = np.append(shared.row_lower - used, -np.inf * ones), np.append(shared.row_upper - used, ones)
    if not (answer := simplex.solve(LpData(np.concatenate(costs), *by_column, *by_row))).solved:
        return None
    shared_values, *weights = np.split(answer.values, np.cumsum(list(map(len, costs)))[:-1])
    for move, parts, own in zip(moves, moving, weights, strict=True):
        usage[move.group] = usage[move.group] + move.usages[:, parts] @ own
    return Mix(shared_values, answer.duals[:rows], usage)
