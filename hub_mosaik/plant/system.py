"""The whole plant without mosaik, for replaying a schedule that is fixed beforehand."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from hub_mosaik.events import Record
from hub_mosaik.networks.gas_flow import GasFlow
from hub_mosaik.plant.grounds import open_ground
from hub_mosaik.plant.hubs import HubInputs, Hubs
from hub_mosaik.plant.standalone import Standalone, standalone_keys
from hub_mosaik.scenario.case import Case


class Plant:
    """The same parts that the simulators wrap, stepped in the same order."""

    def __init__(self, case: Case) -> None:
        self._case = case
        scenario = case.scenario
        self._standalones = [Standalone(case, key) for key in standalone_keys(case)]
        self._hubs = Hubs(case)
        self._grounds = {name: open_ground(case, name) for name in scenario.boreholes}
        self._gas = GasFlow(scenario.gas) if scenario.gas.nodes else None
        self._grid = None
        if case.net is not None:
            from hub_mosaik.networks.power_flow import PowerFlow

            self._grid = PowerFlow(copy.deepcopy(case.net))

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
            load_mva = np.zeros(len(self._grid.position), dtype=complex)
            for hub, bus in self._case.buses.items():
                load_mva[self._grid.position[bus]] += hubs.load_mva(hub)
            self._grid.solve(load_mva)
            record.merge(self._grid.record())
        if self._gas is not None:
            demand_kw = np.zeros(len(self._gas.nodes))
            for hub, spec in self._case.scenario.hubs.items():
                if spec.gas_node is not None:
                    demand_kw[self._gas.position[spec.gas_node]] += hubs.exchange_kw(hub, "gas")
            record.merge(self._gas.record(self._gas.solve(demand_kw)))
        return record
