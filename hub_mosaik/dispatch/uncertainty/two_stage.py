"""Two-stage dispatch: one copy of the formulation a scenario, which share the set-points that are sent."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.algebra import Expression, Program, Quantity, Signal, Window, apply, evaluate, total
from hub_mosaik.algebra.expression import Term
from hub_mosaik.devices.parts.base import Role
from hub_mosaik.dispatch.engine.optimiser import Refiner, Solved
from hub_mosaik.dispatch.engine.relaxation import Relaxation
from hub_mosaik.dispatch.model.forecasts import Forecast, Forecasts
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.events import Record
from hub_mosaik.messages import Setpoints
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import TwoStage, devices_of
from hub_mosaik.values import Array, Profile

# In multiples of the window's highest price: more than leaving a set-point could ever save.
_REDISPATCH = 2.0
_TANGENTS = 2.0 ** -np.arange(0, 12, 0.5)
_LARGEST_KW = 1e5


class _Money(NamedTuple):
    """What one copy adds to the objective, besides penalties."""

    linear: list[Expression]
    squares: list[tuple[int, Quantity]]


class Scenarios(Refiner):
    """The objective is the sum over the copies, so `count` times the mean."""

    def __init__(self, case: Case, forecasts: Forecasts, settings: TwoStage, committed_steps: int) -> None:
        self.committed_steps = committed_steps
        """The first stage. With 0, each scenario is planned with foresight."""
        self.averaged = False
        """Gives every copy the scenarios' mean."""
        self.imposed_kw: dict[str, Array] = {}
        """First-stage set-points that are given and not chosen."""
        self.count = settings.scenarios
        self.program = program = Program(case.timeline.step_h)
        self._case, self._forecasts = case, forecasts
        self._draws = Signal(self._draw)
        self._signals: dict[int, Signal] = {}
        self.copies: list[Formulation] = []
        self.refiners: list[Refiner] = []
        """Of all copies."""
        monies = []
        for number in range(self.count):
            costs, credits, squares = len(program.costs), len(program.credits), len(program.squares)
            self.copies.append(Formulation(case, program, lambda value, at=number: self._value(value, at)))  # type: ignore[misc]
            linear = [*program.costs[costs:], *(-credit for credit in program.credits[credits:])]
            monies.append(_Money(linear, program.squares[squares:]))
        program.owner = "dispatch.two_stage"
        self._price = self._highest_price()
        self.first_stage: dict[str, Expression] = {}
        self.redispatched_kw: list[Expression] = []
        moved = (Role.STORE, Role.CONVERTER)
        self._movable = {
            f"{hub}.{name}" for hub, name, device in devices_of(case.scenario) if device.role in moved
        }
        self._movable |= {f"{link.from_hub}.{name}" for name, link in case.scenario.links.items()}
        """What a hub moves off its set-point when it has to."""
        free = {*settings.recourse, *self._balancers()}
        controls = self.copies[0].controls
        for key in {f"{hub}.{name}": None for hub, name, _ in devices_of(case.scenario)} | controls:
            if key in controls and key not in free:
                self._commit(key, [copy.controls[key].setpoint_kw for copy in self.copies], monies)
            if key in self.copies[0].reactive:
                self._commit(f"{key}.reactive", [copy.reactive[key] for copy in self.copies], monies)
        for name in self.copies[0].squared_ratios:
            self._commit(
                f"gas.compressor.{name}", [copy.squared_ratios[name] for copy in self.copies], monies
            )
        supplies_c = [copy.heat.supply_c for copy in self.copies if copy.heat and copy.heat.choice]
        if supplies_c:
            self._commit("heat_network", supplies_c, monies)
        if settings.cvar_weight:
            self._add_cvar(settings, monies)

    def begin(self, window: Window) -> None:
        for refiner in self.refiners:
            refiner.begin(window)

    def prepare(self, lp: Relaxation) -> None:
        for refiner in self.refiners:
            refiner.prepare(lp)

    def revise(self, solved: Solved) -> bool:
        return sum(refiner.revise(solved) for refiner in self.refiners) > 0

    def report(self, solved: Solved, step: int) -> Record:
        """The columns' means, and the worst of each event."""
        merged = Record()
        for refiner in self.refiners:
            merged.merge(refiner.report(solved, step))
        worst = {event[:2]: event for event in sorted(merged.events, key=lambda event: event.amount)}
        means = {key: value / self.count for key, value in merged.values.items()}
        if "dispatch.gap" in means:  # each copy's part is a share of the money of all
            means["dispatch.gap"] = min(merged.values["dispatch.gap"], 1 - solved.solution.gap)
        return Record(means, list(worst.values()))

    def steer(self, solved: Solved, setpoints: Sequence[Setpoints]) -> None:
        for key, values in self._setpoints_kw(solved, len(setpoints)).items():
            for orders, power_kw in zip(setpoints, values.tolist(), strict=True):
                orders.power_kw[key] = power_kw
                if math.isnan(power_kw):
                    del orders.power_kw[key]
        for key in self.copies[0].reactive:
            for orders, kvar in zip(
                setpoints, solved.read(self.first_stage[f"{key}.reactive"]), strict=False
            ):
                orders.reactive_kvar[key] = float(kvar)
        for refiner in self.refiners:
            refiner.steer(solved, setpoints)

    def _setpoints_kw(self, solved: Solved, steps: int) -> dict[str, Array]:
        """NaN where none is sent."""
        controls = self.copies[0].controls
        found = {
            key: solved.read(shared, steps) for key, shared in self.first_stage.items() if key in controls
        }
        for key in [key for key in controls if key not in found]:
            own = [copy.controls[key] for copy in self.copies]
            planned_kw = np.array([solved.read(control.setpoint_kw, steps) for control in own])
            releases = [control.release_at_kw for control in own if control.release_at_kw is not None]
            if releases:  # a cap, which must not take from any scenario what that scenario uses
                most_kw = np.array([np.resize(evaluate(kw, solved.window), steps) for kw in releases]).max(
                    axis=0
                )
                cap_kw = planned_kw.max(axis=0)
                found[key] = np.where(cap_kw < most_kw - 1e-9, cap_kw, np.nan)
            else:
                found[key] = planned_kw.mean(axis=0)
        return found

    def _draw(self, window: Window) -> Forecast:
        scores = self._forecasts.paths(window.length, self.count, "scenarios", window.start)
        steps = slice(window.start, window.start + window.length)
        return self._forecasts.draws(window.start, steps, scores, window.state)

    def _value(self, value: Profile, number: int) -> Quantity:
        if not self._forecasts.is_uncertain(value):
            return self._signals.setdefault(id(value), Signal(lambda window: window.forecast(value)))
        every = self._signals.setdefault(
            id(value), Signal(lambda window: evaluate(self._draws, window)(value))
        )
        return apply(lambda draws: draws.mean(axis=0) if self.averaged else draws[number], every)

    def _balancers(self) -> Iterator[str]:
        """The devices that the plant moves as a matter of course, and so cannot commit."""
        supplied = {(hub, meter.carrier) for meter in self._case.meters for hub in meter.hubs}
        heat = self.copies[0].heat
        for hub, name, device in devices_of(self._case.scenario):
            if device.role is Role.FREE:
                yield f"{hub}.{name}"
            if any(self._forecasts.is_uncertain(getattr(device, key)) for key in device.varying()):
                for carrier in (carrier for carrier in device.carriers if (hub, carrier) not in supplied):
                    # What a hub on a heat network lacks, the network's sources make up.
                    hubs = heat.sources if heat and carrier == "heat" and hub in heat.hubs else [hub]
                    stores, converters = (
                        [
                            f"{own}.{key}"
                            for own in hubs
                            for key, other in self._case.scenario.hubs[own].devices.items()
                            if other.role is role and carrier in other.carriers
                        ]
                        for role in (Role.STORE, Role.CONVERTER)
                    )
                    yield from stores or converters

    def _highest_price(self) -> Quantity:
        """For a kWh, in any scenario and step."""
        program = self.program

        def highest(*slopes: Any) -> float:
            found = np.abs(np.concatenate([np.ravel(slope) for slope in (0.0, *slopes)]))
            return float(found[np.isfinite(found)].max()) / program.step_h or 1.0

        def slope(factor: Any, upper: Any) -> Any:
            return 2 * factor * np.where(np.isfinite(upper), upper, 0.0)

        squares = [apply(slope, factor, program.variables[index].upper) for index, factor in program.squares]
        return apply(highest, *total([*program.costs, *program.credits]).terms.values(), *squares)

    def _commit(self, key: str, setpoints: list[Expression], monies: list[_Money]) -> None:
        program = self.program
        first = Signal(lambda window: np.arange(window.length) < self.committed_steps)

        def bound(otherwise: float) -> Quantity:
            given = Signal(lambda window: np.resize(self.imposed_kw.get(key, otherwise), window.length))
            return apply(np.where, first, given, 0.0)

        self.first_stage[key] = shared = program.variable(lower=bound(-math.inf), upper=bound(math.inf))
        for setpoint, money in zip(setpoints, monies, strict=True):
            if key not in self._movable:
                up, down = program.last_resort(), program.last_resort()
            else:
                up, down = program.variable(), program.variable()
                self.redispatched_kw.append(up + down)
                charge = (up + down) * (self._price * _REDISPATCH)
                program.weigh(charge)
                money.linear.append(charge * program.step_h)
            program.require(setpoint.equals(shared + up - down), where=first)

    def _add_cvar(self, settings: TwoStage, monies: list[_Money]) -> None:
        """CVaR = min over v of v + mean of max(cost − v, 0) / (1 − level), after Rockafellar and Uryasev."""
        program, to_mean = self.program, settings.money_weight - 1
        at_end = apply(np.where, program.last_step, math.inf, 0.0)
        # Counted in kWh at the highest price, so that these columns are priced like all others.
        unit = self._price * (program.step_h / self.count)
        value_at_risk, excesses = program.variable(lower=-at_end, upper=at_end), []
        for money in monies:
            so_far = program.variable(lower=-math.inf)
            squares = [self._above_square(index) * factor for index, factor in money.squares]
            program.require(so_far.equals(so_far.earlier() + total([*money.linear, *squares])))
            excesses.append(program.variable(upper=at_end))
            program.require(so_far <= (value_at_risk + excesses[-1]) * unit, where=program.last_step)
        tail = max(self.count * (1 - settings.cvar_level), 1.0)
        program.weigh((value_at_risk + total(excesses) / tail) * (self._price * to_mean))

    def _above_square(self, index: int) -> Expression:
        """Held above a variable's square by a fixed ladder of tangents."""
        program = self.program
        power, held = Expression({Term(index, 0): 1.0}), program.variable()
        reach = apply(lambda upper: min(np.max(upper), _LARGEST_KW), program.variables[index].upper)
        for share in _TANGENTS.tolist():
            program.require(held >= power * (reach * (2 * share)) - (reach * share) ** 2)
        return held
