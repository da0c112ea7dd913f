"""The whole plant without mosaik, for replaying a schedule and for stepping from Python."""

from __future__ import annotations

from typing import cast

import numpy as np

from hub_mosaik.events import Record
from hub_mosaik.messages import Measurements, Setpoints
from hub_mosaik.networks.gas.gas_flow import GasFlow
from hub_mosaik.plant.boreholes import open_ground
from hub_mosaik.plant.grids import PlantGrid, SolvedGrid
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.line_pack_start import line_pack_at_start
from hub_mosaik.plant.network_meters import NetworkMeters
from hub_mosaik.plant.standalone import Standalone
from hub_mosaik.plant.subsystems import Subsystem, standalone_keys, stepping_order
from hub_mosaik.plant.topology import HubInputs
from hub_mosaik.scenario.case import Case


class Plant:
    """The same parts that the simulators wrap."""

    def __init__(self, case: Case, grid: PlantGrid | None = None) -> None:
        """`grid` takes the place of our own power flow."""
        self._order = stepping_order(case)
        if Subsystem.GAS in self._order:
            self._gas = case.networks.open_gas()
        if Subsystem.GRID in self._order:
            self._grid = grid or SolvedGrid(case)
        self.restart(case)

    def restart(self, case: Case) -> None:
        """Go back to the start, perhaps with other inputs. The networks, which are slow to open, stay."""
        self._case = case
        self._standalones = [Standalone(case, key) for key in standalone_keys(case)]
        self._hubs = Hubs(case)
        self._grounds = {name: open_ground(case, name) for name in case.scenario.boreholes}
        self._meters = NetworkMeters(case)
        if Subsystem.GRID in self._order:
            self._grid.restart(case)
        if Subsystem.GAS in self._order:
            self._gas.state = line_pack_at_start(case)

    @property
    def state(self) -> Measurements:
        state = self._hubs.state | Measurements(
            {device.key: device.state for device in self._standalones},
            {name: ground.state for name, ground in self._grounds.items()},
            self._meters.billing.registers,
        )
        if Subsystem.GAS in self._order:
            state.line_pack = self._gas.state
        return state | self._grid.state if Subsystem.GRID in self._order else state

    @property
    def pipe_contents_kwh(self) -> dict[str, float]:
        """By result column."""
        heated = self._hubs.heated
        found = {} if heated is None else {"heat_network.content_kwh": heated.content_kwh(self._hubs.state)}
        if self._case.scenario.gas.has_line_pack:
            found["gas.line_pack_kwh"] = cast(GasFlow, self._gas).content_kwh
        return found

    def step(self, step: int, setpoints: Setpoints) -> Record:
        case, hubs, record = self._case, self._hubs, Record()
        for subsystem in self._order:
            match subsystem:
                case Subsystem.STANDALONES:
                    for device in self._standalones:
                        record.merge(device.step(step, setpoints.power_kw.get(device.key)))
                case Subsystem.HUBS:
                    wall_c = {name: ground.wall_c for name, ground in self._grounds.items()}
                    external_kw = {device.key: device.flows_kw for device in self._standalones}
                    record.merge(hubs.step(step, HubInputs(setpoints, wall_c, external_kw)))
                case Subsystem.BOREHOLES:
                    for name, ground in self._grounds.items():
                        record.merge(ground.step(hubs.extraction_kw[name]))
                case Subsystem.GRID:
                    record.merge(self._grid.step(step, hubs.loads_mva()))
                case Subsystem.GAS:
                    demand_kw = np.zeros(len(self._gas.position))
                    for hub, node in case.networks.gas_nodes.items():
                        demand_kw[self._gas.position[node]] += hubs.exchange_kw(hub, "gas")
                    record.merge(self._gas.step(demand_kw, setpoints.compressor_ratios))
                case Subsystem.METERS:
                    record.merge(self._meters.step(step, record.values))
        return record
