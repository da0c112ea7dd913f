"""Keeps a network within its limits: check the plan on the real equations, add tangents, solve again."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cache
from typing import Protocol

import numpy as np

from hub_mosaik.algebra import Window
from hub_mosaik.dispatch.constraints.network_models import NetworkModel
from hub_mosaik.dispatch.constraints.renewal import FREE_ROUNDS, Checked, Renewal
from hub_mosaik.dispatch.constraints.tangents import Tangent, Tangents
from hub_mosaik.dispatch.constraints.without_hubs import WithoutHubs
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.events import Event, Record
from hub_mosaik.networks.limits import violation
from hub_mosaik.values import Array, Profile, Varying

_MAX_ROUNDS = 40
_SPREAD_FROM = 5
_FAR_ROUNDS, _MANY_HUBS = 3, 50
"""With many hubs, steps that will be planned again get only so many rounds in a window."""
_METER_SHARE = 3e-4


class Margins(Protocol):
    def __call__(self, solved: Solved, step: int, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        """For a step of the window as it is planned: by how much each lower and upper limit moves inwards."""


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
        self._alone = WithoutHubs(network)
        self._renewal = Renewal(network, self._alone, has_margins=margins is not None)
        self._checked: dict[int, Checked] = {}
        self._handed_on: list[Tangent] = []
        self._end = 0

    def begin(self, window: Window) -> None:
        self._window, self._round = window, 0
        self._given = self.network.given(window)
        self._bias, self._low_bias, self._high_bias = self.network.bias(window)
        self.tangents.forget_before(window.start)
        self._checked = {step: seen for step, seen in self._checked.items() if step >= window.start}
        self._alone.begin(window, self._given, self._bias)
        # What bound in the last step of the last window is the best guess for the new steps.
        for step in range(max(self._end, window.start), window.start + window.length):
            for tangent in self._handed_on:
                self.tangents.add(step, tangent)
        self._end = window.start + window.length
        if self._taken is not None:
            self._seed_meter()

    def _weight(self, step: int, output: int) -> float:
        """What is broken anyway is worth easing, but not at the price of another limit or of demand."""
        return self.weight * (0.01 if output in self._alone.broken(step) else 1.0)

    def prepare(self, lp: Relaxation) -> None:
        def slack_key(step: int, tangent: Tangent) -> Hashable:
            # Whatever eases a feeder's worst voltage eases its others too.
            together = self._renewal.is_voltage[tangent.output] and tangent.output not in self._alone.broken(
                step
            )
            return (self._renewal.families[tangent.output], tangent.side) if together else tangent.output

        self.tangents.send(lp, self._given, self._present_limits(), self._weight, slack_key)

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
            self._checked[start + index] = Checked(inputs[index], outputs)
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
        return revised or (self._margins is not None and self._round <= FREE_ROUNDS and self._margins_moved())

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
        for output in self._alone.broken(step):
            value = network.to_result(output, self._alone.expected(step)[output])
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
                outputs = np.nan_to_num(self._alone.outputs(step))
                self._add(step, Checked(self._alone.inputs(step), outputs), {self._metered: side})

    def _revise_step(self, step: int, taken_kw: float | None) -> bool:
        seen = self._checked[step]
        if np.isnan(seen.outputs[-1]):
            seen = self._retreat(step, seen)
            taken_kw = None
        wanted: dict[int, int] = {}
        if self._respect:
            rough = bool(self._window.steps_after) and step >= self._window.start + self.followed_steps
            limits = self._limits(step)
            wanted.update(self._renewal.due(self.tangents, step, seen, limits, self._round, rough=rough))
        if taken_kw is not None:
            error_kw = seen.outputs[-1] - taken_kw
            if abs(error_kw) > _METER_SHARE * np.abs(seen.inputs[: self.network.powers]).sum() + 1e-6:
                pinned = any(t.output == self._metered and not t.side for t in self.tangents.by_step[step])
                # A plan that overstates the losses is using them to get rid of energy.
                side = int(error_kw > 0 and not pinned)
                if side or self._round <= FREE_ROUNDS:
                    wanted[self._metered] = side
        if wanted:
            self._add(step, seen, wanted)
        return bool(wanted)

    def _retreat(self, step: int, seen: Checked) -> Checked:
        """From a plan for which the network has no solution, to a nearby point for which it has."""
        alone = self._alone.inputs(step)
        best, share = Checked(alone, self._alone.outputs(step)), 0.5
        for halving in range(2, 8):
            inputs = alone + share * (seen.inputs - alone)
            outputs = self.network.evaluate(inputs[None])[0]
            if np.isnan(outputs[-1]):
                share -= 0.5**halving
            else:
                best, share = Checked(inputs, outputs), share + 0.5**halving
        return best

    def _add(self, step: int, seen: Checked, sides: dict[int, int]) -> None:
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
