"""A pandapipes gas network. pandapipes itself solves it; it is an extra, and imported on first use."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hub_mosaik.errors import InputError, RunError, hint
from hub_mosaik.events import Event, Record
from hub_mosaik.messages import LinePackState
from hub_mosaik.networks.gas.gas_flow import columns
from hub_mosaik.networks.gas.network import Gas
from hub_mosaik.networks.gas.weymouth import Weymouth
from hub_mosaik.networks.power.controllers import controllers_of
from hub_mosaik.networks.vetting import load_json
from hub_mosaik.textfile import read_text
from hub_mosaik.values import Array

ATMOSPHERE_BAR = 1.01325
_SHORT_BRANCHES = ("pump", "compressor", "press_control")
_TRICKLES_KG_PER_S = (0.0, 1e-9, 1e-7, 1e-5)


def load_pipe_net(gas: Gas) -> Any:
    """A private copy of the network."""
    try:
        import pandapipes
        import pandapipes.networks
    except ImportError as error:
        raise InputError("this needs pandapipes: install hub-mosaik's `pandapipes` extra") from error
    if gas.network is not None:
        members = inspect.getmembers(pandapipes.networks, inspect.isfunction)
        builders = {name: function for name, function in members if "gas" in name.split("_")}
        if gas.network not in builders:
            raise InputError(
                f"pandapipes.networks has no gas network '{gas.network}'{hint(gas.network, builders)}"
            )
        net = builders[gas.network]()
    elif gas.file is None and not isinstance(gas.net, str):
        net = copy.deepcopy(gas.net)
    else:
        text, name = (gas.net, "net") if gas.file is None else (read_text(gas.file), gas.file.name)
        net = load_json(text, name, ("pandapower", "pandapipes"))
    if not isinstance(net, pandapipes.pandapipesNet) or not getattr(net.get("fluid"), "is_gas", False):
        raise InputError("this is no pandapipes network with a gas as its fluid")
    if "ext_grid" not in net or not net.ext_grid.in_service.any():
        raise InputError("the network has no external grid in service")
    if "controller" in net and controllers_of(net):
        raise InputError("the controllers of a gas network are not run; take them out of service")
    return net


def kg_per_s_per_kw(gas: Gas, net: Any) -> float:
    """`net` is None for a Weymouth network."""
    stated = None if net is None else _stated_kwh_per_kg(gas, net)
    return 1 / (3600 * (stated or gas.heating_value_kwh_per_kg))


def _stated_kwh_per_kg(gas: Gas, net: Any) -> float | None:
    """The scenario's heating value, else the lower one of the fluid."""
    if "heating_value_kwh_per_kg" in gas.model_fields_set:
        return gas.heating_value_kwh_per_kg
    return float(np.ravel(net.fluid.get_property("lhv"))[0]) if "lhv" in net.fluid.all_properties else None


def junction_names(net: Any) -> list[str]:
    """Their own names if each has one that no other has, and else their indices."""
    names = net.junction.name.tolist()
    usable = all(isinstance(name, str) and name and "." not in name for name in names)
    return names if usable and len(set(names)) == len(names) else [str(index) for index in net.junction.index]


class PipeFlow:
    """Pressures are pandapipes' gauge pressures plus one standard atmosphere."""

    def __init__(self, gas: Gas, net: Any, hub_nodes: Iterable[str]) -> None:
        self._net = copy.deepcopy(net)
        self._kg_per_s_per_kw = kg_per_s_per_kw(gas, net)
        detail = (
            f"its fluid '{net.fluid.name}' has no heating value, so {gas.heating_value_kwh_per_kg:g} kWh/kg "
            "is assumed; give `heating_value_kwh_per_kg`"
        )
        self._notes = [] if _stated_kwh_per_kg(gas, net) else [Event("note", "gas", 0.0, "", detail)]
        self.position = {name: position for position, name in enumerate(junction_names(net))}
        self.pipes = [str(index) for index in net.pipe.index] if "pipe" in net else []
        self.state: LinePackState = {}
        self._hub_nodes = {self.position[node] for node in hub_nodes}
        self._sinks: dict[int, int] = {}

    @cached_property
    def supplied(self) -> np.ndarray:
        """By junction. pandapipes finds this before it iterates, so it need not converge."""
        self._pipeflow(np.zeros(len(self.position)), iterations=1)
        reached = self._net["_lookups"]["node_active_hydraulics"][: len(self.position)]
        return np.asarray(reached & self._net.junction.in_service.to_numpy(bool))

    def pressures_bar(self, demand_kw: Array) -> Array:
        """NaN throughout where pandapipes finds no solution, or one with a negative absolute pressure."""
        drawn_kg_per_s = demand_kw * self._kg_per_s_per_kw
        idle = np.isin(np.arange(len(demand_kw)), list(self._hub_nodes or self.position.values()))
        idle &= np.abs(drawn_kg_per_s) < _TRICKLES_KG_PER_S[-1]
        # Its equations are singular where nothing flows in a ring or a compressor. A trickle cures that.
        for trickle_kg_per_s in _TRICKLES_KG_PER_S if idle.any() else (0.0,):
            if self._pipeflow(drawn_kg_per_s + trickle_kg_per_s * idle):
                pressure_bar: Array = self._net.res_junction.p_bar.to_numpy(dtype=float) + ATMOSPHERE_BAR
                return pressure_bar * np.nan if (pressure_bar <= 0).any() else pressure_bar
        return np.full(len(self.position), np.nan)

    def _pipeflow(self, drawn_kg_per_s: Array, iterations: int = 100) -> bool:
        import pandapipes
        from pandapipes.pf.pipeflow_setup import PipeflowNotConverged

        net = self._net
        for node in sorted(set(np.flatnonzero(drawn_kg_per_s).tolist()) - self._sinks.keys()):
            self._sinks[node] = pandapipes.create_sink(net, net.junction.index[node], 0.0, name="hub-mosaik")
        if self._sinks:
            net.sink.loc[list(self._sinks.values()), "mdot_kg_per_s"] = drawn_kg_per_s[list(self._sinks)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of overflows and negative pressures, which the NaN says
                pandapipes.pipeflow(net, mode="hydraulics", max_iter_hyd=iterations)
        except PipeflowNotConverged:
            return False
        except Exception as error:  # it has no type of its own for a network that it cannot take
            raise RunError(f"pandapipes cannot solve the network: {type(error).__name__}: {error}") from error
        return True

    def step(self, demand_kw: Array, ratios: Mapping[str, float]) -> Record:
        pressure_bar = self.pressures_bar(demand_kw)
        solved = not np.isnan(pressure_bar).all()
        flow_kw = np.full(len(self.pipes), np.nan)
        if solved and self.pipes:
            flow_kw = self._net.res_pipe.mdot_from_kg_per_s.to_numpy() / self._kg_per_s_per_kw
        record = Record(columns("node", self.position, "pressure_bar", pressure_bar), [*self._notes])
        record.values |= columns("pipe", self.pipes, "flow_kw", flow_kw)
        if not solved:
            detail = "pandapipes found no flow with positive pressures, so the gas results are empty"
            record.events.append(Event("gas_undelivered", "gas", float(demand_kw.sum()), "kW", detail))
            return record
        names = list(self.position)
        for node in np.flatnonzero(np.isnan(pressure_bar) & (demand_kw > 0)):
            place, detail = f"gas.node.{names[node]}", "no external grid reaches it"
            record.events.append(Event("gas_undelivered", place, float(demand_kw[node]), "kW", detail))
        return record

    def approximate(self) -> tuple[Weymouth, Array]:
        """A Weymouth network like it, for slopes and for steps far ahead, and its own demand by node.

        It has fully turbulent friction and no heights, and pumps and open valves are short pipes.
        """
        net = self._net
        at = net.junction.index.get_indexer
        starts, ends, k = [], [], []
        if self.pipes:
            pipe = net.pipe[net.pipe.in_service]
            if "valve" in net and "et" in net.valve:
                pipe = pipe.drop(
                    net.valve.element[(net.valve.et == "pi") & ~net.valve.opened], errors="ignore"
                )
            diameter_m = pipe.inner_diameter_mm / 1000 if "inner_diameter_mm" in pipe else pipe.diameter_m
            friction = 1 / (2 * np.log10(1000 * diameter_m / pipe.k_mm.clip(lower=1e-3)) + 1.14) ** 2
            losses = friction * 1000 * pipe.length_km / diameter_m + pipe.loss_coefficient
            pressure_by_density = 1e5 * ATMOSPHERE_BAR / float(np.ravel(net.fluid.get_density(273.15))[0])
            pressure_by_density *= net.junction.tfluid_k.mean() / 273.15
            kg_per_s_per_bar = (
                1e5 * np.pi / 4 * diameter_m**2 / np.sqrt(losses.clip(lower=1e-6) * pressure_by_density)
            )
            starts, ends = [*at(pipe.from_junction)], [*at(pipe.to_junction)]
            k = [*(kg_per_s_per_bar / self._kg_per_s_per_kw)]
        short = [
            net[name][net[name].in_service][["from_junction", "to_junction"]]
            for name in _SHORT_BRANCHES
            if name in net
        ]
        if "valve" in net:
            valve = net.valve[net.valve.opened]
            short.append(
                valve[valve.et == "ju"][["junction", "element"]]
                if "et" in valve
                else valve[["from_junction", "to_junction"]]
            )
        for start, end in (row for table in short for row in table.to_numpy()):
            starts, ends, k = [*starts, *at([start])], [*ends, *at([end])], [*k, max(k, default=1e6)]

        own_kw = np.zeros(len(self.position))
        for name, sign in (("sink", 1), ("mass_storage", 1), ("source", -1)):
            if name in net:
                rows = net[name][net[name].in_service & (net[name].name != "hub-mosaik")]
                np.add.at(own_kw, at(rows.junction), sign * (rows.mdot_kg_per_s * rows.scaling).fillna(0.0))
        sources = net.ext_grid[
            net.ext_grid.in_service & net.ext_grid.p_bar.notna() & (net.ext_grid.type != "t")
        ]
        # Junctions that no source reaches here are held, so that they cannot make the equations singular.
        links = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(own_kw), len(own_kw)))
        _, parts = connected_components(links, directed=False)
        reached = self.supplied & np.isin(parts, parts[at(sources.junction)])
        dead = ~reached[starts] | ~reached[ends]
        held_bar = np.where(reached, np.nan, ATMOSPHERE_BAR)
        held_bar[at(sources.junction)] = sources.p_bar + ATMOSPHERE_BAR
        live_starts, live_ends, live_k = (np.array(values)[~dead] for values in (starts, ends, k))
        equations = Weymouth(live_starts, live_ends, live_k, np.zeros(0), held_bar**2)
        return equations, own_kw / self._kg_per_s_per_kw
