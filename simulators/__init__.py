"""hub-mosaik's simulators. docs/simulators.md lists their models, parameters and attributes."""

from ._borehole import BoreholeSim
from ._caes import CaesSim
from ._dispatch import DispatchSim
from ._fmu import FmuSim
from ._gas import GasSim
from ._grid import GridSim
from ._heat import HeatSim
from ._hub import HubSim
from ._opendss import OpenDssSim
from ._readings import GridReadingSim
from ._recorder import RecorderSim

__all__ = [
    "BoreholeSim",
    "CaesSim",
    "DispatchSim",
    "FmuSim",
    "GasSim",
    "GridReadingSim",
    "GridSim",
    "HeatSim",
    "HubSim",
    "OpenDssSim",
    "RecorderSim",
]
