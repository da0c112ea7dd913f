"""The language in which devices state their dispatch constraints. It knows no solver and no index."""

from hub_mosaik.algebra.expression import Expression, Relation, total
from hub_mosaik.algebra.program import Penalty, Program
from hub_mosaik.algebra.signal import Quantity, Signal, Window, apply, evaluate
from hub_mosaik.algebra.stack import Stack
from hub_mosaik.algebra.terminal import Carry

__all__ = [
    "Carry",
    "Expression",
    "Penalty",
    "Program",
    "Quantity",
    "Relation",
    "Signal",
    "Stack",
    "Window",
    "apply",
    "evaluate",
    "total",
]
