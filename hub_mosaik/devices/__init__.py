"""The device types, and what it takes to write another. See docs/custom-devices.md."""

from hub_mosaik.algebra import Expression, Penalty, Program, Quantity, apply
from hub_mosaik.devices.base import Device, HubModel, Limits, Now, Outcome, Role
from hub_mosaik.devices.boiler import Boiler
from hub_mosaik.devices.caes import Caes
from hub_mosaik.devices.chp import Chp
from hub_mosaik.devices.converter import Converter
from hub_mosaik.devices.demand import Demand
from hub_mosaik.devices.dump import Dump
from hub_mosaik.devices.generator import Generator
from hub_mosaik.devices.heat_pump import HeatPump
from hub_mosaik.devices.registry import register_device
from hub_mosaik.devices.renewable import Renewable
from hub_mosaik.devices.storage import Storage
from hub_mosaik.values import Efficiency, Limit, Power, Price, Ratio

__all__ = [
    "Boiler",
    "Caes",
    "Chp",
    "Converter",
    "Demand",
    "Device",
    "Dump",
    "Efficiency",
    "Expression",
    "Generator",
    "HeatPump",
    "HubModel",
    "Limit",
    "Limits",
    "Now",
    "Outcome",
    "Penalty",
    "Power",
    "Price",
    "Program",
    "Quantity",
    "Ratio",
    "Renewable",
    "Role",
    "Storage",
    "apply",
    "register_device",
]
