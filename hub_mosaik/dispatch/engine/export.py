"""A solved window as an LP or MPS file, for any other solver."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import highspy
import numpy as np

from hub_mosaik.algebra import Program
from hub_mosaik.dispatch.engine.discrete import DiscreteDecisions
from hub_mosaik.dispatch.engine.milp import as_highs, window_milp
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.errors import ResultsError


def write_window(solved: Solved, path: Path, row_names: Mapping[int, str]) -> None:
    """In money, with its cuts and without its tie-breaks. `row_names` is by relation, for those with one."""
    lp, ring, numbers = solved.relaxation, solved.ring, solved.numbers
    milp = window_milp(lp, DiscreteDecisions(ring), numbers.slots[: solved.window.firm_steps])
    tie_breaks = numbers.penalty / ring.program.step_h
    cost = milp.data.cost.copy()
    cost[: ring.shape[1]] -= np.where(tie_breaks > 1, 0.0, tie_breaks)
    # Only the pairs need finite bounds.
    paired = (milp.first + milp.second).sum(axis=0) > 0
    upper = np.where(paired, milp.data.upper, lp.upper)
    milp = milp._replace(data=milp.data._replace(cost=cost * lp.money_unit, lower=lp.lower, upper=upper))

    used = (lp.lower != 0) | (upper != 0) | paired
    bounded = np.isfinite(milp.data.row_lower) | np.isfinite(milp.data.row_upper)
    rows, columns = np.flatnonzero(bounded & (abs(milp.matrix) @ used > 0)), np.flatnonzero(used)
    pairs = np.arange(milp.first.shape[0])
    highs, _ = as_highs(milp.part(rows, columns, pairs), np.ones(len(pairs), dtype=bool), seed=0)
    highs.changeObjectiveOffset(float(numbers.fixed_money.sum()))

    variables = _variable_names(ring.program)
    relations = _relation_names(ring.program, variables, row_names)
    steps = (np.arange(ring.size) - numbers.slots[0]) % ring.size
    labels = [
        str(step) if step < len(numbers.slots) else f"past{ring.size - step}" for step in steps.tolist()
    ]

    def named(names: list[str], indices: Iterable[int], other: str) -> list[str]:
        places = (divmod(index, ring.size) for index in indices)
        extra = len(names) * ring.size
        return [
            f"{names[at]}({labels[slot]})" if at < len(names) else f"{other}{at * ring.size + slot - extra}"
            for at, slot in places
        ]

    sides = _distinct(
        name.replace("(", ".alone(") for name in named(variables, milp.leading_columns.tolist(), "")
    )
    model = highs.getLp()
    model.col_names_ = [*named(variables, columns.tolist(), "auxiliary"), *sides]
    exclusions = [name.replace(".alone(", f".{side}(") for side in ("only_if", "excludes") for name in sides]
    model.row_names_ = [*named(relations, rows.tolist(), "cut"), *exclusions]
    highs.passModel(model)
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise ResultsError(f"cannot write into {path.parent}")


def _variable_names(program: Program) -> list[str]:
    return _distinct(f"{variable.owner}.{variable.name or 'x'}" for variable in program.variables)


def _relation_names(program: Program, variables: list[str], given: Mapping[int, str]) -> list[str]:
    """After its first variable, which is the one that it defines or bounds."""
    firsts = (next((variables[t.variable] for t in one.expression.terms), "") for one in program.relations)
    return _distinct(given.get(at, f"{first}.rule") for at, first in enumerate(firsts))


def _distinct(names: Iterable[str]) -> list[str]:
    """In the letters that both formats allow. A name that comes again gets a number."""
    found, counts = [], Counter[str]()
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9_.()]", "_", name)
        counts[plain] += 1
        found.append(plain if counts[plain] == 1 else f"{plain}#{counts[plain]}")
    return found
