"""Keeps a network within its limits: check the plan on the real equations, add tangents, solve again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.network_models import NetworkModel
from hub_mosaik.dispatch.constraints.tangents import Tangent, Tangents
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.events import Event, Record
from hub_mosaik.networks.limits import TOLERANCES, violation
from hub_mosaik.values import Array, Profile, Varying

_MAX_ROUNDS = 40
_FREE_ROUNDS = 25
"""After these, tangents are only added and never replaced, so that the rounds cannot cycle."""
_SPREAD_FROM = 5
_CROWD, _BACK_OFF_SMALL, _BACK_OFF_ANY, _BACK_OFF_LAST = 20, 3, 12, 30
"""From which round a miss makes the plan aim inside a limit: with a crowd of hubs by its size, or else."""
_FAR_ROUNDS, _MANY_HUBS = 3, 50
"""With many hubs, steps that will be planned again get only so many rounds in a window."""
_MOST_BROKEN = 3
"""Of an area's limits of one kind that cannot be kept in a step, so many of the worst stand for the rest."""
_ROUGH = 10
"""Tolerances by which a step that will be planned again may miss a limit."""
_METER_SHARE = 3e-4
_BREACH_ERROR = 0.1
"""The share by which a plan may underrate a breach that it cannot avoid."""


class Margins(Protocol):
    def __call__(self, solved: Solved, step: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        """For a step of the window as it is planned: by how much each lower and upper limit moves inwards."""


@dataclass
class _Checked:
    inputs: Array
    outputs: Array
    low_margin: Array | float = 0.0
    high_margin: Array | float = 0.0


class CuttingPlanes(Refiner):
    def __init__(
        self,
        formulation: Formulation,
        network: NetworkModel,
        followed_steps: int,
        margins: Margins | None = None,
    ) -> None:
        self.network = network
        self.followed_steps = followed_steps
        """How many of a window's steps are carried out. The later ones will be planned again."""
        self.weight = 0.0
        """Of a kW beyond a limit, as a multiple of the highest price. `Shedding` sets it."""
        case = formulation.case
        self._respect = case.scenario.dispatch.network == "respect"
        self._margins = margins  # of the chance constraints
        self._taken = formulation.network_takes.get(network.carrier)
        self._supplies = [s for s in case.scenario.supplies.values() if s.carrier == network.carrier]
        self._metered = len(network.limits)
        variables = np.array([control.variable for control in network.controls.values()], dtype=int)
        self.tangents = Tangents(variables, self._taken.variable if self._taken else None, self._metered)
        kinds = [list(TOLERANCES).index(limit.kind) for limit in network.limits]
        self._families = network.areas * len(TOLERANCES) + np.array(kinds, dtype=int)
        self._is_voltage = [limit.kind == "voltage" for limit in network.limits]
        self._checked: dict[int, _Checked] = {}
        self._alone: dict[bytes, Array] = {}
        self._handed_on: list[Tangent] = []
        self._end = 0

    def begin(self, window: Window) -> None:
        self._window, self._round = window, 0
        self._broken: dict[int, list[int]] = {}
        self._given = self.network.given(window)
        self._bias, self._low_bias, self._high_bias = self.network.bias(window)
        self.tangents.forget_before(window.start)
        self._checked = {step: seen for step, seen in self._checked.items() if step >= window.start}
        if len(self._alone) > 4 * window.length:
            self._alone.clear()
        # What bound in the last step of the last window is the best guess for the new steps.
        for step in range(max(self._end, window.start), window.start + window.length):
            for tangent in self._handed_on:
                self.tangents.add(step, tangent)
        self._end = window.start + window.length
        if self._taken is not None:
            self._seed_meter()

    def prepare(self, lp: Relaxation) -> None:
        def weight(step: int, output: int) -> float:
            # What is broken anyway is worth easing, but not at the price of another limit or of demand.
            return self.weight * (0.01 if output in self._broken_alone(step) else 1.0)

        def slack_key(step: int, tangent: Tangent) -> Hashable:
            # Whatever eases a feeder's worst voltage eases its others too.
            together = self._is_voltage[tangent.output] and tangent.output not in self._broken_alone(step)
            return (self._families[tangent.output], tangent.side) if together else tangent.output

        self.tangents.send(lp, self._given, self._present_limits(), weight, slack_key)

    def revise(self, solved: Solved) -> bool:
        if self.tangents.withdraw_back_offs(solved.relaxation, solved.solution.point):
            return True
        start, self._round = solved.window.start, self._round + 1
        values = solved.solution.point.values[
            solved.ring.columns(self.tangents.variables, solved.numbers.slots)
        ]
        inputs = self.network.in_sequence(np.hstack([values.T, self._given]))
        plain = self._taken is None and self._margins is None and not np.any(self._bias)
        # The proof takes a while to set up, so it only pays over many windows.
        unlimited = plain and solved.window.steps_after and not any(self.tangents.by_step.values())
        if unlimited and self.network.surely_holds(inputs):
            return False
        unknown = np.full(inputs.shape[1], np.inf)
        before = [
            seen.inputs if (seen := self._checked.get(step)) else unknown for step in range(start, self._end)
        ]
        changed = np.abs(inputs - before).max(axis=1, initial=0.0) > 1e-7
        changed |= [step not in self._checked for step in range(start, self._end)]
        stale = np.flatnonzero(changed | (self._margins is not None and self._round == 1)).tolist()
        for index, outputs in zip(stale, self.network.evaluate(inputs[stale]) if stale else (), strict=True):
            self._checked[start + index] = _Checked(inputs[index], outputs)
        if self._margins is not None:  # a store's energy moves them even where no flow has changed
            for index in range(len(inputs)):
                if not np.isnan((seen := self._checked[start + index]).outputs[-1]):
                    seen.low_margin, seen.high_margin = self._margins(
                        solved, index, seen.inputs, seen.outputs
                    )
        self._hand_on(solved)
        if self._round >= _MAX_ROUNDS:
            return False
        taken_kw = None if self._taken is None else solved.read(self._taken)
        revised = False
        # A step that was only checked roughly is due again once it will be followed.
        exact = self.followed_steps if solved.window.steps_after else len(inputs)
        due = sorted({*stale, *range(min(exact, len(inputs)) if self._round == 1 else 0)})
        if plain and self._round > _FAR_ROUNDS and self.network.powers > _MANY_HUBS:
            for index in [index for index in due if index >= exact]:
                del self._checked[start + index]  # so the next window takes it up
            due = [index for index in due if index < exact]
        for index in self._in_doubt(start, due) if plain else range(len(inputs)):
            revised |= self._revise_step(start + index, None if taken_kw is None else taken_kw[index])
        return revised or (
            self._margins is not None and self._round <= _FREE_ROUNDS and self._margins_moved()
        )

    def _in_doubt(self, start: int, steps: list[int]) -> list[int]:
        """Those of the window's steps that have tangents or may need one. Mostly there are none."""
        network = self.network
        outputs = np.array([self._checked[start + step].outputs for step in steps]).reshape(
            -1, len(network.low)
        )
        broken = ((outputs < network.low) | (outputs > network.high)).any(axis=1) | np.isnan(outputs[:, -1])
        return [
            step
            for step, doubt in zip(steps, broken, strict=True)
            if doubt or self.tangents.by_step.get(start + step)
        ]

    def _margins_moved(self) -> bool:
        limit = self._present_limits()
        return any(
            abs(limit(step, tangent) - tangent.limit) > self.network.tolerance[tangent.output]
            for step, tangent in self.tangents
            if tangent.output != self._metered
        )

    def _present_limits(self) -> Callable[[int, Tangent], float]:
        limits = cache(self._limits)
        return lambda step, tangent: (
            float(limits(step)[tangent.side > 0][tangent.output])
            - tangent.side * self.tangents.back_off(step, tangent)
        )

    def report(self, solved: Solved, step: int) -> Record:
        record, network, lp = Record(), self.network, solved.relaxation
        if self._round >= _MAX_ROUNDS and not step:
            doubt = "the plan may break a limit, or keep needlessly clear of it"
            detail = f"the cutting planes did not settle, so {doubt}; try a shorter dispatch.horizon"
            record.events.append(
                Event("unsettled", f"{network.carrier} network", _MAX_ROUNDS, "rounds", detail)
            )
        if not self._respect:
            return record
        point = solved.solution.point
        if forgone := self.tangents.cost_of_back_offs(lp, point):  # records add up
            record.values["dispatch.gap"] = min(forgone / point.money, 1 - solved.solution.gap)
        step += solved.window.start
        for output in self._broken_alone(step):
            value = network.to_result(output, self._outputs_alone(step)[output])
            event = violation(network.limits[output], value)
            record.events.append(
                event._replace(kind="broken_without_hubs", detail=f"with no hub at all, {event.detail}")
            )
        prices: dict[tuple[int, int], float] = {}
        for tangent in self.tangents.by_step.get(step, ()):
            if tangent.row is not None and tangent.output != self._metered:
                key = tangent.output, tangent.side
                prices[key] = prices.get(key, 0.0) - lp.cut_dual(point, tangent.row)
        for (output, side), price in prices.items():
            if price > 1e-4 * lp.money_unit:
                limit = network.limits[output]
                detail = f"{'upper' if side > 0 else 'lower'} {limit.kind} limit"
                record.events.append(
                    Event("binding", limit.place, price / lp.ring.program.step_h, "per kWh", detail)
                )
        return record

    def _limits(self, step: int) -> tuple[Array, Array]:
        """For the model's outputs as they are, so with the measured bias taken off."""
        seen = self._checked.get(step) or self._checked.get(step - 1)
        low_margin, high_margin = (seen.low_margin, seen.high_margin) if seen else (0.0, 0.0)
        return self.network.low + (low_margin - self._low_bias), self.network.high - (
            high_margin + self._high_bias
        )

    def _inputs_alone(self, step: int) -> Array:
        return np.append(self.network.idle, self._given[step - self._window.start])

    def _outputs_alone(self, step: int) -> Array:
        inputs = self._inputs_alone(step)
        if (key := inputs.tobytes()) not in self._alone:
            self._alone[key] = self.network.evaluate(inputs[None])[0]
        return self._alone[key] + self._bias

    def _broken_alone(self, step: int) -> list[int]:
        if step not in self._broken:
            network, outputs = self.network, self._outputs_alone(step)
            excess = np.maximum(network.low - outputs, outputs - network.high)
            self._broken[step] = np.flatnonzero(excess > network.tolerance).tolist()
        return self._broken[step]

    def _hand_on(self, solved: Solved) -> None:
        self._handed_on = [
            tangent
            for tangent in self.tangents.by_step.get(self._end - 1, ())
            if tangent.row is not None and solved.relaxation.cut_dual(solved.solution.point, tangent.row)
        ]

    def _seed_meter(self) -> None:
        """Every step needs a tangent for the meter. Where buying earns money, it must hold both ways."""
        window = self._window

        def value(part: Varying) -> Array | float:
            return window.forecast(part) if isinstance(part, Profile) else float(part)  # type: ignore[arg-type]

        lowest = np.zeros(window.length) + np.inf
        for supply in self._supplies:
            lowest = np.minimum(lowest, supply.price_per_kwh(value))  # type: ignore[type-var]
        for step, price in enumerate(lowest.tolist(), start=window.start):
            side = int(self.network.convex_meter and price > 0)
            present = [tangent for tangent in self.tangents.by_step[step] if tangent.output == self._metered]
            if not present or (not side and any(tangent.side for tangent in present)):
                outputs = np.nan_to_num(self._outputs_alone(step) - self._bias)
                self._add(step, _Checked(self._inputs_alone(step), outputs), {self._metered: side})

    def _revise_step(self, step: int, taken_kw: float | None) -> bool:
        seen = self._checked[step]
        if np.isnan(seen.outputs[-1]):
            seen = self._retreat(step, seen)
            taken_kw = None
        wanted = dict(self._limits_to_renew(step, seen)) if self._respect else {}
        if taken_kw is not None:
            error_kw = seen.outputs[-1] - taken_kw
            if abs(error_kw) > _METER_SHARE * np.abs(seen.inputs[: self.network.powers]).sum() + 1e-6:
                pinned = any(t.output == self._metered and not t.side for t in self.tangents.by_step[step])
                # A plan that overstates the losses is using them to get rid of energy.
                side = int(error_kw > 0 and not pinned)
                if side or self._round <= _FREE_ROUNDS:
                    wanted[self._metered] = side
        if wanted:
            self._add(step, seen, wanted)
        return bool(wanted)

    def _retreat(self, step: int, seen: _Checked) -> _Checked:
        """From a plan for which the network has no solution, to a nearby point for which it has."""
        alone = self._inputs_alone(step)
        best, share = _Checked(alone, self._outputs_alone(step) - self._bias), 0.5
        for halving in range(2, 8):
            inputs = alone + share * (seen.inputs - alone)
            outputs = self.network.evaluate(inputs[None])[0]
            if np.isnan(outputs[-1]):
                share -= 0.5**halving
            else:
                best, share = _Checked(inputs, outputs), share + 0.5**halving
        return best

    def _limits_to_renew(self, step: int, seen: _Checked) -> Iterator[tuple[int, int]]:
        """The outputs and sides whose tangents miss a violation, or hold the plan back for nothing."""
        low, high = self._limits(step)
        rough = self._window.steps_after and step >= self._window.start + self.followed_steps
        tolerance, outputs = self.network.tolerance * (_ROUGH if rough else 0.5), seen.outputs
        broken: set[tuple[int, int]] = set()
        for tangent in list(self.tangents.by_step.get(step, ())):
            output, side = tangent.output, tangent.side
            if output == self._metered:
                continue
            expected, limit = tangent.at(seen.inputs), (high if side > 0 else low)
            room = side * (limit[output] - expected)
            overstated = side * (expected - outputs[output])
            binds = room - self.tangents.back_off(step, tangent) < tolerance[output]
            if binds and tolerance[output] < -overstated:
                # Taken far out, it can bar the way to no flow at all, and the plan stays beyond that point.
                alone = (self._outputs_alone(step) - self._bias)[output]
                overstated = side * (tangent.at(self._inputs_alone(step)) - alone)
            if binds and tolerance[output] < overstated and self._round <= _FREE_ROUNDS:
                self.tangents.remove(step, tangent)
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
            family = self._families[found]
            order = np.lexsort((-missed[found], family))
            rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
            for output in found[order][rank < 2 ** (self._round // 3)].tolist():
                side = 1 if outputs[output] > high[output] else -1
                miss = missed[output] * tolerance[output]
                if self._may_back_off(miss / self.network.tolerance[output]) and (output, side) not in broken:
                    self.tangents.aim_inside(step, output, side, max(miss / 2, tolerance[output]))
                yield output, side

    def _may_back_off(self, tolerances: float) -> bool:
        """For a miss of so many. With few hubs, or while margins move, tangents get there by themselves."""
        crowded, first = self.network.powers >= _CROWD, _BACK_OFF_LAST
        if crowded and tolerances < _ROUGH:
            first = _BACK_OFF_SMALL
        elif crowded and self._margins is None:
            first = _BACK_OFF_ANY
        return self._round >= first

    def _outdone(self, step: int, outputs: Array, broken: set[tuple[int, int]]) -> np.ndarray:
        """By limit, whether a worse one of its kind, which cannot be kept, stands for it."""
        network, alone, found = self.network, self._broken_alone(step), np.zeros(self._metered, dtype=bool)
        by_family: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        for output, side in broken:
            if output not in alone:
                by_family[self._families[output], side].append(output)
        for (family, side), members in by_family.items():
            if self._is_voltage[members[0]] or len(members) >= _MOST_BROKEN:
                excess = side * (outputs - (network.high if side > 0 else network.low))[:-1]
                outdone = (excess > 0) & (excess < (1 + _BREACH_ERROR) * excess[members].max())
                outdone[members] = False
                found |= outdone & (self._families == family)
        return found

    def _add(self, step: int, seen: _Checked, sides: dict[int, int]) -> None:
        network = self.network
        if sides.get(self._metered) == 0:
            for tangent in [t for t in self.tangents.by_step[step] if t.output == self._metered]:
                self.tangents.remove(step, tangent)
        found = network.slopes(seen.inputs, list(sides))
        found.sort_indices()
        for (output, side), inputs, slopes in zip(
            sides.items(),
            *(np.split(part, found.indptr[1:-1]) for part in (found.indices, found.data)),
            strict=True,
        ):
            ends = inputs.searchsorted([network.powers, len(network.controls)])
            by_power, by_ratio, _ = np.split(np.abs(slopes), ends)
            floor = 1e-7 * network.tolerance[output]
            scale = next(
                (part for part in (by_power.max(initial=0), by_ratio.max(initial=0) / 1e3) if part > floor),
                0.0,
            )
            offset = seen.outputs[output] - slopes @ seen.inputs[inputs]
            tangent = Tangent(output, side, inputs, slopes, float(offset), float(scale))
            self.tangents.add(step, tangent)
            if self._round >= _SPREAD_FROM and output != self._metered:
                # Or each round would only move the load on to the next step.
                reach = 2 ** (self._round - _SPREAD_FROM)
                near = range(max(step - reach, self._window.start), min(step + reach + 1, self._end))
                self.tangents.spread(tangent, near)
