"""A scenario as one program: devices, links, balances and meters."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, Signal, Window, apply, evaluate, total
from hub_mosaik.algebra.expression import add_up
from hub_mosaik.devices.parts.timed import TimedDevice
from hub_mosaik.devices.parts.timetable import Ahead
from hub_mosaik.dispatch.model.borehole_field import FieldModel, model_fields
from hub_mosaik.dispatch.model.charges import PlannedCharge
from hub_mosaik.dispatch.model.couplings import Couplings
from hub_mosaik.dispatch.model.day_ahead import by_step, decide_as_published
from hub_mosaik.dispatch.model.heat.network import HeatModel
from hub_mosaik.dispatch.model.meters import Hull, declare_meter
from hub_mosaik.messages import Node
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.meters import Meter
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.values import Array, Named, Profile, Varying

_POLYGON_SIDES = 24
_AFTER_DEMAND = 0.99
"""In a shortage, a hub cuts a car's charging before it sheds demand."""

StateKey: TypeAlias = tuple[str, int]
"""A state variable's owner, and its place among those of that owner: the same at any length of step."""


@dataclass(frozen=True)
class Control:
    setpoint_kw: Expression
    release_at_kw: Quantity | None


class Formulation:
    """Builds `program`, and keeps the expressions that are read from its solution."""

    def __init__(
        self,
        case: Case,
        program: Program | None = None,
        forecast: Callable[[Profile], Quantity] | None = None,
        *,
        foresight: bool = False,
    ) -> None:
        """Several formulations may share a `program`, each with a `forecast` of its own.

        With `foresight`, it knows even the sessions that are known only on arrival.
        """
        self.case = case
        self._foresight = foresight or (hasattr(case, "inputs") and case.inputs.foreseen)
        self.program = program = program or Program(case.timeline.step_h)
        self._forecast = forecast or (lambda value: Signal(lambda window: window.forecast(value)))
        self.metered: dict[Meter, Expression] = {}
        """The net purchase at each meter."""
        self.network_takes: dict[str, Expression] = {}
        """By carrier, what a network adds to its meter. Cuts from its physics pin this down."""
        self.reactive: dict[str, Expression] = {}
        """kvar into the hub, by `<hub>.<device>`."""
        self.squared_ratios: dict[str, Expression] = {}
        self.balances: dict[Node, int] = {}
        """Positions in the program's relations."""
        self.unserved: dict[Node, Expression] = {}
        self.out_of_reach_kw: list[Quantity] = []
        """Demand that goes unserved whatever the plan does."""
        self._shortfalls: defaultdict[Node, list[Expression]] = defaultdict(list)
        self._surprises_s: list[int] = []
        self.spilled: dict[Node, Expression] = {}
        self.controls: dict[str, Control] = {}
        self.flows: defaultdict[Node, list[Expression | Quantity]] = defaultdict(list)
        self.sheddable: defaultdict[Node, list[Quantity]] = defaultdict(list)
        self.exchange: dict[Node, Expression] = {}
        self.charges: list[PlannedCharge] = []
        self.hulls: dict[Node, Hull] = {}
        self.prices_asked: list[Node] = []
        """The balances whose price after the window some device wants to know."""
        self.price_after: Callable[[Window, Node], float] = lambda *_: 0.0
        """The outlook sets it."""
        self._declared_from = len(program.variables), len(program.relations), len(program.end_credits)
        self._most_taken = cache(self._find_most_taken)
        self._most_in_kw: dict[Meter, Quantity] = {}
        self.fields = model_fields(case, program)
        self._forecasts: dict[object, Quantity] = {}
        self.heat = None
        if case.heat is not None and case.heat.hubs:
            self.heat = HeatModel(case, case.heat, program, self.forecast, fine=hasattr(case, "inputs"))
        self.followers = {
            f"{hub}.{name}" for hub, name, d in devices_of(case.scenario) if d.follows_heat_network
        }
        # Of two equal shortages take the later one, since a hub serves what it can at once.
        self._urgency = 1 + 1e-3 / (1 + program.step)
        self.couplings = Couplings(program)
        for hub, name, device in devices_of(case.scenario):
            with self._declaring(f"hubs.{hub}.devices.{name}"):
                before = len(self.flows[hub, "electricity"])
                device.constrain(program, _HubView(self, hub, name))
                self.couplings.declare(hub, name, device, _HubView(self, hub, name))
                if apparent_kva := case.scenario.hubs[hub].max_apparent_kva.get(name):
                    self._add_reactive(
                        f"{hub}.{name}", total(self.flows[hub, "electricity"][before:]), apparent_kva
                    )
        self.couplings.tie(self.flows)
        for name, compressor in case.scenario.gas.compressors.items():
            program.owner = f"gas.compressors.{name}"
            self.squared_ratios[name] = program.variable(
                "squared_ratio", lower=compressor.min_ratio**2, upper=compressor.max_ratio**2
            )
            program.penalise(self.squared_ratios[name], Penalty.TIE_BREAK)
        for name, link in case.scenario.links.items():
            with self._declaring(f"links.{name}"):
                link.constrain(program, *(_HubView(self, hub, name) for hub in (link.from_hub, link.to_hub)))
        for field in self.fields.values():
            field.finish()
        if self.heat is not None:
            self._add_heat_network(self.heat)
        for meter in case.meters:
            self._add_meter(meter)
        for hub, carriers in case.carriers.items():
            program.owner = f"hubs.{hub}"
            for carrier in carriers:
                self._add_balance((hub, carrier))
        self.size = len(program.variables) - self._declared_from[0]
        """Its own variables."""
        self.states = self._find_states()
        """The variables that carry something from step to step, unless their device values that itself."""
        timed = {"hubs.{}.devices.{}".format(*key.split(".")) for key in case.timetables.expected}
        own = enumerate(program.variables[self._declared_from[0] :], self._declared_from[0])
        self.watched = sorted({*self.states.values(), *(at for at, v in own if v.carry and v.owner in timed)})
        """The variables in which the plant must follow a plan, for that to be kept."""
        self._surprises_s.sort()

    def _find_states(self) -> dict[StateKey, int]:
        program, (first, first_relation, first_credit) = self.program, self._declared_from
        relations, credits = program.relations[first_relation:], program.end_credits[first_credit:]
        remembered = {term.variable for entry in relations for term in entry.expression.terms if term.lag}
        valued = {term.variable for credit in credits for term in credit.terms}
        states, counts = {}, Counter[str]()
        for index, variable in enumerate(program.variables[first:], first):
            if variable.carry is not None:
                counts[variable.owner] += 1
                if index in remembered and index not in valued:
                    states[variable.owner, counts[variable.owner]] = index
        return states

    def marginal_prices(self, duals: Array, values: Array) -> Array:
        """By balance, from the duals by relation and the values by variable. Further axes are kept."""
        balances, hulled, relations, shares = self._price_positions
        prices: Array = duals[balances]
        prices[hulled] -= duals[relations] * values[shares]
        return prices

    @cached_property
    def _price_positions(self) -> list[np.ndarray]:
        hulled = [
            (at, hull.relation, hull.selling.variable)
            for at, node in enumerate(self.balances)
            if (hull := self.hulls.get(node))
        ]
        return [np.array(list(self.balances.values()), int), *np.array(hulled, int).reshape(-1, 3).T]

    def day_ahead(self, decide: Callable[[Array], Array]) -> Quantity:
        return decide_as_published(self.case, decide)

    @cached_property
    def edges_s(self) -> NDArray[np.int64]:
        """Of the program's steps, in seconds since 1970."""
        return self.case.timeline.edges_s

    def timetable(self, hub: str, name: str) -> Quantity:
        timetable = self.case.timetables.expected[f"{hub}.{name}"]
        device = cast(TimedDevice, self.case.scenario.hubs[hub].devices[name])
        foreseen = self._foresight or device.known == "beforehand"
        if not foreseen:
            self._surprises_s += [span.start_s for span in timetable.spans]

        def ahead(window: Window) -> Ahead:
            edges_s = self.edges_s[window.start : window.start + window.length + 1]
            start_s = edges_s.item(0)
            spans = timetable.between(start_s, edges_s.item(-1) if foreseen else start_s + 1)
            return Ahead(edges_s - start_s, spans)

        return Signal(ahead)

    def hears_of_arrival(self, planned_at: int, step: int) -> bool:
        """Whether a session or window is known at a step's start that was not at an earlier one's."""
        before, now = (bisect_right(self._surprises_s, self.edges_s[at]) for at in (planned_at, step))
        return now > before

    def add_shortfall(self, node: Node, power_kw: Expression) -> None:
        self._shortfalls[node].append(chosen_kw := Expression(power_kw.terms))
        self.out_of_reach_kw.append(power_kw.constant)
        self.program.penalise(chosen_kw * (self._urgency * _AFTER_DEMAND), Penalty.UNSERVED)

    def most_taken_kw(self, node: Node) -> Quantity:
        """It can be asked for while devices are still to come."""
        return Signal(lambda window: evaluate(self._most_taken(node), window))

    def _find_most_taken(self, node: Node) -> Quantity:
        most_kw = self.program.highest(-total(self.flows[node]))
        if meter := next((m for m in self.metered if m.carrier == node[1] and node[0] in m.hubs), None):
            sales = [
                self.forecast(s.max_sell_kw) for s in meter.supplies.values() if s.sell_price is not None
            ]
            others_kw = self._most_in_kw[meter] if len(meter.hubs) > 1 else 0.0
            beyond_kw = math.inf if meter.with_network else add_up([*sales, others_kw])
            most_kw = most_kw + apply(np.minimum, self._exchange_limits_kw(node)[1], beyond_kw)
        elif node[1] == "heat" and self.heat is not None and node[0] in self.heat.sources:
            most_kw = most_kw + self._exchange_limits_kw(node)[1]
        return most_kw * 1.001  # so that it never binds, and distorts no marginal price

    @contextmanager
    def _declaring(self, owner: str) -> Iterator[None]:
        """Around each device and link, so that a subclass can rewrite what it declares."""
        self.program.owner = owner
        yield

    def forecast(self, value: Varying) -> Quantity:
        if not isinstance(value, Profile):
            return cast(float, value)
        # Hubs that name the same series share one signal, and with it all that is worked out from that.
        key: object = id(value)
        if isinstance(value, Named) and value.forecast is None and value.turbine is None:
            key = value.series, value.scale, value.offset, value.allowed
        if key not in self._forecasts:
            self._forecasts[key] = self._forecast(value)
        return self._forecasts[key]

    def _add_reactive(self, key: str, power: Expression, apparent_kva: float) -> None:
        """P² + Q² ≤ S², as a polygon inside the circle with corners on both axes."""
        program = self.program
        reactive = self.reactive[key] = program.variable("reactive", lower=-apparent_kva, upper=apparent_kva)
        size = program.variable("reactive_size")
        program.require(size >= reactive)
        program.require(size >= -reactive)
        program.penalise(size, Penalty.TIE_BREAK)
        over = program.last_resort()  # for an output that cannot be turned down
        for side in range(_POLYGON_SIDES // 2):
            angle = (2 * side + 1) * math.pi / _POLYGON_SIDES
            reach = power * math.cos(angle) + size * math.sin(angle)
            program.require(reach - over <= apparent_kva * math.cos(math.pi / _POLYGON_SIDES))

    def _exchange_limits_kw(self, node: Node) -> tuple[Quantity, Quantity]:
        """On the import, and on the export."""
        hub = self.case.scenario.hubs[node[0]]
        import_kw, export_kw = (
            limits.get(node[1], math.inf) for limits in (hub.max_import_kw, hub.max_export_kw)
        )
        return self.forecast(import_kw), self.forecast(export_kw)

    def _add_heat_network(self, heat: HeatModel) -> None:
        self.program.owner = "heat_network"
        for hub in heat.hubs:
            import_kw, export_kw = self._exchange_limits_kw((hub, "heat"))
            lower = -export_kw if hub in heat.sources else 0.0
            self.exchange[hub, "heat"] = self.program.variable(
                f"{hub}.exchange", lower=lower, upper=import_kw
            )
        surplus_kw = [total(self.flows[hub, "heat"]) for hub in heat.hubs]
        heat.finish({hub: self.exchange[hub, "heat"] for hub in heat.hubs}, surplus_kw)
        if heat.pump_hub is not None and heat.pump_kw is not None:
            self.flows[heat.pump_hub, "electricity"].append(-heat.pump_kw)
            self.sheddable[heat.pump_hub, "electricity"].append(heat.expected.pump_kw)

    def _add_meter(self, meter: Meter) -> None:
        program = self.program
        program.owner = f"supplies.{next(iter(meter.supplies))}"
        most_in, most_out = [], []
        for hub_name in meter.hubs:
            import_kw, export_kw = self._exchange_limits_kw(node := (hub_name, meter.carrier))
            self.exchange[node] = program.variable(f"{hub_name}.exchange", lower=-export_kw, upper=import_kw)
            surplus = total(self.flows[node])
            most_in.append(apply(np.minimum, import_kw, program.highest(-surplus)))
            most_out.append(apply(np.minimum, export_kw, program.highest(surplus)))
        most_kw = add_up(most_in), add_up(most_out)
        self._most_in_kw[meter] = add_up(apply(np.maximum, most, 0.0) for most in most_in)
        declared = program.size
        used = total(self.exchange[hub, meter.carrier] for hub in meter.hubs)
        if meter.with_network:
            self.network_takes[meter.carrier] = taken = program.variable("network", lower=-math.inf)
            used += taken
            spare_kw = self.case.own_grid_kw if meter.at_slack else 0.0
            most_kw = 2 * most_kw[0] + spare_kw, most_kw[1] + spare_kw
        hull = None
        if len(meter.hubs) == 1 and not meter.with_network and meter.carrier in self.case.sold_dearer:
            hull = self.hulls[node] = Hull(surplus)
        self.metered[meter] = declare_meter(
            program, meter, self.forecast, self.case, most_kw, self.charges, hull
        )
        program.require(used.equals(self.metered[meter]))
        if len(meter.hubs) > 1:
            program.share_since(declared)

    def _add_balance(self, node: Node) -> None:
        program = self.program
        spilled = self.spilled[node] = program.variable(f"spilled_{node[1]}")
        program.penalise(spilled, Penalty.SPILL)
        parts = [*self.flows[node], self.exchange.get(node, 0.0), -spilled]
        if node in self.sheddable:
            # Bounded by the demand, or a shortage would be a source of energy.
            unserved = self.unserved[node] = program.variable(
                f"unserved_{node[1]}", upper=add_up(self.sheddable[node])
            )
            program.penalise(unserved * self._urgency, Penalty.UNSERVED)
            parts.append(unserved)
        if node in self._shortfalls:
            self.unserved[node] = total([self.unserved.get(node, 0.0), *self._shortfalls[node]])
        self.balances[node] = len(program.relations)
        program.require(total(parts).equals(0.0))


class _HubView:
    """One device's or link's `HubModel`."""

    def __init__(self, formulation: Formulation, hub: str, name: str) -> None:
        self._formulation, self._hub, self._key = formulation, hub, f"{hub}.{name}"
        self.value: Callable[[Varying], Quantity] = formulation.forecast

    def wall_c(self, borehole: str) -> Quantity:
        return self.ground(borehole).wall_c

    @property
    def network_supply_c(self) -> Quantity:
        return cast(HeatModel, self._formulation.heat).expected.supply_c

    def ground(self, borehole: str) -> FieldModel:
        return self._formulation.fields[borehole]

    def state(self, key: str, default: float | None = None) -> Quantity:
        def measure(window: Window) -> float:
            state = window.state.devices[self._key]
            return state[key] if default is None else state.get(key, default)

        return Signal(measure)

    def worth(self, carrier: str) -> Quantity:
        self._formulation.prices_asked.append(node := (self._hub, carrier))
        return Signal(lambda window: self._formulation.price_after(window, node))

    def most_taken_kw(self, carrier: str) -> Quantity:
        return self._formulation.most_taken_kw((self._hub, carrier))

    def new_day(self) -> Quantity:
        return by_step(self._formulation.case.timeline.period_starts("day"))

    def day_ahead(self, decide: Callable[[Array], Array]) -> Quantity:
        return self._formulation.day_ahead(decide)

    def timetable(self) -> Quantity:
        return self._formulation.timetable(*self._key.split("."))

    def falls_short(self, carrier: str, power_kw: Expression) -> None:
        self._formulation.add_shortfall((self._hub, carrier), power_kw)

    def inject(self, carrier: str, power_kw: Expression | Quantity) -> None:
        if carrier not in self._formulation.case.carriers[self._hub]:
            raise ValueError(f"{self._key} injects '{carrier}', which is not among its `carriers`")
        flows = self._formulation.flows[self._hub, carrier]
        self._formulation.couplings.positions[self._key, carrier].append(len(flows))
        if self._key in self._formulation.followers and carrier != "heat":
            power_kw = cast(HeatModel, self._formulation.heat).follow(total([power_kw]))
        flows.append(power_kw)

    def may_go_unserved(self, carrier: str, power_kw: Quantity) -> None:
        self._formulation.sheddable[self._hub, carrier].append(power_kw)

    def control(self, setpoint_kw: Expression, *, release_at_kw: Quantity | None = None) -> None:
        self._formulation.controls[self._key] = Control(setpoint_kw, release_at_kw)
