"""Which of a step's limits get a new tangent, once a plan has been checked on the network's equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hub_mosaik.dispatch.constraints.network_models import NetworkModel
from hub_mosaik.dispatch.constraints.tangents import Tangents
from hub_mosaik.dispatch.constraints.without_hubs import WithoutHubs
from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.values import Array

FREE_ROUNDS = 25
"""After these, tangents are only added and never replaced, so that the rounds cannot cycle."""
_CROWD, _BACK_OFF_SMALL, _BACK_OFF_ANY, _BACK_OFF_LAST = 20, 3, 12, 30
_MOST_BROKEN = 3
"""Of an area's limits of one kind that cannot be kept in a step, so many of the worst stand for the rest."""
_ROUGH = 10
"""Tolerances by which a step that will be planned again may miss a limit."""
_BREACH_ERROR = 0.1
"""The share by which a plan may underrate a breach that it cannot avoid."""


@dataclass
class Checked:
    inputs: Array
    outputs: Array
    low_margin: Array | float = 0.0
    high_margin: Array | float = 0.0


class Renewal:
    def __init__(self, network: NetworkModel, alone: WithoutHubs, *, has_margins: bool) -> None:
        self._network, self._alone, self._has_margins = network, alone, has_margins
        self._metered = len(network.limits)
        kinds = [list(TOLERANCES).index(limit.kind) for limit in network.limits]
        self.families = network.areas * len(TOLERANCES) + np.array(kinds, dtype=int)
        """By limit, a number for its area and kind."""
        self.is_voltage = [limit.kind == "voltage" for limit in network.limits]

    def due(
        self,
        tangents: Tangents,
        step: int,
        seen: Checked,
        limits: tuple[Array, Array],
        round_: int,
        *,
        rough: bool,
    ) -> Iterator[tuple[int, int]]:
        """The outputs and sides whose tangents miss a violation, or hold the plan back for nothing.

        A `rough` step will be planned again. `limits` are the low and the high ones, and get changed.
        """
        low, high = limits
        tolerance, outputs = self._network.tolerance * (_ROUGH if rough else 0.5), seen.outputs
        broken: set[tuple[int, int]] = set()
        for tangent in list(tangents.by_step.get(step, ())):
            output, side = tangent.output, tangent.side
            if output == self._metered:
                continue
            expected, limit = tangent.at(seen.inputs), (high if side > 0 else low)
            room = side * (limit[output] - expected)
            overstated = side * (expected - outputs[output])
            binds = room - tangents.back_off(step, tangent) < tolerance[output]
            if binds and tolerance[output] < -overstated:
                # Taken far out, it can bar the way to no flow at all, and the plan stays beyond that point.
                alone = self._alone.outputs(step)[output]
                overstated = side * (tangent.at(self._alone.inputs(step)) - alone)
            if binds and tolerance[output] < overstated and round_ <= FREE_ROUNDS:
                tangents.remove(step, tangent)
                yield output, side
            elif room < 0 and (
                not tangent.scale or side * (expected - tangent.limit) > 1e-3 * tolerance[output]
            ):
                limit[output] = (
                    expected - side * _BREACH_ERROR * room
                )  # the plan knows that it breaks this one
                broken.add((output, side))
        missed = np.maximum(low - outputs, outputs - high)[:-1] / tolerance[:-1]
        if broken:
            missed[self._outdone(step, outputs, broken)] = 0.0
        if len(found := np.flatnonzero(missed > 1)):
            # The worst few of an area and kind usually cure the others too. If not, take more each round.
            family = self.families[found]
            order = np.lexsort((-missed[found], family))
            rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
            for output in found[order][rank < 2 ** (round_ // 3)].tolist():
                side = 1 if outputs[output] > high[output] else -1
                miss = missed[output] * tolerance[output]
                first = self._first_back_off(miss / self._network.tolerance[output])
                if round_ >= first and (output, side) not in broken:
                    tangents.aim_inside(step, output, side, max(miss / 2, tolerance[output]))
                yield output, side

    def _first_back_off(self, tolerances: float) -> int:
        """The round from which a miss of so many makes the plan aim inside the limit.

        With few hubs, or while margins move, tangents get there by themselves.
        """
        if self._network.powers < _CROWD:
            return _BACK_OFF_LAST
        if tolerances < _ROUGH:
            return _BACK_OFF_SMALL
        return _BACK_OFF_LAST if self._has_margins else _BACK_OFF_ANY

    def _outdone(self, step: int, outputs: Array, broken: set[tuple[int, int]]) -> np.ndarray:
        """By limit, whether a worse one of its kind, which cannot be kept, stands for it."""
        network, alone, found = self._network, self._alone.broken(step), np.zeros(self._metered, dtype=bool)
        by_family: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        for output, side in broken:
            if output not in alone:
                by_family[self.families[output], side].append(output)
        for (family, side), members in by_family.items():
            if self.is_voltage[members[0]] or len(members) >= _MOST_BROKEN:
                excess = side * (outputs - (network.high if side > 0 else network.low))[:-1]
                outdone = (excess > 0) & (excess < (1 + _BREACH_ERROR) * excess[members].max())
                outdone[members] = False
                found |= outdone & (self.families == family)
        return found
