"""Turns a long plan into the terminal cost of a shorter one.

A state's price is exact only at its target. Away from there, more is worth less and less is dearer, so the
cost steepens in segments. Even the first, slight one matters: at the bare price, a window often has no
reason to prefer the target to doing nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hub_mosaik.algebra import Carry, Signal, Window
from hub_mosaik.algebra.terminal import TerminalCost
from hub_mosaik.dispatch.model.formulation import Formulation, StateKey
from hub_mosaik.dispatch.outlook.long_plan import LongPlan
from hub_mosaik.messages import Node
from hub_mosaik.scenario.dispatch_checks import has_exact_forecasts, stores_energy
from hub_mosaik.scenario.model import Scenario, devices_of

_REACH = np.array([0.05, 0.25, np.inf])
"""Where each segment ends, as a share of the state's range."""
_STEEPNESS = np.array([0.03, 0.25, 1.0])
"""As a share of the state's price."""
_COMMITTED_STEEPNESS = np.array([0.15, 0.5, 1.0])
"""For a store, where a window could gain by leaving the plan's commitment. Other states get the steepest."""
_SPARE_WORTH = 0.02
"""As a share of a store's price: the least that energy beyond its target is worth, if forecasts may err."""
_DISCOUNT = 0.99
"""On `hub.worth`: under a flat price, using stored energy now must beat keeping it."""


def _stores_to_keep(scenario: Scenario) -> set[StateKey]:
    """Energy that the plan has no use for may yet be needed, so it must not be dumped or left unharvested."""
    if has_exact_forecasts(scenario):
        return set()
    return {(f"hubs.{hub}.devices.{name}", 1) for hub, name, d in devices_of(scenario) if stores_energy(d)}


class TerminalValue:
    """For formulations that share one program. It adds to that, so it must come before the optimiser."""

    def __init__(
        self,
        copies: Sequence[Formulation],
        keys: Sequence[StateKey],
        source: Callable[[Window], tuple[LongPlan, int] | None],
        block: int = 1,
        weight: float = 1.0,
    ) -> None:
        """`source` gives the plan, and the run's step after a window. `block` is the program's own."""
        self._source, self._block, self._weight = source, block, weight
        program, position = copies[0].program, {key: at for at, key in enumerate(keys)}
        pairs = [
            (position[key], index) for copy in copies for key, index in copy.states.items() if key in position
        ]
        self._states, self._variables = np.array(pairs, dtype=int).reshape(-1, 2).T
        tracked = [pair for pair in pairs if program.variables[pair[1]].carry is not Carry.PRICE]
        self._tracked, self._tracked_variables = np.array(tracked, dtype=int).reshape(-1, 2).T
        for _, variable in tracked:
            program.track(variable)
        kept = _stores_to_keep(copies[0].case.scenario)
        self._kept = np.array([keys[state] in kept for state, _ in tracked], dtype=bool)
        program.terminal = Signal(self._cost)
        for copy in copies:
            copy.price_after = self._price_after
            for charge in copy.charges:
                charge.tier_after = partial(self._tier_after, charge.key)

    def _tier_after(self, key: tuple[str, str], window: Window) -> int | None:
        if (found := self._source(window)) is None:
            return None
        plan, end = found
        return int(plan.tiers[key][min(int(plan.borders.searchsorted(end)), len(plan.borders) - 1) - 1])

    def _cost(self, window: Window) -> TerminalCost | None:
        if (found := self._source(window)) is None:
            return None
        (plan, end), tracked = found, self._tracked
        prices, targets, bounds, doubts = plan.at(end)
        parts = [(self._variables, np.zeros(len(self._states), dtype=int), prices[self._states])]
        # Only in the same steps does an age mean the same.
        if plan.block == self._block and plan.older_prices:
            border = np.abs(plan.borders - end).argmin()
            for state, variable in zip(self._states.tolist(), self._variables.tolist(), strict=True):
                if (older := plan.older_prices.get(state)) is not None:
                    parts.append((np.full(len(older), variable), np.arange(len(older)) + 1, older[:, border]))
        variables, ages, worths = map(np.concatenate, zip(*parts, strict=True))

        limited = plan.sides[tracked, None] == [1, -1]
        room = np.where(limited, np.abs(targets - bounds)[tracked, None], 1e100)
        ends = np.minimum(np.maximum(plan.ranges[tracked, None, None], 1e-9) * _REACH, room[..., None])
        widths = np.dstack([np.diff(ends, prepend=0.0), np.where(limited, np.inf, 0.0)])
        widths[widths > 1e99] = np.inf
        scales = np.maximum(np.abs(prices), plan.usual_prices)[tracked, None, None]
        steepness = _STEEPNESS
        if plan.committed:
            steepness = np.where(plan.sides[tracked, None, None], _COMMITTED_STEEPNESS, 1.0)
        below = scales * steepness + doubts[tracked, None, None]
        steepest = np.maximum(prices[tracked, None, None], 0.0) - _SPARE_WORTH * scales
        kept = self._kept & ~plan.wants_room(end)[tracked]
        above = np.where(kept[:, None, None], np.minimum(below, steepest), below)
        return TerminalCost(
            variables,
            ages,
            worths * self._weight,
            self._tracked_variables,
            targets[tracked],
            widths,
            np.hstack([below, above]) * self._weight,
        )

    def _price_after(self, window: Window, node: Node) -> float:
        """The carrier's median price over as long again as the window."""
        if (found := self._source(window)) is None or node not in found[0].carrier_prices:
            return 0.0
        plan, end = found
        first = min(int(plan.borders.searchsorted(end, "right")), len(plan.borders) - 1) - 1
        prices = plan.carrier_prices[node][first : first + max(window.length * self._block // plan.block, 1)]
        return _DISCOUNT * max(float(np.median(prices)), 0.0)
