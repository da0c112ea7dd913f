"""The grid's own loads and generators where they follow time series."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.power.grid import Grid, find_element
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array, Profile, Varying

_SIGNS = {"load": 1, "sgen": -1, "storage": 1, "gen": -1}
_SIMBENCH_START = "2016-01-01T00:00+01:00"


class OwnElements:
    """Takes them out of the net, and gives them back as loads at their buses: Σ factor(t) · pattern.

    A factor is the product of a few series, and its pattern says what a unit of it draws at each bus.
    """

    def __init__(self, grid: Grid, net: Net, lay_out: Callable[[pd.DatetimeIndex, Array], Array]) -> None:
        """Changes `net`. `lay_out` puts values with their times onto the run's steps."""
        self.net, self._lay_out = net, lay_out
        self._profiles: dict[str, Array] = {}
        self._terms: dict[tuple[int, ...], tuple[int, list[Varying | Array]]] = {}
        self._entries: list[tuple[complex, int, int]] = []
        for table, sign in _SIGNS.items():
            scale = {"load": grid.load_scale, "sgen": grid.sgen_scale}.get(table, 1.0)
            common: list[Varying | Array] = [scale] if isinstance(scale, Profile) else []
            listed = {"load": grid.loads, "sgen": grid.sgens}.get(table, {})
            given = {find_element(net, table, name): series for name, series in listed.items()}
            for row in net[table].itertuples() if common or given or grid.profiles else ():
                for column, unit in (("p_mw", 1), ("q_mvar", 1j)):
                    if column not in net[table] or not row.in_service:
                        continue
                    own = getattr(given.get(row.Index), {"p_mw": "p_kw", "q_mvar": "q_kvar"}[column], None)
                    profile = self._simbench(table, row, column) if grid.profiles and own is None else []
                    if factors := [*common, *(profile if own is None else [own])]:
                        size_mw = getattr(row, column) if own is None else 1e-3
                        self._add(factors, sign * unit * size_mw * row.scaling, row.bus)
                        net[table].loc[row.Index, column] = 0.0
        values, buses, terms = zip(*self._entries, strict=True) if self._entries else ((), (), ())
        shape = len(net.bus), len(self._terms)
        self.patterns_mva: Any = sparse.csr_array((np.array(values, complex), (buses, terms)), shape=shape)
        """By bus and factor."""

    def factors(self, value: Callable[[Varying], Any], steps: slice) -> Array:
        """By step and factor. `value` gives a scenario's value in those steps."""
        found = np.ones((steps.stop - steps.start, len(self._terms)))
        for position, series in self._terms.values():
            for part in series:
                found[:, position] *= part[steps] if isinstance(part, np.ndarray) else value(part)
        return found

    def _add(self, factors: list[Varying | Array], power_mva: complex, bus: int) -> None:
        position, _ = self._terms.setdefault(tuple(map(id, factors)), (len(self._terms), factors))
        self._entries.append((power_mva, self.net.bus.index.get_loc(bus), position))

    def _simbench(self, table: str, row: Any, column: str) -> list[Array]:
        """The element's profile, if it has one: shares of its power, for each quarter hour of 2016."""
        if not isinstance(getattr(row, "profile", None), str) or (table != "load" and column != "p_mw"):
            return []
        name = row.profile + ({"p_mw": "_pload", "q_mvar": "_qload"}[column] if table == "load" else "")
        if name not in self._profiles:
            stored = self.net.get("profiles") or {}
            keys = [table] if table in ("load", "storage") else ["renewables", "powerplants"]
            frames = [stored[key] for key in keys if key in stored]
            values = next((frame[name] for frame in frames if name in frame), None)
            if values is None:
                known = (column for frame in frames for column in frame)
                raise InputError(f"the grid holds no profile '{name}'{hint(name, known)}")
            index = pd.date_range(_SIMBENCH_START, periods=len(values), freq="15min")
            self._profiles[name] = self._lay_out(index, values.to_numpy(dtype=float))
        return [self._profiles[name]]
