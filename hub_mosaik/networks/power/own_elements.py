"""The grid's own loads and generators where they follow time series."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from hub_mosaik.errors import InputError
from hub_mosaik.networks.factors import Factors
from hub_mosaik.networks.power.controllers import controlled_cells, offer_power
from hub_mosaik.networks.power.grid import ElementSeries, Grid, find_element
from hub_mosaik.networks.power.simbench_profiles import LayOut, SimbenchProfiles
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array, Profile, Varying

_SIGNS = {"load": 1, "sgen": -1, "storage": 1, "gen": -1}
_UNITS = {"p_mw": 1, "q_mvar": 1j}


class OwnElements(Factors):
    """Takes them out of the net, and gives them back as loads at their buses.

    For pandapower's own power flow, `write` puts them back into their tables instead.
    """

    def __init__(self, grid: Grid, net: Net, lay_out: LayOut) -> None:
        """Changes `net`."""
        super().__init__()
        self.net, self._controlled = net, controlled_cells(net)
        self._profiles = SimbenchProfiles(net, lay_out) if grid.profiles else None
        self._entries: list[tuple[complex, int, int]] = []
        self._cells: defaultdict[tuple[str, str], dict[int, tuple[float, int]]] = defaultdict(dict)
        """By table and column, then index: the size, and the position of its factor."""
        for table in _SIGNS:
            scale = {"load": grid.load_scale, "sgen": grid.sgen_scale}.get(table, 1.0)
            listed = {"load": grid.loads, "sgen": grid.sgens}.get(table, {})
            given = {find_element(net, table, name): series for name, series in listed.items()}
            if given or grid.profiles or isinstance(scale, Profile) or (self._controlled and scale != 1):
                for row in net[table].itertuples():
                    if row.in_service or (table, "in_service", row.Index) in self._controlled:
                        self._take_out(table, row, scale, given.get(row.Index, ElementSeries()))
        values, buses, terms = zip(*self._entries, strict=True) if self._entries else ((), (), ())
        shape = len(net.bus), len(self._terms)
        self.patterns_mva = sparse.csr_array((np.array(values, complex), (buses, terms)), shape=shape)

    def write(self, net: Net, factors: Array) -> None:
        """Into a copy of `self.net`, for one step."""
        for (table, column), cells in self._cells.items():
            net[table].loc[list(cells), column] = [size * factors[at] for size, at in cells.values()]
            if self._controlled and column == "p_mw":
                offer_power(net, table, cells.keys())

    def sets(self, table: str, index: int) -> bool:
        return any(index in cells for (name, _), cells in self._cells.items() if name == table)

    def _take_out(self, table: str, row: Any, scale: Varying, given: ElementSeries) -> None:
        elements, scaling = self.net[table], row.scaling
        common: list[Varying | Array] = [scale] if isinstance(scale, Profile) else []
        series = {"p_mw": given.p_kw, "q_mvar": given.q_kvar}
        stored = {column: getattr(row, column) for column in series if column in elements}
        fixed_scale = scale if isinstance(scale, float) else 1.0
        if any(own is not None for own in series.values()) and scaling != fixed_scale:
            # The stored scaling belongs to the stored power, and not to a series that takes its place.
            stored = {column: size * scaling / fixed_scale for column, size in stored.items()}
            scaling = fixed_scale
            elements.loc[row.Index, [*stored, "scaling"]] = [*stored.values(), scaling]
        if fixed_scale != 1:
            self._claim(table, "scaling", row.Index)
        if common and any((table, column, row.Index) in self._controlled for column in stored):
            self._vary(table, "scaling", row.Index, scaling, common)
            common = []
        for column, stored_size in stored.items():
            own = series[column]
            profile = self._simbench(table, row, column) if own is None else []
            if factors := [*common, *(profile if own is None else [own])]:
                size = stored_size if own is None else 1e-3
                position = self._vary(table, column, row.Index, size, factors)
                power_mva = _SIGNS[table] * _UNITS[column] * size * scaling
                self._entries.append((power_mva, self.net.bus.index.get_loc(row.bus), position))
                elements.loc[row.Index, column] = 0.0

    def _vary(self, table: str, column: str, index: int, size: float, factors: list[Varying | Array]) -> int:
        self._claim(table, column, index)
        position = self._position_of(factors)
        self._cells[table, column][index] = size, position
        return position

    def _claim(self, table: str, column: str, index: int) -> None:
        if controller := self._controlled.get((table, column, index)):
            raise InputError(f"the scenario and the grid's {controller} both set {column} of {table} {index}")

    def _simbench(self, table: str, row: Any, column: str) -> list[Array]:
        """The element's profile, if it has one: shares of its power, one a step."""
        if self._profiles is None or (name := self._profiles.name_of(table, row, column)) is None:
            return []
        return [self._profiles.shares(table, name)]
