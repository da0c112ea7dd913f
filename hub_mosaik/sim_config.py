"""How mosaik starts the simulators."""

from __future__ import annotations

from typing import Any

SIMULATORS = (
    "HubSim",
    "BoreholeSim",
    "CaesSim",
    "GridSim",
    "GasSim",
    "DispatchSim",
    "RecorderSim",
    "FmuSim",
    "OpenDssSim",
    "GridReadingSim",
    "HeatSim",
)

SIM_CONFIG: dict[str, Any] = {name: {"python": f"mosaik_components.hub:{name}"} for name in SIMULATORS}
"""All in the script's own process."""

CMD_SIM_CONFIG: dict[str, Any] = {
    name: {"cmd": f'"%(python)s" -m mosaik_components.hub {name} %(addr)s', "posix": True}
    for name in SIMULATORS
}
"""Each in a process of its own."""
