"""A device's moves as tables, so that a whole population takes each step at once.

Between the entries, a move is a mixture of true moves. For a store or a ramp that is a true move again,
and only curves, such as wear and part load, are approximated.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from hub_mosaik.dispatch.metaheuristics.decoding import Decoded, Decoder
from hub_mosaik.values import Array

_SHARES = 9
_FIRST_CELLS, _MOST_HALVINGS = 4, 6
_ERROR = 2e-3
"""Of a mixture, as a share of the largest such number in the step."""


@dataclass(frozen=True)
class MoveTable:
    decoder: Decoder
    shares: Array
    levels: list[Array]
    """By step, the states that have an entry."""
    moves: list[Array]
    """By step, level and share: the numbers of a move, and then the level after it."""

    def __call__(self, genes: Array) -> Decoded:
        columns, rights = _cells(self.shares, self.decoder.shares(genes))
        level, found = np.zeros(len(genes)), []
        for levels, moves, column, right in zip(self.levels, self.moves, columns.T, rights.T, strict=True):
            row, up = _cells(levels, level)
            below, above = (_mix(moves[at, column], moves[at, column + 1], right) for at in (row, row + 1))
            found.append(_mix(below, above, up))
            level = found[-1][:, -1]
        return Decoded.of(np.stack(found, axis=1)[..., :-1])


def _cells(knots: Array, values: Array) -> tuple[np.ndarray, Array]:
    """The cell that each value lies in, and how far through it."""
    places = np.interp(values, knots, np.arange(len(knots)))
    cells = np.minimum(places.astype(int), len(knots) - 2)
    return cells, places - cells


def _mix(first: Array, second: Array, share: Array) -> Array:
    return first + share[:, None] * (second - first)


def tabulate(decoder: Decoder, steps: int) -> MoveTable | None:
    """None unless the device's state is one number, and it can follow every set-point within its limits."""
    first = decoder.situation(0, decoder.state)
    keys = list(decoder.move(first, 1.0)[1])
    if len(keys) != 1 or first.limits.least_kw or decoder.directions is not None:
        return None
    table = MoveTable(decoder, np.linspace(-1.0 if decoder.stores else 0.0, 1.0, _SHARES), [], [])
    reached = np.zeros(1)
    for step in range(steps):
        levels, moves = _tabulate_step(table, step, keys[0], reached.min(), reached.max())
        table.levels.append(levels)
        table.moves.append(moves)
        reached = moves[..., -1]
    return table


def _tabulate_step(table: MoveTable, step: int, key: str, least: float, most: float) -> tuple[Array, Array]:
    """With more levels where the moves bend, as where a store's limit gives way to its room."""
    decoder, shares = table.decoder, table.shares.tolist()

    @cache
    def moves_at(level: float) -> Array:
        situation = decoder.situation(step, {key: level} if step else decoder.state)
        moves = [decoder.move(situation, share) for share in shares]
        return np.array([(*numbers, state[key]) for numbers, state in moves])

    if most - least < 1e-9:
        return np.array([least, least + 1.0]), np.array([moves_at(float(least))] * 2)
    levels = np.linspace(least, most, _FIRST_CELLS + 1).tolist()
    allowed = _ERROR * np.abs([moves_at(level) for level in levels]).max(axis=(0, 1)) + 1e-6
    cells = [(levels[index], levels[index + 1], 0) for index in range(_FIRST_CELLS)]
    while cells:
        low, high, halvings = cells.pop()
        levels.append(middle := (low + high) / 2)
        bent = np.abs((moves_at(low) + moves_at(high)) / 2 - moves_at(middle)) > allowed
        if bent.any() and halvings < _MOST_HALVINGS:
            cells += [(low, middle, halvings + 1), (middle, high, halvings + 1)]
    levels.sort()
    return np.array(levels), np.array([moves_at(level) for level in levels])
