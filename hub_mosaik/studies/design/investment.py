"""Structure, sizes and operation as one program (Ha et al., 2018): the dispatcher's, once for each day."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hub_mosaik.algebra import Expression, Program, Quantity, Signal, Window, evaluate, total
from hub_mosaik.dispatch.constraints.ground_linearisation import ground_refiners
from hub_mosaik.dispatch.constraints.heat_linearisation import heat_refiners
from hub_mosaik.dispatch.constraints.shedding import network_refiners
from hub_mosaik.dispatch.constraints.tiers import tier_refiners
from hub_mosaik.dispatch.engine.optimiser import Optimiser, Refiner, Solved
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.settings import engine_settings
from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.messages import Node
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.design import DesignSpace, Option, key_of
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.scenario.meters import Meter, meters_of
from hub_mosaik.scenario.model import Scenario, parts_of
from hub_mosaik.studies.design.scaling import Block, Scale
from hub_mosaik.studies.variants import rebuilt

_HOURS_A_YEAR = 8760
_IDLE_KW = 1e-6


@dataclass(frozen=True)
class Evaluation:
    """A structure and its costs, over all the days that the weights stand for."""

    sizes: dict[str, float]
    """Of the options that are built; 1 where there is no size to choose."""
    operating: float
    emissions: float
    """Their cost, as the dispatcher weighs it against money."""
    unserved_kwh: float
    breach: float
    """Unserved demand, spills and broken limits, weighed as in dispatch. Zero if there are none."""
    gap: float
    refills: bool
    """Whether each day leaves the gas pipes as full as it should."""

    @property
    def feasible(self) -> bool:
        return not self.breach


def unit_size(scenario: Scenario, option: Option) -> float:
    """The size at which the scenario has the option's parts."""
    if option.size is None or option.size.key is None:
        return 1.0
    return float(getattr(parts_of(scenario)[option.parts[0]], option.size.key))


def years(days: Sequence[tuple[Case, float]]) -> float:
    return sum(weight * case.timeline.steps * case.timeline.step_h for case, weight in days) / _HOURS_A_YEAR


def _standing_charges(case: Case, meter: Meter) -> float:
    hourly = sum(case.inputs.array(supply.cost_per_h).sum() for supply in meter.supplies.values())
    fixed = sum(money.sum() for name in meter.supplies if (money := case.tariffs[name].fixed) is not None)
    return float(hourly * case.timeline.step_h + fixed)


class _Day(Formulation):
    """`scales` are by the key of the device or link."""

    def __init__(self, case: Case, program: Program, scales: Mapping[str, Scale], weight: float) -> None:
        self._scales = scales
        self.scaled_flows: dict[str, list[Expression]] = {}
        parts = program.costs, program.credits
        counts, squares = [len(part) for part in parts], len(program.squares)
        # A value that a device derives, such as the sun's course, is one object for all days.
        super().__init__(
            case, program, lambda value: Signal(lambda _: case.inputs.array(value)), foresight=True
        )
        for part, count in zip(parts, counts, strict=True):
            part[count:] = [money * weight for money in part[count:]]
        program.squares[squares:] = [(index, factor * weight) for index, factor in program.squares[squares:]]

    def most_taken_kw(self, node: Node) -> Quantity:
        """Unknown, while the sizes are."""
        return np.inf

    @contextmanager
    def _declaring(self, owner: str) -> Iterator[None]:
        with super()._declaring(owner):
            if owner not in self._scales:
                yield
                return
            block = Block(self.program)
            before = defaultdict(int, {node: len(flows) for node, flows in self.flows.items()})
            yield
            places = [
                (flows, at) for node, flows in self.flows.items() for at in range(before[node], len(flows))
            ]
            self.scaled_flows[owner] = block.scale(self._scales[owner], [flows[at] for flows, at in places])
            for (flows, at), flow in zip(places, self.scaled_flows[owner], strict=True):
                flows[at] = flow


class Investment:
    """`days` are equally long, and each has a weight. Of the options, those in `free` may be left out.

    Those in `sized` are built, at a size to be chosen. All other parts are taken as the days have them.
    """

    def __init__(
        self,
        days: Sequence[tuple[Case, float]],
        space: DesignSpace,
        free: Collection[str] = (),
        sized: Collection[str] = (),
    ) -> None:
        self._days, self._space = days, space
        self._case = days[0][0]
        self._program = program = Program(self._case.timeline.step_h)
        self._built: dict[str, Expression] = {}
        self._sizes: dict[str, Expression] = {}
        self._payments: list[Expression] = []
        scales: dict[str, Scale] = {}
        for name, option in space.options.items():
            if name in free or name in sized:
                program.owner = f"design.options.{name}"
                scale = self._declare_option(name, option, name in free)
                scales |= {".".join(key_of(part)): scale for part in option.parts}
        if free:
            for group in space.at_least_one:
                program.require(total(self._built.get(name, 1.0) for name in group) >= 1.0)
            for group in space.at_most_one:
                program.require(total(self._built.get(name, 1.0) for name in group) <= 1.0)
            self._spare_standing_charges()
        self._formulations = [_Day(case, program, scales, weight) for case, weight in days]

    def _declare_option(self, name: str, option: Option, free: bool) -> Scale:
        program = self._program
        share = self._space.annuity(option) * years(self._days) / self._case.timeline.steps / program.step_h
        built: Expression | float = 1.0
        if free:
            # Rounding up keeps the relaxed schedule possible.
            built = self._built[name] = self._constant(program.binary(round_up_from=0.0))
            self._pay(built * (option.investment * share))
        if option.size is None:
            return Scale(total([built]), 1.0, is_binary=True)
        size = self._sizes[name] = self._constant(program.variable(upper=option.size.max))
        program.require(size >= built * option.size.min)
        program.require(size <= built * option.size.max)
        self._pay(size * (option.size.investment * share))
        unit = unit_size(self._case.scenario, option)
        return Scale(size / unit, option.size.max / unit, is_binary=False)

    def _spare_standing_charges(self) -> None:
        """A meter that only options need costs nothing if none of them is built, as gas with no boiler."""
        program, options = self._program, self._space.options

        def meters_with(*built: str) -> set[str]:
            absent = {part: 0.0 for name in self._built if name not in built for part in options[name].parts}
            return {meter.key for meter in meters_of(rebuilt(self._case.scenario, absent))}

        money = {
            meter.key: sum(weight * _standing_charges(case, meter) for case, weight in self._days)
            for meter in self._case.meters
        }
        charged = {key for key in money if money[key] > 0}
        avoidable = charged and charged - meters_with()
        needs = {name: meters_with(name) for name in self._built} if avoidable else {}
        for key in sorted(avoidable):
            program.owner = key
            spared = program.variable("spared", upper=1.0)
            for name in (name for name in needs if key in needs[name]):
                program.require(spared + self._built[name] <= 1.0)
            program.pay(spared * (-money[key] / self._case.timeline.steps / program.step_h))

    def _constant(self, variable: Expression) -> Expression:
        self._program.require(variable.equals(variable.earlier()), where=self._program.step)
        return variable

    def _pay(self, money_per_h: Expression) -> None:
        self._program.pay(money_per_h)
        self._payments.append(money_per_h)

    def solve(self) -> Evaluation:
        steps, step_h = self._case.timeline.steps, self._program.step_h
        arrays = {
            id(profile): case.inputs.array(profile)
            for case, _ in self._days
            for _, profile in profiles_in(case.scenario)
        }
        state = replace(self._case.initial_state(), line_pack={})  # each day's pipes have their own start
        window = Window(0, steps, 0, lambda value: arrays[id(value)], state)
        refiners: list[Refiner] = []
        for day in self._formulations:
            refiners += [
                *ground_refiners(day, whole_run=True),
                *heat_refiners(day, steps, whole_run=True),
                *network_refiners(day, steps),
                *tier_refiners(day),
            ]
        self._refuse_unlimited(window)
        solved = Optimiser(self._program, steps, engine_settings(self._case.scenario), refiners).solve(window)

        point, numbers = solved.solution.point, solved.numbers
        values = point.values[: len(numbers.credit)]
        money, emissions = float(solved.money.sum()), -float(numbers.credit @ values)
        weights, unit = numbers.penalty / step_h, solved.relaxation.money_unit
        tie_breaks = float(np.where(weights > 1, 0.0, weights) @ values) * unit
        unserved_kwh = step_h * sum(
            weight * float(solved.read(total([*day.unserved.values(), *day.out_of_reach_kw])).sum())
            for day, (_, weight) in zip(self._formulations, self._days, strict=True)
        )
        misbooked = sum(
            weight * float(charge.misbooked(solved.read, window).sum())
            for day, (_, weight) in zip(self._formulations, self._days, strict=True)
            for charge in day.charges
        )
        ends = [one.report(solved, steps - 1) for one in refiners if self._case.scenario.gas.has_line_pack]
        penalties = point.objective - money - emissions - tie_breaks
        breach = penalties / (unit * solved.relaxation.penalty_unit)  # the units differ between structures
        return Evaluation(
            self._chosen(solved),
            money + misbooked - float(solved.read(total(self._payments)).sum()) * step_h,
            emissions + 0.0,
            round(unserved_kwh, 6) + 0.0,
            breach if penalties > unit + 1e-6 * abs(money) else 0.0,
            solved.solution.gap,
            all(event.kind != "line_pack" for record in ends for event in record.events),
        )

    def _refuse_unlimited(self, window: Window) -> None:
        """Without a maximum, there is no bound for a scale of zero to close."""
        variables, problems = self._program.variables, {}
        for day in self._formulations:
            for owner, flows in day.scaled_flows.items():
                used = [variables[term.variable] for flow in flows for term in flow.terms]
                if any(np.isinf(evaluate(end, window)).any() for v in used for end in (v.lower, v.upper)):
                    message = "needs a maximum power, since `design` is to choose or size it"
                    problems[owner] = Problem(tuple(owner.split(".")), message)
        if problems:
            raise ScenarioError(problems.values())

    def _chosen(self, solved: Solved) -> dict[str, float]:
        sizes = {name: 1.0 for name, built in self._built.items() if solved.read(built, 1).item() > 0.5}
        for name, size in self._sizes.items():
            if name in sizes or name not in self._built:
                sizes[name] = round(max(solved.read(size, 1).item(), 0.0), 9)
        # An option that costs nothing may be chosen and then never used.
        certain = self._space.options.keys() - self._built.keys()
        for name in reversed(self._built):
            rest = {*sizes, *certain} - {name}
            if name in sizes and self._is_idle(name, solved) and self._space.allows(rest):
                del sizes[name]
        return sizes

    def _is_idle(self, name: str, solved: Solved) -> bool:
        parts, hubs = self._space.options[name].parts, self._case.scenario.hubs
        if any(f"{hub}.{device}" in parts for hub in hubs for device in hubs[hub].max_apparent_kva):
            return False  # it may be there for its reactive power
        owners = [".".join(key_of(part)) for part in parts]
        flows = [flow for day in self._formulations for owner in owners for flow in day.scaled_flows[owner]]
        return bool(flows) and all(np.abs(solved.read(flow)).max() < _IDLE_KW for flow in flows)
