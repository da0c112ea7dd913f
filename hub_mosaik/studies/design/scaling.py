"""Makes whatever a device declares proportional to a variable: 0 leaves it out, and 2 doubles it.

Each bound, constant and measured past is multiplied by the scale. What is left describes that many
copies of the device in lockstep, and is still linear.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hub_mosaik.algebra import Expression, Program, Quantity, Relation, Signal, apply, total
from hub_mosaik.algebra.expression import Term
from hub_mosaik.algebra.signal import is_constant
from hub_mosaik.values import Array


@dataclass(frozen=True)
class Scale:
    factor: Expression
    most: float
    is_binary: bool
    """Whether it is only ever 0 or 1."""


class Block:
    """All that is declared in a program from now until `scale` is called."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._first_variable, self._first_relation = len(program.variables), len(program.relations)
        self._first_cost = len(program.costs)

    def scale(self, scale: Scale, flows: list[Expression | Quantity]) -> list[Expression]:
        """Rewrite the block, and return its `flows` as they then are."""
        program, self._scale = self._program, scale
        relations, costs = program.relations[self._first_relation :], program.costs[self._first_cost :]
        # Variables that it reads only at earlier steps, such as a shared ground's, are not its to scale.
        used = total([*(relation.expression for relation in relations), *costs, *flows]).terms
        self._variables = {
            index: program.variables[index]
            for index, lag in used
            if index >= self._first_variable and not lag
        }
        del program.relations[self._first_relation :]
        for relation in relations:
            self._require(relation)
        program.costs[self._first_cost :] = map(self._scaled, costs)
        for index, variable in self._variables.items():
            own = Expression({Term(index, 0): 1.0})
            lower, upper = (-math.inf if is_constant(variable.lower, 0) else variable.lower), variable.upper
            self._require(own.between(lower, upper))
            program.variables[index] = replace(
                variable,
                lower=apply(np.minimum, variable.lower * scale.most, 0.0),
                upper=apply(np.maximum, upper * scale.most, 0.0),
                past=0.0,
                round_up_from=variable.round_up_from if scale.is_binary else None,
            )
            if variable.round_up_from is not None and not scale.is_binary:
                # A yes or no becomes the scale or zero: the exact linear form of their product.
                yes = program.binary(round_up_from=variable.round_up_from)
                program.require(own <= yes * scale.most)
                program.require(own >= scale.factor - (1.0 - yes) * scale.most)
        return [self._scaled(total([flow])) for flow in flows]

    def _scaled(self, expression: Expression) -> Expression:
        given: list[Quantity] = [expression.constant]
        for (index, lag), factor in expression.terms.items():
            if lag and index in self._variables:
                past = apply(partial(_before_window, lag), self._variables[index].past, self._program.step)
                given.append(past * factor)
        return total([Expression(expression.terms), *(self._times(part) for part in given)])

    def _times(self, quantity: Quantity) -> Expression | float:
        return 0.0 if is_constant(quantity, 0) else self._scale.factor * quantity

    def _require(self, relation: Relation) -> None:
        expression, lower, upper = self._scaled(relation.expression), relation.lower, relation.upper
        if not isinstance(lower, Signal) and lower == upper:
            self._program.require(expression.equals(self._times(lower)))
            return
        for sign, bound in ((1.0, lower), (-1.0, upper)):
            if not is_constant(bound, -sign * math.inf):
                finite = apply(np.isfinite, bound)
                limit = self._times(apply(np.where, finite, bound, 0.0))
                self._program.require((expression - limit) * sign >= 0.0, where=finite)


def _before_window(lag: int, past: Any, steps: Array) -> Array:
    """What a variable that is read `lag` steps earlier gives in each step, where that is its past."""
    latest_first = np.zeros(lag)
    known = np.atleast_1d(past)[:lag]
    latest_first[: len(known)] = known
    return np.append(latest_first[::-1], np.zeros(len(steps)))[: len(steps)]
