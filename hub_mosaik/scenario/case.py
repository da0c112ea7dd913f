"""A scenario that has been checked as a whole, with its series read: what everything else works from."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from hub_mosaik.errors import InputError, Problem, ScenarioError
from hub_mosaik.networks.grid import dead_buses, find_bus
from hub_mosaik.networks.grid_sources import Net
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.scenario.inputs import Inputs
from hub_mosaik.scenario.meters import meters_of
from hub_mosaik.scenario.model import Scenario, carriers_by_hub, devices_of
from hub_mosaik.scenario.references import Damaged, doubts, reference_mistakes


class Case:
    """Raises `ScenarioError` with every problem that the scenario has.

    Simulators that never look at the grid pass `check_grid=False`, and so never import pandapower.
    """

    def __init__(
        self, scenario: Scenario, *, check_grid: bool = True, damaged: Damaged = lambda _: False
    ) -> None:
        self.scenario = scenario
        self.timeline = scenario.time.timeline()
        problems = [Problem(*mistake) for mistake in reference_mistakes(scenario, damaged)]
        if not damaged(("time",)):
            self.inputs = Inputs(scenario, damaged)
            problems += self.inputs.problems
        if check_grid and scenario.grid is not None:
            problems += self._grid_problems()
        if problems or damaged(()):
            raise ScenarioError(problems)
        self.doubts = [*(Problem(*doubt) for doubt in doubts(scenario)), *self.inputs.doubts]
        self.carriers = carriers_by_hub(scenario)
        self.first_step = 0
        self._resumed_state: dict[str, Any] | None = None
        self.meters = meters_of(scenario)

    @cached_property
    def net(self) -> Net:
        """The grid, or None. Copy it before you change it."""
        return None if self.scenario.grid is None else self.scenario.grid.load()

    @cached_property
    def buses(self) -> dict[str, int]:
        """The grid's bus index, by hub."""
        hubs = {} if self.net is None else self.scenario.hubs
        return {name: find_bus(self.net, hub.bus) for name, hub in hubs.items() if hub.bus is not None}

    @cached_property
    def own_grid_kw(self) -> float:
        """Well above what the grid's own elements could take or give."""
        tables = ("load", "sgen", "gen", "storage", "shunt", "ward")
        own_mw = sum(float(self.net[table].filter(regex="^p.*_mw$").abs().sum().sum()) for table in tables)
        return 1000 * (2 * own_mw + 0.05 * float(self.net.trafo.sn_mva.sum()))

    def column_limits(self) -> Iterator[ColumnLimit]:
        if self.scenario.grid is not None:
            yield from self.scenario.grid.column_limits(self.net)
        yield from self.scenario.gas.column_limits()

    def resumed(self, step: int, state: dict[str, Any]) -> Case:
        """The same case, taken up at a step with the state that was measured before it."""
        case = copy.copy(self)
        case.first_step, case._resumed_state = step, state
        return case

    def initial_state(self) -> dict[str, Any]:
        """All that the plant carries from step to step, before `first_step`. JSON-able."""
        if self._resumed_state is not None:
            return dict(self._resumed_state)
        state = {f"{hub}.{name}": device.initial_state() for hub, name, device in devices_of(self.scenario)}
        for name, field in self.scenario.boreholes.items():
            state[f"borehole.{name}"] = field.initial_state()
        return state | {meter.key: {"peak_kw": 0.0} for meter in self.meters if meter.has_peak}

    def _grid_problems(self) -> Iterator[Problem]:
        try:
            dead = dead_buses(self.net)
        except InputError as error:
            yield Problem(("grid", *getattr(self.scenario.grid, "sources", ())), str(error))
            return
        for name, hub in self.scenario.hubs.items():
            try:
                if hub.bus is not None and find_bus(self.net, hub.bus) in dead:
                    raise InputError(f"bus {hub.bus!r} is out of service, or no slack reaches it")
            except InputError as error:
                yield Problem(("hubs", name, "bus"), str(error))
