"""A scenario that has been checked as a whole, with its series read: what everything else works from."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from hub_mosaik.errors import Problem, ScenarioError, hint
from hub_mosaik.messages import GroundState, Measurements
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.scenario.charges import Tariff
from hub_mosaik.scenario.checks import doubts, reference_mistakes
from hub_mosaik.scenario.device_checks import device_doubts
from hub_mosaik.scenario.heat import CaseHeat
from hub_mosaik.scenario.inputs import Inputs, sources_of
from hub_mosaik.scenario.meters import Meter, meters_of
from hub_mosaik.scenario.model import Scenario, built_devices_of, carriers_by_hub
from hub_mosaik.scenario.timetables import Timetables
from hub_mosaik.scenario.unbalanced import networks_of
from hub_mosaik.spec import Damaged
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Published

_PRICES = "buy_price", "buy_price_per_m3", "sell_price"
_FAR = 1e6


class Case:
    """Raises `ScenarioError` with every problem that the scenario has.

    Simulators that never look at the grid pass `check_grid=False`, and so never import pandapower.
    """

    def __init__(
        self, scenario: Scenario, *, check_grid: bool = True, damaged: Damaged = lambda _: False
    ) -> None:
        self.scenario = self.written = scenario
        """`written` still has the templates of `populate`, where `scenario` has their hubs."""
        self.homes: dict[str, list[str]] = {}
        """The names of those hubs, by template."""
        self.timeline = scenario.time.timeline()
        problems = [Problem(*mistake) for mistake in reference_mistakes(scenario, damaged)]
        self.heat: CaseHeat | None = None
        if not damaged(("time",)):
            self.inputs = Inputs(scenario, damaged)
            self.timetables = Timetables(scenario)
            problems += self.inputs.problems + self.timetables.problems
            self.tariffs = {name: Tariff(name, one, self.timeline) for name, one in scenario.supplies.items()}
            problems += [Problem(*found) for tariff in self.tariffs.values() for found in tariff.mistakes()]
            if scenario.heat_network is not None and not damaged(("heat_network",)):
                self.heat = CaseHeat(scenario, scenario.heat_network, self.inputs)
                problems += self.heat.problems(damaged)
        self.networks = networks_of(scenario, self.timeline)
        if check_grid:
            problems += self.networks.problems(with_times=not damaged(("time",)))
        if problems or damaged(()):
            raise ScenarioError(problems)
        self.doubts = [*(Problem(*doubt) for doubt in doubts(scenario)), *self.inputs.doubts]
        self.doubts += [*self.timetables.doubts, *(self.heat.doubts() if self.heat else ())]
        self.doubts += [Problem(*doubt) for doubt in device_doubts(scenario, self.inputs.array)]
        self.carriers = carriers_by_hub(scenario)
        self.first_step = 0
        self._finer: Case | None = None
        self.external: frozenset[str] = frozenset()
        """What other simulators stand in for, as `<hub>.<device>` or `borehole.<name>`."""
        self._resumed_state: Measurements | None = None
        self.meters = meters_of(scenario)

    @property
    def of_plant(self) -> Case:
        """Itself, unless it is a dispatcher's copy with longer steps."""
        return self._finer or self

    @cached_property
    def own_grid_kw(self) -> float:
        return self.networks.most_own_kw(
            self.networks.own_elements.factors(self.inputs.array, slice(0, self.timeline.steps))
        )

    @cached_property
    def sold_dearer(self) -> set[str]:
        """The carriers for which selling may earn more than buying costs."""
        meters = {meter.carrier: meter for meter in self.meters}
        return {carrier for carrier, meter in meters.items() if self._may_sell_dearer(meter)}

    def _may_sell_dearer(self, meter: Meter) -> bool:
        """Values that are published count at their extremes, or the program's form would betray them."""
        inputs = self.inputs
        prices = (getattr(supply, key) for supply in meter.supplies.values() for key in _PRICES)
        published = {
            id(source): source.allowed
            for price in prices
            for source in sources_of(price, self.scenario)
            if isinstance(source.forecast, Published)
        }

        def sells_dearer(extremes: dict[int, float]) -> bool:
            arrays = {key: one.clip(inputs.array(extremes.get(key, 1.0))) for key, one in published.items()}
            return bool(np.any(meter.sells_dearer(inputs.replaced(arrays).array)))

        if not published:
            return bool(np.any(meter.sells_dearer(inputs.array)))
        return any(sells_dearer({key: extreme}) for key in published for extreme in (-_FAR, _FAR))

    def own_factors(self, step: int) -> np.ndarray:
        """Of those of the grid's own elements that vary."""
        own = self.networks.own_elements
        if not own.patterns_mva.shape[1]:
            return np.zeros(0)
        return np.asarray(own.factors(self.inputs.at(step), slice(step, step + 1))[0])

    def column_limits(self) -> list[ColumnLimit]:
        heat = self.heat.limits() if self.heat else ()
        return [*self.networks.grid_limits(), *self.networks.gas_limits(), *heat]

    def resumed(self, step: int, state: Measurements) -> Case:
        """The same case, taken up at a step with the state that was measured before it."""
        case = copy.copy(self)
        case.first_step, case._resumed_state = step, state
        return case

    def with_external(self, names: Iterable[str]) -> Case:
        """Raises `ScenarioError` for what cannot be another simulator's."""
        scenario, case = self.scenario, copy.copy(self)
        case.external = frozenset(names)
        known = [f"{hub}.{name}" for hub in scenario.hubs for name in scenario.hubs[hub].devices]
        known += [f"borehole.{name}" for name in scenario.boreholes]
        problems = [
            Problem(("external",), f"there is no device or borehole '{name}'{hint(name, known)}")
            for name in sorted(case.external.difference(known))
        ]
        problems += [
            Problem(("dispatch", "absorb", carrier, name), "is external, so its hub cannot move it")
            for carrier, shares in scenario.dispatch.absorb.items()
            for name in case.external.intersection(shares)
        ]
        if problems:
            raise ScenarioError(problems)
        return case

    def on_timeline(self, timeline: Timeline) -> Case:
        """A copy for a dispatcher with other steps than the plant's. Its inputs are still the plant's."""
        case = copy.copy(self)
        case.timeline, case._finer = timeline, self.of_plant
        return case

    def on_plan_steps(self) -> Case:
        """The dispatcher's copy, whose step is `dispatch.step` and whose values are means over that."""
        scenario = self.scenario
        if scenario.plan_step == self.timeline.step:
            return self
        time = scenario.time.model_copy(update={"step": scenario.plan_step})
        case = self.on_timeline(time.timeline()).with_sections(time=time)
        case.inputs = self.inputs.coarsened(case.timeline)
        case.networks = networks_of(case.scenario, case.timeline)
        case.first_step //= self.timeline.steps_in(scenario.plan_step)
        return case

    def with_sections(self, **sections: object) -> Case:
        """A copy with these parts of the scenario replaced. Nothing is checked or read anew."""
        case = copy.copy(self)
        case.scenario = self.scenario.model_copy(update=sections)
        return case

    def initial_state(self) -> Measurements:
        """The plant's, before `first_step`."""
        return self._resumed_state or Measurements(
            {
                f"{hub}.{name}": device.initial_state()
                for hub, name, device in built_devices_of(self.scenario)
            },
            {name: GroundState(field.initial_c) for name, field in self.scenario.boreholes.items()},
            self.registers_of(self.meters),
        )

    def registers_of(self, meters: Iterable[Meter], state: Measurements | None = None) -> dict[str, float]:
        """Those of some meters: in a state, or else at the run's start."""
        found: dict[str, float] = {}
        for meter in meters:
            for charge in (charge for name in meter.supplies for charge in self.tariffs[name].charges):
                reading = charge.initial if state is None else charge.read(meter.key, state.registers)
                found |= charge.written(meter.key, reading)
        return found
