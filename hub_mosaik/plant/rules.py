"""How stores run with `baseline: rules` and no set-point, as their own controllers would have it."""

from __future__ import annotations

from collections.abc import Container, Iterator

from hub_mosaik.devices.ice_store import IceStore
from hub_mosaik.devices.parts.base import Role
from hub_mosaik.devices.storage import Storage
from hub_mosaik.plant.topology import Topology, Units
from hub_mosaik.plant.units import DeviceUnit


class StoreRules:
    def __init__(self, topology: Topology) -> None:
        asked = topology.case.scenario.baseline == "rules"
        # Other kinds of store have rules of their own.
        self._keys = [
            key for key, part in topology.parts.items() if asked and type(part) in (Storage, IceStore)
        ]

    def _free(self, units: Units, steered: Container[str]) -> Iterator[tuple[DeviceUnit, Storage]]:
        for unit in (units.unit(key) for key in self._keys if key not in steered):
            if isinstance(unit, DeviceUnit) and isinstance(unit.device, Storage) and unit.role is Role.STORE:
                yield unit, unit.device

    def apply(self, units: Units, steered: Container[str]) -> list[DeviceUnit]:
        """Set the tanks' thermostats. Return the batteries, which wait for what the other devices take."""
        batteries = []
        for unit, store in self._free(units, steered):
            if store.carrier == "electricity":
                batteries.append(unit)
            else:
                unit.setpoint_kw, unit.refills = store.thermostat_kw(unit.now), True
                unit.flows_kw = unit.flows_at(unit.setpoint_kw)
        return batteries
