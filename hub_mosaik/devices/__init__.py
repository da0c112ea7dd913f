"""The device types, and what it takes to write another. See docs/custom-devices.md."""

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, apply
from hub_mosaik.devices.air_cycle import Stage
from hub_mosaik.devices.appliances import (
    AbsorptionChiller,
    AirHeatPump,
    ElectricChiller,
    ElectricHeater,
    Transformer,
)
from hub_mosaik.devices.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.boiler import Boiler
from hub_mosaik.devices.caes import Caes
from hub_mosaik.devices.caes_components import CaesComponents
from hub_mosaik.devices.chp import Chp
from hub_mosaik.devices.converter import Converter
from hub_mosaik.devices.demand import Demand
from hub_mosaik.devices.dump import Dump
from hub_mosaik.devices.elastic_demand import ElasticDemand
from hub_mosaik.devices.generator import Generator
from hub_mosaik.devices.heat_pump import HeatPump
from hub_mosaik.devices.part_load import PartLoad
from hub_mosaik.devices.recharge import GroundCooling, Recharge
from hub_mosaik.devices.registry import register_device
from hub_mosaik.devices.renewable import Renewable
from hub_mosaik.devices.shiftable_demand import ShiftableDemand
from hub_mosaik.devices.sliding_window import SlidingWindow
from hub_mosaik.devices.solar import Pv, SolarHeat
from hub_mosaik.devices.storage import IceStore, Storage
from hub_mosaik.devices.wear import Wear
from hub_mosaik.devices.wind import WindTurbine
from hub_mosaik.values import Efficiency, Limit, Power, Price, Ratio

__all__ = [
    "AbsorptionChiller",
    "AirHeatPump",
    "Boiler",
    "Caes",
    "CaesComponents",
    "Chp",
    "Converter",
    "Demand",
    "Device",
    "Dump",
    "Efficiency",
    "ElasticDemand",
    "ElectricChiller",
    "ElectricHeater",
    "Expression",
    "Generator",
    "GroundCooling",
    "HeatPump",
    "HubModel",
    "IceStore",
    "Limit",
    "Limits",
    "Now",
    "Outcome",
    "PartLoad",
    "Penalty",
    "Power",
    "Price",
    "Program",
    "Pv",
    "Quantity",
    "Ratio",
    "Recharge",
    "Renewable",
    "Role",
    "ShiftableDemand",
    "SlidingWindow",
    "SolarHeat",
    "Stage",
    "Storage",
    "Transformer",
    "Wear",
    "WindTurbine",
    "apply",
    "register_device",
]
