"""Wires a scenario into a mosaik World."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from hub_mosaik.attaching import Attachments, Attribute, Port, Socket
from hub_mosaik.errors import InputError, Problem, ScenarioError
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.power.grid import result_columns
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.measured import measurable
from hub_mosaik.plant.subsystems import Subsystem, standalone_keys, stepping_order
from hub_mosaik.rates import before_run, watch_rates
from hub_mosaik.results.files import prepare_folder
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.export import net_to_json, to_data
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.watchdog import watch_remote_simulators

if TYPE_CHECKING:
    from mosaik import World
    from mosaik.async_scenario import Entity

GRID_READINGS = {
    ("Bus", "Vm[pu]"): "bus",
    ("Line", "loading[%]"): "line",
    ("Transformer", "loading[%]"): "trafo",
    ("Transformer3w", "loading[%]"): "trafo3w",
}
"""pandapower's table, by the model and attribute of a grid simulator that a limit applies to."""


@dataclass
class System:
    """The entities that `add_system` made. docs/simulators.md lists their attributes."""

    until: int
    """For `world.run`."""
    step_size: int
    """One step of the scenario, in mosaik's time."""
    hubs: dict[str, Entity] = field(default_factory=dict)
    caes: dict[str, Entity] = field(default_factory=dict)
    """By `<hub>.<device>`."""
    boreholes: dict[str, Entity] = field(default_factory=dict)
    gas_nodes: dict[str, Entity] = field(default_factory=dict)
    grid: dict[str, Entity] = field(default_factory=dict)
    """By id, as in `Bus-7` or `Line-2`."""
    dispatcher: Entity | None = None
    recorder: Entity | None = None
    meters: Entity | None = None
    """Only where a meter counts what a network takes."""
    heat_network: Entity | None = None
    _attachments: Attachments | None = field(default=None, repr=False)

    def attach(
        self,
        name: str,
        entity: Entity,
        *,
        send: Mapping[str, Attribute] | None = None,
        receive: Mapping[str, Attribute | None] | None = None,
    ) -> None:
        """Make an entity the plant of one of `add_system`'s `external` devices or borehole fields.

        With `grid=False`, the name may also be a place in the grid, such as `grid.bus.7` or `grid.line.2`.

        Keys are ours: the set-point, the flows into the hub and the state. A value is the entity's attribute,
        alone or with a conversion. Call it again for each further entity of the same device.
        """
        if self._attachments is None:
            raise ValueError("only a system that `add_system` made can be attached to")
        self._attachments.attach(name, entity, send or {}, receive or {})


def add_system(
    world: World,
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    dispatch: bool = True,
    grid: bool = True,
    overwrite: bool = False,
    external: Iterable[str] = (),
) -> System:
    """Start and connect the simulators of a scenario, in a world whose config includes `SIM_CONFIG`.

    Nothing is recorded without `out`. With `dispatch=False` the hubs wait for your own set-points,
    and with `grid=False` for your own grid. `external` names what other simulators stand in for, as
    `<hub>.<device>` or `borehole.<name>`; see `System.attach`.
    """
    case = runnable_case(scenario)
    if names := [external] if isinstance(external, str) else list(external):
        case = case.with_external(names)
    wiring = _Wiring(world, case)
    if out is not None:
        if not case.first_step:
            prepare_folder(Path(out), overwrite=overwrite)
        wiring.add_recorder(Path(out))
    if dispatch:
        wiring.add_dispatcher()
    for subsystem, sources in stepping_order(case).items():
        if grid or subsystem is not Subsystem.GRID:
            wiring.add(subsystem, sources)
    watch_remote_simulators(world)
    watch_rates(world._async_world)
    before_run(world._async_world, wiring.attachments.check_complete)
    return wiring.system


def step_size(step_s: int, time_resolution: float) -> int:
    """A step in mosaik's time."""
    ticks = step_s / time_resolution
    if round(ticks) < 1 or abs(ticks - round(ticks)) > 1e-6:
        message = f"{step_s} s is no whole multiple of the world's time_resolution ({time_resolution:g} s)"
        raise ScenarioError([Problem(("time", "step"), message)])
    return round(ticks)


def _is_ours(starter: object) -> bool:
    return not isinstance(starter, dict) or "connect" in starter or "mosaik_components.hub" in str(starter)


class _Wiring:
    def __init__(self, world: World, case: Case) -> None:
        self.world, self.case = world, case
        size = step_size(case.timeline.step_s, world.time_resolution)
        self.attachments = Attachments(world, self._grid_socket)
        self.system = System(
            size * (case.timeline.steps - case.first_step), size, _attachments=self.attachments
        )
        self._initial = case.initial_state()
        self._entities: dict[Subsystem, list[Entity]] = {}
        self._grid_sockets: dict[str, Socket] = {}

    def _in_process(self, name: str) -> bool:
        entry = (self.world.sim_config or {}).get(name)
        if entry is None:
            raise ValueError(f"the world has no simulator '{name}'; add hub_mosaik.SIM_CONFIG to its config")
        return isinstance(entry, dict) and "python" in entry

    def _start(self, name: str, **params: Any) -> Any:
        if self._in_process(name):  # they share the case, so that its files are read once
            return self.world.start(name, scenario=self.case, **params)
        if self.case.first_step:
            params["resume"] = [self.case.first_step, self._initial.to_json()]
        if self.case.external:
            params["external"] = sorted(self.case.external)
        return self.world.start(name, scenario=to_data(self.case), **params)

    def _close_loop(self, entity: Entity, initial: Measurements) -> None:
        """Send an entity's measured state to the dispatcher, one step later, and to the recorder."""
        if self.system.recorder is not None:
            self.world.connect(entity, self.system.recorder, "state")
        if self.system.dispatcher is not None:
            data = {"state": initial.to_json()}
            self.world.connect(entity, self.system.dispatcher, "state", time_shifted=True, initial_data=data)

    def _steer(self, entity: Entity) -> None:
        if self.system.dispatcher is not None:
            self.world.connect(self.system.dispatcher, entity, "setpoints")

    def _record(self, entity: Entity) -> None:
        if self.system.recorder is not None:
            self.world.connect(entity, self.system.recorder, "record")

    def add_recorder(self, out: Path) -> None:
        self.system.recorder = self._start("RecorderSim").Recorder(out=str(out.absolute()))

    def add_dispatcher(self) -> None:
        self.system.dispatcher = dispatcher = self._start("DispatchSim").Dispatcher()
        self._record(dispatcher)
        if self.system.recorder is not None:
            self.world.connect(dispatcher, self.system.recorder, "state")

    def add(self, subsystem: Subsystem, sources: list[Subsystem]) -> None:
        """mosaik steps it after its `sources`, since it is connected to their entities."""
        start = {
            Subsystem.STANDALONES: self._add_standalones,
            Subsystem.HUBS: self._add_hubs,
            Subsystem.BOREHOLES: self._add_boreholes,
            Subsystem.GRID: self._add_grid,
            Subsystem.GAS: self._add_gas,
            Subsystem.METERS: self._add_meters,
        }[subsystem]
        self._entities[subsystem] = start(
            [one for source in sources for one in self._entities.get(source, ())]
        )
        for entity in self._entities[subsystem]:
            self._record(entity)

    def _add_standalones(self, _: list[Entity]) -> list[Entity]:
        simulator = self._start("CaesSim")
        for key in standalone_keys(self.case):
            self.system.caes[key] = caes = simulator.Caes(name=key)
            self._close_loop(caes, Measurements({key: self._initial.devices[key]}))
            self._steer(caes)
        return list(self.system.caes.values())

    def _add_hubs(self, standalones: list[Entity]) -> list[Entity]:
        simulator = self._start("HubSim")
        plant: Entity = simulator.Hubs()
        self.system.hubs = {
            child.extra_info["name"]: child for child in plant.children if child.type == "Hub"
        }
        self.system.heat_network = plant.children_dict.get("HeatNetwork")
        for device in standalones:
            self.world.connect(device, plant, "flows")
        self._close_loop(plant, Hubs.initial_state(self.case))
        self._steer(plant)
        if self.system.dispatcher is not None:
            self.world.connect(self.system.dispatcher, plant, ("record", "prices"))
        for key in sorted(key for key in self.case.external if not key.startswith("borehole.")):
            self.attachments.sockets[key] = self._device_socket(key, simulator)
        return [plant]

    def _device_socket(self, key: str, simulator: Any) -> Socket:
        (hub, name), dispatcher = key.split("."), self.system.dispatcher
        columns = measurable(self.case.scenario.hubs[hub].devices[name])
        inputs = {column: Port(self.system.hubs[hub], f"{name}.measured.{column}") for column in columns}
        required = [column for column, needed in columns.items() if needed]
        socket = Socket({}, inputs, required, partial(simulator.expect_measurement, key))
        if dispatcher is None:
            socket.why_no_output = "with dispatch=False, connect your own controller to the entity"
        elif key not in dispatcher.extra_info["controlled"]:
            socket.why_no_output = "the dispatcher has no set-point for this device"
        else:
            socket.outputs["setpoint_kw"] = [Port(dispatcher, f"{key}.setpoint_kw")]
        return socket

    def _add_boreholes(self, sources: list[Entity]) -> list[Entity]:
        simulator, (plant,) = self._start("BoreholeSim"), sources
        for name, state in self._initial.boreholes.items():
            self.system.boreholes[name] = borehole = simulator.Borehole(name=name)
            self.world.connect(plant, borehole, (f"{name}.extraction_kw", "extraction_kw"))
            wall, initial = ("wall_c", f"{name}.wall_c"), {"wall_c": state.wall_c}
            self.world.connect(borehole, plant, wall, time_shifted=True, initial_data=initial)
            self._close_loop(borehole, Measurements(boreholes={name: state}))
            if (key := f"borehole.{name}") in self.case.external:
                self.attachments.sockets[key] = Socket(
                    {"extraction_kw": [Port(plant, f"{name}.extraction_kw")]},
                    {column: Port(borehole, f"measured.{column}") for column in ("wall_c", "fluid_c")},
                    ["wall_c"],
                    partial(simulator.expect_measurement, key),
                )
        return list(self.system.boreholes.values())

    def _add_gas(self, sources: list[Entity]) -> list[Entity]:
        network, (plant,) = self._start("GasSim").Network(), sources
        nodes = {child.extra_info["name"]: child for child in network.children if child.type == "Node"}
        self.system.gas_nodes = nodes
        for hub, node in self.case.networks.gas_nodes.items():
            self.world.connect(plant.children_dict[f"Hub-{hub}"], nodes[node], "mdot_sink[kg/s]")
        if self.case.scenario.gas.compressors:
            self._steer(network)
        if self.case.scenario.gas.has_line_pack:
            self._close_loop(network, Measurements(line_pack=self._initial.line_pack))
        return [network]

    def _add_grid(self, sources: list[Entity]) -> list[Entity]:
        networks, size = self.case.networks, self.system.step_size
        name = "OpenDssSim" if networks.net is None else "GridSim"
        if name != "GridSim" or _is_ours((self.world.sim_config or {}).get(name)):
            grid = self._start(name, step_size=size).Grid()
            self.system.grid = {child.eid: child for child in grid.children}
            self.world.connect(sources[0], grid, "loads")
            if networks.has_controllers:
                self._close_loop(grid, Measurements(grid_state=self._initial.grid_state))
            return [grid]
        if networks.own_elements.patterns_mva.shape[1] or networks.follows_series:
            what = "the series of its controllers" if networks.follows_series else "these time series"
            message = f"another simulator cannot be given {what}; pass grid=False, and wire it yourself"
            raise ScenarioError([Problem(("grid",), message)])
        if networks.has_controllers:
            doubt = "the dispatcher expects its controllers to act, but another simulator may not run them"
            warnings.warn(f"grid: {doubt}; mosaik-pandapower-2 does not", stacklevel=4)
        grid = self._create_foreign_grid()
        self.system.grid = elements = {child.eid: child for child in grid.children}
        for name, bus in networks.buses.items():
            self.world.connect(self.system.hubs[name], elements[f"Bus-{bus}"], "P_load[MW]", "Q_load[MVar]")
        if self.system.recorder is not None:
            self._record_foreign_grid(self.system.recorder.children[0])
        return []  # it has no bundles

    def _grid_socket(self, name: str) -> Socket:
        networks, (_, table, element) = self.case.networks, [*name.split(".", 2), "", ""][:3]
        try:
            if self.case.scenario.grid is None:
                raise InputError("the scenario has no grid, which the dispatcher needs as its model")
            if Subsystem.GRID in self._entities:
                raise InputError("the system has a grid simulator already; pass grid=False to add_system")
            place = networks.find_place(table, element) if table else "grid"
        except InputError as error:
            raise ScenarioError([Problem((name,), str(error))]) from None
        if place not in self._grid_sockets:
            (simulator, readings), hubs = self._grid_readings, networks.hubs_at(place)
            outputs = {
                key: [Port(self.system.hubs[hub], attribute, 1000 * share) for hub, share in hubs.items()]
                for key, attribute in (("p_kw", "P_load[MW]"), ("q_kvar", "Q_load[MVar]"))
                if table == "bus"
            }
            inputs = {key: Port(readings, f"{place}.{key}") for key in self._grid_quantities.get(place, ())}
            self._grid_sockets[place] = Socket(
                outputs, inputs, [], partial(simulator.expect_measurement, place)
            )
        return self._grid_sockets[place]

    @cached_property
    def _grid_quantities(self) -> dict[str, list[str]]:
        """By place."""
        limits = self.case.networks.grid_limits()
        return {"grid": ["slack_kw"]} | {limit.place: [limit.column.rpartition(".")[2]] for limit in limits}

    @cached_property
    def _grid_readings(self) -> tuple[Any, Entity]:
        simulator = self._start("GridReadingSim")
        readings = simulator.Readings()
        watch_remote_simulators(self.world)
        self._record(readings)
        self._close_loop(readings, Measurements())
        if self.system.meters is not None:
            self.world.connect(readings, self.system.meters, "record")
        return simulator, readings

    def _create_foreign_grid(self) -> Any:
        size, config = self.system.step_size, self.world.sim_config or {}
        if self._in_process("GridSim"):
            return self.world.start("GridSim", step_size=size).Grid(net=copy.deepcopy(self.case.networks.net))
        # mosaik 3.6 has this default the wrong way round, and so leaves the quotes in a command.
        entry: Any = config["GridSim"]
        config["GridSim"] = {"posix": os.name != "nt"} | entry
        try:
            simulator = self.world.start("GridSim", step_size=size)
        finally:
            config["GridSim"] = entry
        with TemporaryDirectory() as folder:  # mosaik-pandapower-2 takes JSON only as a file
            path = Path(folder, "grid.json")
            path.write_text(net_to_json(self.case.networks.net), encoding="utf-8")
            return simulator.Grid(json=str(path))

    def _add_meters(self, sources: list[Entity]) -> list[Entity]:
        """A second HubSim, since these meters are read after the networks, and the hubs come before them."""
        self.system.meters = meters = self._start("HubSim").Meters()
        for source in sources:
            self.world.connect(source, meters, "record")
        if not self._entities.get(Subsystem.GRID):
            for element in self.system.grid.values():
                if element.type == "ExternalGrid":
                    self.world.connect(element, meters, "P[MW]")
        own = [meter for meter in self.case.meters if meter.with_network]
        self._close_loop(meters, Measurements(registers=self.case.registers_of(own, self._initial)))
        return [meters]

    def _record_foreign_grid(self, columns: Entity) -> None:
        """It has no bundled record. What it has no entity for, such as a transformer, goes unchecked."""
        net = self.case.networks.net
        for (model, attribute), table in GRID_READINGS.items():
            for index, column in zip(net[table].index, result_columns(net, table), strict=True):
                if element := self.system.grid.get(f"{model}-{index}"):
                    self.world.connect(element, columns, (attribute, column))
