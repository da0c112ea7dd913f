"""hub-mosaik's simulators. docs/simulators.md lists their models, parameters and attributes."""

from mosaik_components.hub._borehole import BoreholeSim
from mosaik_components.hub._caes import CaesSim
from mosaik_components.hub._dispatch import DispatchSim
from mosaik_components.hub._gas import GasSim
from mosaik_components.hub._grid import GridSim
from mosaik_components.hub._hub import HubSim
from mosaik_components.hub._recorder import RecorderSim

__all__ = ["BoreholeSim", "CaesSim", "DispatchSim", "GasSim", "GridSim", "HubSim", "RecorderSim"]
