"""The scenario's power grid: where it comes from, and its limits."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.grid_sources import Net, build_network, from_json, from_simbench, read_file
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.spec import FilePath, Mistakes, NonNegative, Positive, Spec

BRANCH_TABLES = ("line", "trafo", "trafo3w")


class GridLimits(Spec):
    """Each is by default the grid's own column, and else 0.9, 1.1 and 100."""

    min_vm_pu: NonNegative | None = None
    max_vm_pu: Positive | None = None
    max_loading_percent: Positive | None = None

    def mistakes(self) -> Mistakes:
        if self.max_vm_pu is not None and (self.min_vm_pu or 0) > self.max_vm_pu:
            yield ("min_vm_pu",), f"{self.min_vm_pu:g} is above max_vm_pu ({self.max_vm_pu:g})"


class Grid(Spec):
    """A pandapower grid, from exactly one of `file`, `network`, `simbench` and `net`."""

    file: FilePath | None = None
    """pandapower JSON or Excel."""
    network: str | None = None
    """The name of a function in pandapower.networks."""
    simbench: str | None = None
    """A SimBench code."""
    net: Net = None
    """A pandapowerNet, or its JSON text. It is copied, never changed."""
    load_scale: NonNegative = 1.0
    sgen_scale: NonNegative = 1.0
    limits: GridLimits = GridLimits()

    @property
    def sources(self) -> list[str]:
        return [key for key in ("file", "network", "simbench", "net") if getattr(self, key) is not None]

    def mistakes(self) -> Mistakes:
        if len(self.sources) != 1:
            yield (), "give exactly one of `file`, `network` and `simbench`"

    def load(self) -> Net:
        """A private copy of the grid, ready for a power flow."""
        if self.file is not None:
            net = read_file(self.file)
        elif self.network is not None:
            net = build_network(self.network, {})
        elif self.simbench is not None:
            net = from_simbench(self.simbench)
        else:
            net = from_json(self.net, "net") if isinstance(self.net, str) else copy.deepcopy(self.net)
        if type(net).__name__ != "pandapowerNet" or getattr(net.bus, "empty", True):
            raise InputError("this is no pandapower grid: it has no buses")
        if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
            raise InputError("the grid has no slack: it needs an external grid or a slack generator")
        # SimBench grids may leave the voltage-dependent shares empty, and then never converge.
        for column in net.load.filter(regex="^const_.*_percent$"):
            net.load[column] = net.load[column].astype(float).fillna(0.0)
        net.load["scaling"] *= self.load_scale
        net.sgen["scaling"] *= self.sgen_scale
        return net

    def column_limits(self, net: Net) -> Iterator[ColumnLimit]:
        lows = self._limits(net.bus, "min_vm_pu", 0.9)
        highs = self._limits(net.bus, "max_vm_pu", 1.1)
        for column, low, high in zip(result_columns(net, "bus"), lows, highs, strict=True):
            yield ColumnLimit(column, "voltage", low, high)
        for table in BRANCH_TABLES:
            highs = self._limits(net[table], "max_loading_percent", 100.0)
            for column, high in zip(result_columns(net, table), highs, strict=True):
                yield ColumnLimit(column, "loading", -math.inf, high)

    def _limits(self, table: Any, key: str, default: float) -> list[float]:
        given = getattr(self.limits, key)
        if given is None and key in table:
            return list(table[key].astype(float).fillna(default))
        return [default if given is None else given] * len(table)


def result_columns(net: Net, table: str) -> list[str]:
    quantity = "vm_pu" if table == "bus" else "loading_percent"
    return [f"grid.{table}.{index}.{quantity}" for index in net[table].index]


def find_bus(net: Net, bus: int | str) -> int:
    """The index of a bus that is given by index or name."""
    if isinstance(bus, int):
        if bus not in net.bus.index:
            span = f"{net.bus.index.min()} to {net.bus.index.max()}"
            raise InputError(f"the grid has no bus with index {bus}; its indices run from {span}")
        return bus
    names = net.bus.name.astype(str)
    matches = net.bus.index[names == bus].tolist()
    if not matches:
        raise InputError(f"the grid has no bus named '{bus}'{hint(bus, names)}")
    if len(matches) > 1:
        raise InputError(f"the buses {matches} are all named '{bus}'; give the index")
    return int(matches[0])


def dead_buses(net: Net) -> set[int]:
    """The buses that no slack reaches."""
    from pandapower.topology import unsupplied_buses

    return {*unsupplied_buses(net), *net.bus.index[~net.bus.in_service]}
