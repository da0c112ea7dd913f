"""Keeps a plan near the point that something is linearised at."""

from __future__ import annotations

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity


def keep_within(program: Program, departure: Expression, trusted: Quantity, kw_each: Quantity = 1.0) -> None:
    """Each unit beyond costs `kw_each` at the window's highest price, which is less than any shortage."""
    above, below = program.variable(), program.variable()
    program.require((departure + (below - above) / kw_each).between(-trusted, trusted))
    program.penalise((above + below) / Penalty.SPILL.value, Penalty.SPILL)
