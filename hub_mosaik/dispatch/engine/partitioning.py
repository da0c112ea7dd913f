"""Finds the parts of a program that only its shared rows connect, and deals them into groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hub_mosaik.algebra import Program

SHARED = -1
MIN_GROUPS = 10
"""With fewer, one warm simplex is as fast, and exact."""
_COLUMNS_A_GROUP = 14_000
"""A pivot takes five times as long in a program of ten times this size."""
_MIN_PARTS = 40


class Labels(NamedTuple):
    """A part or a group for each variable and each relation, or `SHARED`."""

    of_variable: NDArray[np.int64]
    of_relation: NDArray[np.int64]


def members_of(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label from 0, the positions that have it, in rising order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, labels[order].searchsorted(np.arange(count + 1)))[1:-1]


def find_parts(program: Program) -> Labels | None:
    """None if a part has a squared cost, whose tangents are rows that come and go."""
    shared_variables = np.isin(np.arange(len(program.variables)), list(program.shared_variables))
    if any(not shared_variables[index] for index, _ in program.squares):
        return None
    first_of: list[int] = []
    edges: list[tuple[int, int]] = []
    for row, relation in enumerate(program.relations):
        members = [term.variable for term in relation.expression.terms]
        shared = (
            row in program.shared_relations or not members or not program.shared_variables.isdisjoint(members)
        )
        first_of.append(SHARED if shared else members[0])
        edges += [] if shared else [(members[0], other) for other in members]
    for sides in program.exclusives:
        members = [term.variable for side in sides for term in side.terms]
        edges += [(members[0], other) for other in members]
    starts, ends = np.array(edges, dtype=int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(edges)), (starts, ends)), shape=(len(shared_variables),) * 2)
    parts = np.where(shared_variables, SHARED, connected_components(graph, directed=False)[1])
    firsts = np.array(first_of, dtype=int)
    return Labels(parts, np.where(firsts == SHARED, SHARED, parts[firsts]))


def deal_groups(program: Program, parts: Labels, steps: int, seed: int) -> Labels | None:
    """None if the program is best left whole."""
    sizes = np.bincount(parts.of_variable[parts.of_variable != SHARED])
    small = steps * sizes.sum() < MIN_GROUPS * _COLUMNS_A_GROUP
    if small or np.count_nonzero(sizes > 2) < _MIN_PARTS or sizes.max() > sizes.sum() / 4:
        return None
    areas = np.full(len(sizes), -1)
    areas[parts.of_variable[list(program.areas)]] = list(program.areas.values())
    groups = np.append(_deal(sizes, areas, _COLUMNS_A_GROUP / steps, seed), SHARED)
    return Labels(groups[parts.of_variable], groups[parts.of_relation])


def _deal(sizes: NDArray[np.int64], areas: NDArray[np.int64], size: float, seed: int) -> NDArray[np.int64]:
    """Keep each area of the grid to groups of its own, so that few groups share a limit.

    An area's parts are dealt like cards, largest first, so that each group is a fair sample with like prices.
    """
    groups, count, filled = np.full(len(sizes), SHARED), 0, np.inf
    order = np.lexsort((np.random.default_rng(seed).random(len(sizes)), -sizes))
    order = order[sizes[order] > 0]
    for area in np.unique(areas[order]).tolist():
        own = order[areas[order] == area]
        hands = min(max(round(sizes[own].sum() / size), 1), len(own))
        if hands == 1 and filled < size:
            groups[own], filled = count - 1, filled + sizes[own].sum()
        else:
            groups[own] = count + np.arange(len(own)) % hands
            count, filled = count + hands, sizes[own].sum()
    return groups
