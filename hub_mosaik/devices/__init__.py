"""The device types, and what it takes to write another. See docs/custom-devices.md."""

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, apply
from hub_mosaik.devices.absorption_chiller import AbsorptionChiller
from hub_mosaik.devices.air_heat_pump import AirHeatPump
from hub_mosaik.devices.appliance_cycle import ApplianceCycle
from hub_mosaik.devices.boiler import Boiler
from hub_mosaik.devices.building import Building, Mass
from hub_mosaik.devices.caes import Caes
from hub_mosaik.devices.caes_components import CaesComponents
from hub_mosaik.devices.carnot_heat_pump import CarnotHeatPump
from hub_mosaik.devices.chp import Chp
from hub_mosaik.devices.converter import Converter
from hub_mosaik.devices.demand import Demand
from hub_mosaik.devices.dump import Dump
from hub_mosaik.devices.elastic_demand import ElasticDemand
from hub_mosaik.devices.electric_chiller import ElectricChiller
from hub_mosaik.devices.electric_heater import ElectricHeater
from hub_mosaik.devices.ev import Ev
from hub_mosaik.devices.extraction import Extraction
from hub_mosaik.devices.generator import Generator
from hub_mosaik.devices.ground_cooling import GroundCooling
from hub_mosaik.devices.heat_pump import HeatPump
from hub_mosaik.devices.hot_water_tank import HotWaterTank
from hub_mosaik.devices.ice_store import IceStore
from hub_mosaik.devices.parts.air_cycle import Stage
from hub_mosaik.devices.parts.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.parts.part_load import PartLoad
from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.parts.sliding_window import SlidingWindow
from hub_mosaik.devices.parts.wear import Wear
from hub_mosaik.devices.pv import Pv
from hub_mosaik.devices.recharge import Recharge
from hub_mosaik.devices.renewable import Renewable
from hub_mosaik.devices.shared_limit import SharedLimit
from hub_mosaik.devices.shiftable_demand import ShiftableDemand
from hub_mosaik.devices.solar_heat import SolarHeat
from hub_mosaik.devices.storage import Storage
from hub_mosaik.devices.transformer import Transformer
from hub_mosaik.devices.wind_turbine import WindTurbine
from hub_mosaik.values import Efficiency, Limit, Power, Price, Ratio

__all__ = [
    "AbsorptionChiller",
    "AirHeatPump",
    "ApplianceCycle",
    "Boiler",
    "Building",
    "Caes",
    "CaesComponents",
    "CarnotHeatPump",
    "Chp",
    "Converter",
    "Demand",
    "Device",
    "Dump",
    "Efficiency",
    "ElasticDemand",
    "ElectricChiller",
    "ElectricHeater",
    "Ev",
    "Expression",
    "Extraction",
    "Generator",
    "GroundCooling",
    "HeatPump",
    "HotWaterTank",
    "HubModel",
    "IceStore",
    "Limit",
    "Limits",
    "Mass",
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
    "SharedLimit",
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
