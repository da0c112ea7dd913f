"""A case's networks, loaded on first use, and the place of each hub in them."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hub_mosaik.errors import InputError, KeyPath, Problem, RunError, hint
from hub_mosaik.networks.factors import Factors
from hub_mosaik.networks.gas.gas_flow import GasFlow, GasPhysics
from hub_mosaik.networks.gas.network import GasNode
from hub_mosaik.networks.gas.pandapipes_flow import PipeFlow, junction_names, kg_per_s_per_kw, load_pipe_net
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.networks.power.controllers import check_series, controllers_of, follows_series, series_reach
from hub_mosaik.networks.power.coverage import not_covered
from hub_mosaik.networks.power.grid import BRANCH_TABLES, dead_buses, find_element, unchecked_places
from hub_mosaik.networks.power.own_elements import OwnElements
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.series.simbench import SimbenchYear
from hub_mosaik.timeline import Timeline
from hub_mosaik.values import Array

if TYPE_CHECKING:
    from hub_mosaik.networks.opendss.flow import UnbalancedFlow
    from hub_mosaik.networks.power.power_flow import PowerFlow

_POWER_TABLES = (
    *("load", "sgen", "gen", "storage", "motor", "shunt", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen", "dcline", "load_dc"),
)


class CaseNetworks:
    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self._scenario, self._timeline = scenario, timeline

    @cached_property
    def _loaded(self) -> Net:
        return None if self._scenario.grid is None else self._scenario.grid.load()

    @property
    def own_elements(self) -> Factors:
        return self._own

    @cached_property
    def _own(self) -> OwnElements:
        if self._scenario.grid is None:
            raise ValueError("the scenario has no grid")
        return OwnElements(self._scenario.grid, self._loaded, SimbenchYear(self._timeline).lay_out)

    @property
    def net(self) -> Net:
        """The pandapower grid without its elements that vary, or None. Copy it before you change it."""
        return None if self._scenario.grid is None else self._own.net

    @cached_property
    def has_controllers(self) -> bool:
        """Whether the grid has a state, such as taps."""
        return self.net is not None and bool(controllers_of(self.net))

    @cached_property
    def follows_series(self) -> bool:
        """Whether its controllers do."""
        return self.net is not None and follows_series(self.net)

    def find_place(self, table: str, name: str) -> str:
        """A bus or branch, given by index or name, as its result columns begin."""
        if table not in (tables := ("bus", *BRANCH_TABLES)):
            raise InputError(f"the grid has no table '{table}'{hint(table, tables)}")
        return f"grid.{table}.{find_element(self.net, table, name)}"

    def hubs_at(self, place: str) -> dict[str, float]:
        """The share of each hub's power that is drawn at a place."""
        return {hub: 1.0 for hub, bus in self.buses.items() if place == f"grid.bus.{bus}"}

    @cached_property
    def buses(self) -> dict[str, Any]:
        """By hub, its key in a power flow's `position`: the bus's index."""
        hubs = {} if self._scenario.grid is None else self._scenario.hubs
        return {
            name: find_element(self.net, "bus", hub.bus) for name, hub in hubs.items() if hub.bus is not None
        }

    @cached_property
    def bus_positions(self) -> np.ndarray:
        """Of `buses`, in the grid's table."""
        return np.asarray(self.net.bus.index.get_indexer(list(self.buses.values())))

    @cached_property
    def pipe_net(self) -> Any:
        """The pandapipes network, or None."""
        return load_pipe_net(self._scenario.gas) if self._scenario.gas.sources else None

    @cached_property
    def _gas_names(self) -> dict[str, str]:
        """A gas node's name in the results, by each way to refer to it."""
        if self.pipe_net is None:
            return {name: name for name in self._scenario.gas.nodes}
        names = junction_names(self.pipe_net)
        own = self.pipe_net.junction.name
        by_index = dict(zip(map(str, own.index), names, strict=True))
        return by_index | {
            str(name): by_index[str(at)] for at, name in own.drop_duplicates(keep=False).items()
        }

    @cached_property
    def gas_nodes(self) -> dict[str, str]:
        """By hub."""
        hubs = self._scenario.hubs
        return {name: self._gas_names[hub.gas_node] for name, hub in hubs.items() if hub.gas_node is not None}

    @cached_property
    def gas_kg_per_s_per_kw(self) -> float:
        return kg_per_s_per_kw(self._scenario.gas, self.pipe_net)

    def open_gas(self) -> GasPhysics:
        if self.pipe_net is None:
            return GasFlow(self._scenario.gas, self._timeline.step_h)
        return self._open_pipe_net()

    def _open_pipe_net(self) -> PipeFlow:
        return PipeFlow(self._scenario.gas, self.pipe_net, self.gas_nodes.values())

    def open_grid(self) -> PowerFlow | UnbalancedFlow:
        """On a copy of its own."""
        from hub_mosaik.networks.power.power_flow import PowerFlow

        return PowerFlow(copy.deepcopy(self.net), self._own)

    @cached_property
    def unchecked(self) -> dict[str, list[str]]:
        """By kind of limit, the places at which no power flow of this grid checks it."""
        found: dict[str, list[str]] = {}
        for place, kind in () if self._scenario.grid is None else unchecked_places(self.net):
            found.setdefault(kind, []).append(place)
        return found

    def grid_limits(self) -> list[ColumnLimit]:
        """In the order of a power flow's outputs."""
        return [] if self._scenario.grid is None else list(self._scenario.grid.column_limits(self.net))

    def gas_limits(self) -> Iterator[ColumnLimit]:
        """Of the pipes, the compressors and the nodes: the order of a Weymouth state."""
        gas = self._scenario.gas
        for name, pipe in gas.pipes.items():
            yield ColumnLimit(f"gas.pipe.{name}.flow_kw", "flow", -pipe.max_kw, pipe.max_kw)
        for name in gas.compressors:
            yield ColumnLimit(f"gas.compressor.{name}.flow_kw", "flow", 0.0, math.inf)
        nodes = {self._gas_names[key]: node for key, node in gas.nodes.items()}
        for name in nodes if self.pipe_net is None else junction_names(self.pipe_net):
            node = nodes.get(name, GasNode())
            low_bar, high_bar = (
                getattr(node if key in node.model_fields_set else gas.limits, key)
                for key in ("min_pressure_bar", "max_pressure_bar")
            )
            yield ColumnLimit(f"gas.node.{name}.pressure_bar", "pressure", low_bar, high_bar)

    def most_own_kw(self, factors: Array) -> float:
        """Well above what the grid's own elements could take or give, with these factors by step."""
        net = self.net
        series_mw, series_scaling = series_reach(net)
        own_mw = series_mw * float(np.max([1.0, *net.load.scaling, *net.sgen.scaling])) + sum(
            float(net[t].filter(regex="^p.*_mw$").abs().sum(axis=1).mul(net[t].get("scaling", 1)).sum())
            for t in _POWER_TABLES
            if len(net[t])
        )
        own_mw += float((abs(self.own_elements.patterns_mva) @ np.abs(factors).max(axis=0)).sum())
        own_mw *= series_scaling
        return 1000 * (2 * own_mw + 0.05 * float(net.trafo.sn_mva.sum()))

    def problems(self, *, with_times: bool) -> Iterator[Problem]:
        if self._scenario.grid is not None:
            yield from self._grid_problems(with_times)
        if self._scenario.gas.sources:
            yield from self._pipe_net_problems()

    def _pipe_net_problems(self) -> Iterator[Problem]:
        gas = self._scenario.gas
        try:
            known = self._gas_names
            used: dict[KeyPath, str | None] = {("gas", "nodes", name): name for name in gas.nodes}
            used |= {("hubs", name, "gas_node"): hub.gas_node for name, hub in self._scenario.hubs.items()}
            unknown = {key: name for key, name in used.items() if name is not None and name not in known}
            for key, name in unknown.items():
                yield Problem(key, f"no one junction has the name or index '{name}'{hint(name, known)}")
            if unknown:
                return
            flow = self._open_pipe_net()
            for hub, node in self.gas_nodes.items():
                if not flow.supplied[flow.position[node]]:
                    message = f"junction '{node}' is out of service, or no external grid reaches it"
                    yield Problem(("hubs", hub, "gas_node"), message)
        except (InputError, RunError) as error:
            yield Problem(("gas", *gas.sources), str(error))

    def _grid_problems(self, with_times: bool) -> Iterator[Problem]:
        grid = self._scenario.grid
        source = ("grid", *getattr(grid, "sources", ()))
        try:
            net, dead = self._loaded, dead_buses(self._loaded)
        except InputError as error:
            yield Problem(source, str(error))
            return
        used = [(("hubs", name, "bus"), "bus", hub.bus) for name, hub in self._scenario.hubs.items()]
        used += [
            (("grid", f"{table}s", name), table, name)
            for table in ("load", "sgen")
            for name in getattr(grid, f"{table}s")
        ]
        sound = with_times
        for key, table, name in used:
            try:
                if name is not None and find_element(net, table, name) in dead and table == "bus":
                    raise InputError(f"bus {name!r} is out of service, or no slack reaches it")
            except InputError as error:
                sound = False
                yield Problem(key, str(error))
        if not sound:
            return
        try:
            _ = self.own_elements
        except InputError as error:
            yield Problem(("grid", "profiles") if getattr(grid, "profiles", False) else ("grid",), str(error))
            return
        if self._scenario.plan_step != self._timeline.step and follows_series(net):
            yield Problem(
                ("dispatch", "step"), "must be the plant's, since the grid's controllers follow series"
            )
        try:
            check_series(net, self._timeline.steps)
            if not_covered(net):  # then pandapower may refuse an element, an option or a controller
                flow = self.open_grid()
                flow.solve(np.zeros(len(flow.position), dtype=complex))
        except (InputError, RunError) as error:
            yield Problem(source, str(error))
