"""The plant's subsystems, and the order in which they step."""

from __future__ import annotations

from enum import Enum, auto

from hub_mosaik.devices.parts.base import Role
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.model import devices_of


class Subsystem(Enum):
    STANDALONES = auto()
    HUBS = auto()
    BOREHOLES = auto()
    GRID = auto()
    GAS = auto()
    METERS = auto()


def standalone_keys(case: Case) -> list[str]:
    """The devices that one of our own simulators steps before their hub."""
    keys = (
        f"{hub}.{name}" for hub, name, device in devices_of(case.scenario) if device.role is Role.EXTERNAL
    )
    return [key for key in keys if key not in case.external]


def stepping_order(case: Case) -> dict[Subsystem, list[Subsystem]]:
    """Those that a case has, each with the earlier ones whose outputs it needs in the same step."""
    scenario, kind = case.scenario, Subsystem
    order = (
        (kind.STANDALONES, standalone_keys(case), ()),
        (kind.HUBS, True, (kind.STANDALONES,)),
        (kind.BOREHOLES, scenario.boreholes, (kind.HUBS,)),
        (kind.GRID, scenario.grid is not None, (kind.HUBS,)),
        (kind.GAS, scenario.gas.has_network, (kind.HUBS,)),
        (kind.METERS, any(meter.with_network for meter in case.meters), (kind.HUBS, kind.GRID, kind.GAS)),
    )
    present = {subsystem: sources for subsystem, needed, sources in order if needed}
    return {subsystem: [one for one in sources if one in present] for subsystem, sources in present.items()}
