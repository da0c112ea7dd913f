"""The whole plant without mosaik, for replaying a schedule that is fixed beforehand."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from hub_mosaik.events import Record
from hub_mosaik.networks.gas_flow import compressor_ratios
from hub_mosaik.plant.grounds import open_ground
from hub_mosaik.plant.hubs import Hubs
from hub_mosaik.plant.network_meters import NetworkMeters
from hub_mosaik.plant.roster import HubInputs
from hub_mosaik.plant.standalone import Standalone, standalone_keys
from hub_mosaik.scenario.case import Case


class Plant:
    """The same parts that the simulators wrap, stepped in the same order."""

    def __init__(self, case: Case) -> None:
        self.restart(case)
        self._gas = case.networks.open_gas() if case.scenario.gas.has_network else None
        self._grid = None
        if case.networks.net is not None:
            from hub_mosaik.networks.power_flow import PowerFlow

            self._grid = PowerFlow(copy.deepcopy(case.networks.net))

    def restart(self, case: Case) -> None:
        """Go back to the start, perhaps with other inputs. The networks, which are slow to open, stay."""
        self._case = case
        self._standalones = [Standalone(case, key) for key in standalone_keys(case)]
        self._hubs = Hubs(case)
        self._grounds = {name: open_ground(case, name) for name in case.scenario.boreholes}
        self._meters = NetworkMeters(case)

    def step(self, step: int, setpoints_kw: Mapping[str, float]) -> Record:
        hubs, record = self._hubs, Record()
        for device in self._standalones:
            record.merge(device.step(step, setpoints_kw.get(device.key)))
        wall_c = {name: ground.wall_c for name, ground in self._grounds.items()}
        external_kw = {device.key: device.flows_kw for device in self._standalones}
        record.merge(hubs.step(step, HubInputs(setpoints_kw, wall_c, external_kw)))
        for name, ground in self._grounds.items():
            record.merge(ground.step(hubs.extraction_kw[name]))
        if self._grid is not None:
            load_mva = self._case.own_load_mva(step)
            np.add.at(load_mva, self._case.networks.bus_positions, hubs.loads_mva())
            self._grid.solve(load_mva)
            record.merge(self._grid.record())
        if self._gas is not None:
            demand_kw = np.zeros(len(self._gas.position))
            for hub, node in self._case.networks.gas_nodes.items():
                demand_kw[self._gas.position[node]] += hubs.exchange_kw(hub, "gas")
            record.merge(self._gas.step(demand_kw, compressor_ratios(self._case.scenario.gas, setpoints_kw)))
        record.merge(self._meters.step(step, record.values))
        return record
