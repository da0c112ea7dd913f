"""The linear stand-ins for a network's outputs, and their rows in the LP."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hub_mosaik.dispatch.engine.relaxation import Point, Relaxation
from hub_mosaik.dispatch.engine.simplex import from_rows
from hub_mosaik.values import Array

_MOST_OF_AN_OUTPUT = 12
_TANGENTS_BEFORE_BACK_OFF = 5
_LEAST_PENALTY = 10.0
"""In multiples of the highest price. The tangents of a limit share its price."""
_ROUNDING_KW = 1e-6

_Limit = tuple[int, int, int]
"""Step, output and side."""


@dataclass(eq=False)
class Tangent:
    """output ≈ slopes · its inputs + offset."""

    output: int
    side: int
    """1 stands for the upper limit and −1 for the lower. For the metered output, 0 pins it both ways."""
    inputs: np.ndarray
    """Those that move it, in rising order."""
    slopes: Array
    offset: float
    scale: float
    """The output's change for a kW at the hub that matters most; 0 if no control moves it."""
    row: int | None = None
    limit: float = math.nan
    """As the LP has it."""
    bounds: tuple[float, float] = (math.nan, math.nan)

    def at(self, inputs: Array) -> float:
        return float(self.slopes @ inputs[self.inputs]) + self.offset


class _Slack(NamedTuple):
    column: int
    first: Tangent
    """It counts in this one's kW, and at its weight."""


@dataclass
class Tangents:
    """By step of the run. Changes reach the LP with `send`."""

    variables: np.ndarray
    """The program's variable for each control."""
    metered_variable: int | None
    metered_output: int
    by_step: defaultdict[int, list[Tangent]] = field(default_factory=lambda: defaultdict(list))
    _back_offs: dict[_Limit, float] = field(default_factory=dict)
    _withdrawn: set[_Limit] = field(default_factory=set)
    _slacks: dict[tuple[int, Hashable], _Slack] = field(default_factory=dict)
    _dropped: list[int] = field(default_factory=list)

    def __iter__(self) -> Iterator[tuple[int, Tangent]]:
        return ((step, tangent) for step, tangents in self.by_step.items() for tangent in tangents)

    def add(self, step: int, tangent: Tangent) -> None:
        same = [other for other in self.by_step[step] if other.output == tangent.output]
        if len(same) >= _MOST_OF_AN_OUTPUT * (3 if tangent.output == self.metered_output else 1):
            self.remove(step, same[0])
        self.by_step[step].append(replace(tangent, row=None))

    def spread(self, tangent: Tangent, steps: range) -> None:
        """To those that have none for its limit."""
        for step in steps:
            if all((one.output, one.side) != (tangent.output, tangent.side) for one in self.by_step[step]):
                self.add(step, tangent)

    def back_off(self, step: int, tangent: Tangent) -> float:
        """How far inside its limit the LP aims."""
        return self._back_offs.get((step, tangent.output, tangent.side), 0.0)

    def aim_inside(self, step: int, output: int, side: int, amount: float) -> None:
        """Further than so far, if many tangents have not kept the limit.

        Losses bend it in each hub's power, and a plan can dodge any number of tangents for next to no gain.
        """
        key = step, output, side
        count = sum((one.output, one.side) == (output, side) for one in self.by_step[step])
        if count >= _TANGENTS_BEFORE_BACK_OFF and key not in self._withdrawn:
            self._back_offs[key] = self._back_offs.get(key, 0.0) + amount

    def withdraw_back_offs(self, lp: Relaxation, point: Point) -> bool:
        """Those that the plan may be breaking a limit for. False if there are none."""
        if not any(point.values[slack.column] > _ROUNDING_KW for slack in self._slacks.values()):
            return False
        keys = {key for key, _, is_penalty in self._back_off_costs(lp, point) if is_penalty}
        self._withdrawn |= keys
        self._back_offs = {key: amount for key, amount in self._back_offs.items() if key not in keys}
        return bool(keys)

    def cost_of_back_offs(self, lp: Relaxation, point: Point) -> float:
        """At most this money could be saved without them, since the LP's cost is convex in its bounds."""
        return sum(cost for _, cost, is_penalty in self._back_off_costs(lp, point) if not is_penalty)

    def _back_off_costs(self, lp: Relaxation, point: Point) -> Iterator[tuple[_Limit, float, bool]]:
        """For each tangent that aims inside: what that costs, and whether this is a penalty."""
        for step, tangent in self if self._back_offs else ():
            if tangent.row is not None and (amount := self.back_off(step, tangent)):
                price = abs(lp.cut_dual(point, tangent.row))
                is_penalty = price > _LEAST_PENALTY * lp.penalty_unit * lp.money_unit
                yield (step, tangent.output, tangent.side), price * amount / tangent.scale, is_penalty

    def remove(self, step: int, tangent: Tangent) -> None:
        self.by_step[step].remove(tangent)
        if tangent.row is not None:
            self._dropped.append(tangent.row)

    def forget_before(self, start: int) -> None:
        """The LP drops their rows by itself."""
        for step in [step for step in self.by_step if step < start]:
            del self.by_step[step]
        self._back_offs = {key: amount for key, amount in self._back_offs.items() if key[0] >= start}
        self._withdrawn.clear()

    def send(
        self,
        lp: Relaxation,
        given: Array,
        limit: Callable[[int, Tangent], float],
        weight: Callable[[int, int], float],
        slack_key: Callable[[int, Tangent], Hashable],
    ) -> None:
        """A breach costs `weight(step, output)` a kW. Of limits with one key, only the worst counts."""
        start, count = lp.numbers.start, len(self.variables)
        lp.remove_cuts(self._dropped)
        self._dropped = []
        for key in [key for key in self._slacks if key[0] < start]:
            lp.release_slack(self._slacks.pop(key).column)
        new, moved, entries = [], [], []
        for step, tangent in self:
            first = tangent.inputs.searchsorted(count)
            known = tangent.offset + float(
                tangent.slopes[first:] @ given[step - start, tangent.inputs[first:] - count]
            )
            if tangent.output == self.metered_output:
                bounds = -math.inf if tangent.side else -known, -known
            elif tangent.scale:
                tangent.limit = limit(step, tangent)
                bounds = -math.inf, tangent.side * (tangent.limit - known) / tangent.scale
            else:
                continue
            if tangent.row is None:
                new.append((step, tangent))
                entries.append(self._entries(lp, step, tangent, slack_key))
            elif bounds != tangent.bounds:
                moved.append(tangent)
            tangent.bounds = bounds
        lp.cuts.bound([tangent.row or 0 for tangent in moved], [tangent.bounds for tangent in moved])
        if new:
            matrix = from_rows(entries, len(lp.lower))
            lower, upper = np.array([tangent.bounds for _, tangent in new]).T
            rows = lp.add_cuts(matrix, lower, upper, np.array([step - start for step, _ in new]))
            for (_, tangent), row in zip(new, rows, strict=True):
                tangent.row = row
        lp.price_slacks(
            {column: weight(key[0], first.output) for key, (column, first) in self._slacks.items()}
        )

    def _entries(
        self, lp: Relaxation, step: int, tangent: Tangent, slack_key: Callable[[int, Tangent], Hashable]
    ) -> tuple[np.ndarray, Array]:
        slot = lp.numbers.slots[step - lp.numbers.start][None]
        controls = tangent.inputs[tangent.inputs < len(self.variables)]
        values, factor = tangent.slopes[: len(controls)], 1.0
        if tangent.output == self.metered_output:
            last = int(lp.ring.columns([self.metered_variable or 0], slot).item())
        else:
            values = values * tangent.side / tangent.scale
            if (key := (step, slack_key(step, tangent))) not in self._slacks:
                self._slacks[key] = _Slack(lp.take_slack(), tangent)
            last, factor = self._slacks[key].column, self._slacks[key].first.scale / tangent.scale
        kept = np.abs(values) > 1e-8
        columns = lp.ring.columns(self.variables[controls[kept]], slot)[:, 0]
        return np.append(columns, last), np.append(values[kept], -factor)
