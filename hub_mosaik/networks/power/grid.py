"""The scenario's power grid: where it comes from, and its limits."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, PlainValidator, StrictBool

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.limits import ColumnLimit
from hub_mosaik.networks.power.controllers import check_models, controlled_cells, shift_series
from hub_mosaik.networks.power.coverage import is_ac
from hub_mosaik.networks.power.inline import GridBus, GridLine, build_inline
from hub_mosaik.networks.power.sources import Net, build_network, from_json, from_simbench, read_file
from hub_mosaik.spec import FilePath, Mistakes, Name, NonNegative, Positive, Spec
from hub_mosaik.values import Power, Price

_Key = Annotated[str, Field(coerce_numbers_to_str=True)]
_RATINGS = {
    "line": ["max_i_ka", "df", "parallel"],
    "trafo": ["sn_mva", "df", "parallel"],
    "trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"],
}
"""The columns that a branch's loading is divided by."""
BRANCH_TABLES = tuple(_RATINGS)
_NO_LIMIT = {"min_vm_pu": 0.0, "max_vm_pu": 2.0, "max_loading_percent": 0.0}
"""What pandapower fills a column with, once another element is given a limit."""


def _parse_key(value: Any) -> int | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise ValueError(f"must be an index or a name, but is {value!r}")
    return int(value)


ElementKey = Annotated[int | str, PlainValidator(_parse_key)]


class GridLimits(Spec):
    """Each is by default the grid's own column, and else 0.9, 1.1 and 100."""

    min_vm_pu: NonNegative | None = None
    max_vm_pu: Positive | None = None
    max_loading_percent: Positive | None = None
    max_unbalance_percent: Positive | None = None
    """For `opendss`: the negative sequence of a bus's voltage against the positive. By default 2."""

    def mistakes(self) -> Mistakes:
        if self.max_vm_pu is not None and (self.min_vm_pu or 0) > self.max_vm_pu:
            yield ("min_vm_pu",), f"{self.min_vm_pu:g} is above max_vm_pu ({self.max_vm_pu:g})"


class ElementSeries(Spec):
    """The power of a load or static generator of the grid, in place of its stored one and `scaling`."""

    p_kw: Price | None = None
    q_kvar: Price | None = None


class Grid(Spec):
    """From exactly one of `file`, `network`, `simbench`, `net` and `buses` for pandapower, and `opendss`."""

    file: FilePath | None = None
    """pandapower JSON or Excel."""
    network: str | None = None
    """The name of a function in pandapower.networks."""
    simbench: str | None = None
    """A SimBench code."""
    net: Net = None
    """A pandapowerNet, or its JSON text. It is copied, never changed."""
    buses: dict[Name, GridBus] | None = None
    """With `lines`, a small grid written out here."""
    lines: dict[Name, GridLine] = Field(default_factory=dict)
    opendss: FilePath | None = None
    """The script of an unbalanced circuit."""
    load_scale: Power = 1.0
    """Multiplies the grid's own loads."""
    sgen_scale: Power = 1.0
    """Multiplies the grid's own static generators."""
    loads: dict[_Key, ElementSeries] = Field(default_factory=dict)
    """By index or name."""
    sgens: dict[_Key, ElementSeries] = Field(default_factory=dict)
    """By index or name."""
    without_loads: tuple[ElementKey, ...] = ()
    """Loads to take out of the grid, by index or name."""
    profiles: StrictBool = False
    """Whether its elements follow the SimBench profiles or OpenDSS load shapes that it holds."""
    limits: GridLimits = GridLimits()

    @property
    def sources(self) -> list[str]:
        return [
            key
            for key in ("file", "network", "simbench", "net", "buses", "opendss")
            if getattr(self, key) is not None
        ]

    def mistakes(self) -> Mistakes:
        if len(self.sources) != 1:
            yield (), "give exactly one of `file`, `network`, `simbench`, `buses` and `opendss`"
        if self.opendss is not None and self.without_loads:
            yield ("without_loads",), "is for pandapower grids; in `loads`, set p_kw and q_kvar to 0 instead"
        buses = self.buses or {}
        for name, line in self.lines.items():
            for key, bus in (("from", line.from_bus), ("to", line.to_bus)):
                if bus not in buses:
                    yield ("lines", name, key), f"there is no bus '{bus}'{hint(bus, buses)}"
            if len({buses[bus].vn_kv for bus in (line.from_bus, line.to_bus) if bus in buses}) > 1:
                yield ("lines", name), "its buses differ in vn_kv; for transformers, use a pandapower file"

    def load(self) -> Net:
        """A private copy of the grid, ready for a power flow."""
        if self.file is not None:
            net = read_file(self.file)
        elif self.network is not None:
            net = build_network(self.network, {})
        elif self.buses is not None:
            net = build_inline(self.buses, self.lines)
        elif self.simbench is not None:
            net = from_simbench(self.simbench)
        else:
            net = from_json(self.net, "net") if isinstance(self.net, str) else copy.deepcopy(self.net)
        _check(net)
        if self.without_loads:
            _drop_loads(net, self.without_loads)
        # SimBench grids may leave the voltage-dependent shares empty, and then never converge.
        for column in net.load.filter(regex="^const_.*_percent$"):
            net.load[column] = net.load[column].astype(float).fillna(0.0)
        for table, scale in (("load", self.load_scale), ("sgen", self.sgen_scale)):
            if isinstance(scale, float):
                net[table]["scaling"] *= scale
        return net

    def from_step(self, first: int) -> Grid:
        """For a run that begins so many steps later. The series of controllers know steps, and no times."""
        if first and (self.file or self.net is not None):
            net = self.model_copy(update={"load_scale": 1.0, "sgen_scale": 1.0, "without_loads": ()}).load()
            if shift_series(net, first):
                return self.model_copy(update={"file": None, "net": net})
        return self

    def column_limits(self, net: Net) -> Iterator[ColumnLimit]:
        lows = self._limits(net.bus, "min_vm_pu", 0.9)
        highs = self._limits(net.bus, "max_vm_pu", 1.1)
        if not is_ac(net):
            lows, highs = [-math.inf] * len(lows), [math.inf] * len(highs)
        for column, low, high in zip(result_columns(net, "bus"), lows, highs, strict=True):
            yield ColumnLimit(column, "voltage", low, high)
        for table in BRANCH_TABLES:
            highs = self._limits(net[table], "max_loading_percent", 100.0)
            for column, high in zip(result_columns(net, table), highs, strict=True):
                yield ColumnLimit(column, "loading", -math.inf, high)

    def _limits(self, table: Any, key: str, default: float) -> list[float]:
        given = getattr(self.limits, key)
        if given is None and key in table:
            return list(table[key].astype(float).fillna(default).replace(_NO_LIMIT[key], default))
        return [default if given is None else given] * len(table)


def _check(net: Net) -> None:
    if type(net).__name__ != "pandapowerNet" or getattr(net.bus, "empty", True):
        raise InputError("this is no pandapower grid: it has no buses")
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError("the grid has no slack: it needs an external grid or a slack generator")
    if net.user_pf_options.get("only_v_results"):
        raise InputError("its user_pf_options have only_v_results=True, which leaves the loadings unknown")
    for table, columns in _RATINGS.items():
        for column in columns:
            for index, rating in net[table][column][net[table][column] <= 0].items():
                raise InputError(f"{column} of {table} {index} is {rating:g}; its loading needs one above 0")
    check_models(net)


def _drop_loads(net: Net, keys: tuple[int | str, ...]) -> None:
    try:
        dropped = {find_element(net, "load", key) for key in keys}
    except InputError as error:
        raise InputError(f"in `without_loads`, {error}") from error
    for (table, _, index), controller in controlled_cells(net).items():
        if table == "load" and index in dropped:
            raise InputError(f"load {index} is in `without_loads`, but the grid's {controller} sets it")
    for table in ("load", "res_load"):
        net[table] = net[table][~net[table].index.isin(dropped)].copy()


def result_column(table: str, index: object) -> str:
    return f"grid.{table}.{index}.{'vm_pu' if table == 'bus' else 'loading_percent'}"


def result_columns(net: Net, table: str) -> list[str]:
    return [result_column(table, index) for index in net[table].index]


def find_element(net: Net, table: str, key: int | str) -> int:
    """The index of a bus or other element that is given by index or name."""
    elements = net[table]
    names = elements.name.astype(str)
    matches = elements.index[names == key].tolist() if isinstance(key, str) else []
    if len(matches) > 1:
        raise InputError(f"the {table} indices {matches} are all named '{key}'; give the index")
    if matches:
        return int(matches[0])
    if isinstance(key, str) and not key.isdecimal():
        raise InputError(f"the grid has no {table} named '{key}'{hint(key, names)}")
    if int(key) not in elements.index:
        index = elements.index
        span = f"its indices run from {index.min()} to {index.max()}" if len(index) else "it has none"
        raise InputError(f"the grid has no {table} with index {key}; {span}")
    return int(key)


def dead_buses(net: Net) -> set[int]:
    """The buses that no slack reaches. A DC link carries only its set power, so it does not count."""
    from pandapower.topology import create_nxgraph, unsupplied_buses

    graph = create_nxgraph(net, include_dclines=False, include_vsc=False, include_line_dc=False)
    return {*unsupplied_buses(net, graph), *net.bus.index[~net.bus.in_service]}


def unchecked_places(net: Net) -> Iterator[tuple[str, str]]:
    """Each with its kind of limit: branches with no rating or no result column, and a DC flow's buses."""
    if not is_ac(net):
        yield from ((f"grid.bus.{index}", "voltage") for index in net.bus.index[net.bus.in_service])
    found = {
        table: net[table].in_service & net[table][keys].isna().any(axis=1) for table, keys in _RATINGS.items()
    }
    found |= {"line_dc": net.line_dc.in_service, "switch": net.switch.closed & (net.switch.in_ka > 0)}
    for table, unrated in found.items():
        yield from ((f"grid.{table}.{index}", "loading") for index in unrated.index[unrated.to_numpy(bool)])
