"""Splits a large program into groups of hubs that only its shared rows connect."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hub_mosaik.algebra import Program

SHARED = -1
MIN_PARTS = 150
"""With fewer independent hubs, one warm simplex is as fast, and exact."""
_PARTS_A_GROUP = 40


def partition_program(program: Program, seed: int) -> tuple[NDArray[np.int64], NDArray[np.int64]] | None:
    """The group of each variable and of each relation, or `SHARED`. None if it is best left whole."""
    shared_variables = np.isin(np.arange(len(program.variables)), list(program.shared_variables))
    if len(program.variables) < MIN_PARTS or any(not shared_variables[index] for index, _ in program.squares):
        return None
    first_of: list[int] = []
    edges: list[tuple[int, int]] = []
    for row, relation in enumerate(program.relations):
        members = [term.variable for term in relation.expression.terms]
        shared = row in program.shared_relations or not members or shared_variables[members].any()
        first_of.append(SHARED if shared else members[0])
        edges += [] if shared else [(members[0], other) for other in members]
    starts, ends = np.array(edges, dtype=int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(edges)), (starts, ends)), shape=(len(shared_variables),) * 2)
    _, parts = connected_components(graph, directed=False)
    sizes = np.bincount(parts[~shared_variables], minlength=parts.max() + 1)
    count = np.count_nonzero(sizes > 2)
    if count < MIN_PARTS or sizes.max() > sizes.sum() / 4:
        return None
    areas = np.full(len(sizes), -1)
    areas[parts[list(program.areas)]] = list(program.areas.values())
    group_of_part = _deal(sizes, areas, seed)
    of_variable = np.where(shared_variables, SHARED, group_of_part[parts])
    return of_variable, np.where(np.array(first_of) == SHARED, SHARED, of_variable[first_of])


def _deal(sizes: NDArray[np.int64], areas: NDArray[np.int64], seed: int) -> NDArray[np.int64]:
    """Keep each small area of the grid in one group, which then has its limits to itself.

    The rest is dealt like cards, largest first, so that each group is a fair sample with like prices.
    """
    groups, group, filled = np.full(len(sizes), SHARED), 0, 0
    for area, count in zip(*np.unique(areas[areas >= 0], return_counts=True), strict=True):
        if count < MIN_PARTS:
            if filled >= _PARTS_A_GROUP:
                group, filled = group + 1, 0
            groups[areas == area], filled = group, filled + count
    order = np.lexsort((np.random.default_rng(seed).random(len(sizes)), -sizes))
    rest = order[(groups[order] == SHARED) & (sizes[order] > 0)]
    hands = max(1, round(np.count_nonzero(sizes[rest] > 2) / _PARTS_A_GROUP))
    groups[rest] = group + bool(filled) + np.arange(len(rest)) % hands
    return groups
