"""Piecewise-linear functions that need not be convex."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from hub_mosaik.algebra import Carry, Expression, Program, Quantity


def declare_segments(
    program: Program, pasts: Sequence[Quantity], *, present: Expression | float = 1.0
) -> list[Expression]:
    """How full each of several layers is, from 0 to 1. One fills only when the one before is full.

    Relaxed, this is the function's convex hull, and binaries come in only where the order is broken.
    `pasts` has an entry for each layer; all are empty unless `present` is 1.
    """
    fills = [program.carry(program.variable("segment", upper=1.0, past=past), Carry.PRICE) for past in pasts]
    for below, above in pairwise(fills):
        room = program.variable("room", upper=1.0)
        program.require((below + room).equals(present))
        program.require(above <= below)
        program.exclusive(room, above)
    return fills
