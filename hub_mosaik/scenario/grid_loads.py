"""The grid's loads as templates see them: which are chosen, and what each draws."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from hub_mosaik.errors import InputError, KeyPath, Problem, ScenarioError, hint
from hub_mosaik.networks.power.controllers import controlled_cells
from hub_mosaik.networks.power.grid import ElementSeries, Grid, dead_buses, find_element
from hub_mosaik.networks.power.simbench_profiles import SimbenchProfiles
from hub_mosaik.scenario.model import Scenario, Template
from hub_mosaik.series.simbench import SimbenchYear
from hub_mosaik.values import Listed, Named, Product, Profile, Varying

Part: TypeAlias = Literal["drawn", "fed_in", "reactive"]
_ROUNDING = 1e-4
"""SimBench's charging profiles dip below zero by up to 1.2e-5 of their rating, which is no feed-in."""


class GridLoads:
    """Raises `ScenarioError`. What the loads follow gathers in `series`, so that each is there once."""

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self._grid, self.series = grid, dict(scenario.series)
        self.origins: dict[str, KeyPath] = {}
        """By the name of a series that was added, the key that it comes from."""
        self._names: dict[KeyPath, str] = {}
        self._taken: dict[int, str] = {}
        key: KeyPath = ("grid", *grid.sources)
        try:
            self._net = net = grid.model_copy(update={"load_scale": 1.0}).load()
            self._listed: dict[int, str] = {}
            for name in grid.loads:
                key = ("grid", "loads", name)
                self._listed[find_element(net, "load", name)] = name
            key = ("grid", "profiles")
            lay_out = SimbenchYear(scenario.time.timeline()).lay_out if grid.profiles else None
            self._profiles = lay_out and SimbenchProfiles(net, lay_out)
        except InputError as error:
            raise ScenarioError([Problem(key, str(error))]) from error
        self._controlled = {at: by for (table, _, at), by in controlled_cells(net).items() if table == "load"}
        drawing = net.load[net.load.in_service & ~net.load.bus.isin(dead_buses(net))]
        self._rows = {int(row.Index): row for row in drawing.sort_index().itertuples()}

    def take(self, name: str, template: Template) -> list[int]:
        """The indices of the loads that a template chooses."""
        key, chosen = ("populate", name), set(self._rows)
        if template.loads is not None:
            chosen &= self._matching((*key, "loads"), template.loads, "name")
        if template.profiles is not None:
            chosen &= self._matching((*key, "profiles"), template.profiles, "profile")
        if not chosen:
            why = "fits both `loads` and `profiles`" if self._rows else "is in service in the grid"
            raise ScenarioError([Problem(key, f"no load {why}")])
        for index in (loads := sorted(chosen)):
            if complaint := self._complaint(index, template):
                raise ScenarioError([Problem(key, f"load {index} {complaint}")])
        self._taken |= dict.fromkeys(loads, name)
        return loads

    def _matching(self, key: KeyPath, patterns: Sequence[int | str], column: str) -> set[int]:
        cells: dict[int, Any] = {at: getattr(row, column, None) for at, row in self._rows.items()}
        texts = {at: str(cell) for at, cell in cells.items() if not pd.isna(cell)}
        found: set[int] = set()
        for pattern in patterns:
            if column == "name" and str(pattern).isdecimal() and pattern not in texts.values():
                fitting, complaint = {int(pattern)} & self._rows.keys(), f"has the index {pattern}"
            else:
                pattern = str(pattern)
                fitting = {at for at, text in texts.items() if text == pattern or fnmatchcase(text, pattern)}
                complaint = f"has a {column} like '{pattern}'{hint(pattern, dict.fromkeys(texts.values()))}"
            if not fitting:
                raise ScenarioError([Problem(key, f"no load in service {complaint}")])
            found |= fitting
        return found

    def _complaint(self, index: int, template: Template) -> str | None:
        load = self._net.load.loc[index]
        if index in self._taken:
            return f"is taken by the template '{self._taken[index]}' already"
        if index in self._controlled:
            return f"is set by the grid's {self._controlled[index]}, which a hub cannot take over"
        if template.keep_load and load.filter(regex="^const_.*_percent$").any():
            return "depends on the voltage, and a hub's demand does not; leave it out, or clear its const_*"
        if template.keep_load and load[["p_mw", "q_mvar", "scaling"]].isna().any():
            return "lacks its p_mw, q_mvar or scaling"
        return None

    def _given(self, index: int) -> ElementSeries:
        return self._grid.loads[self._listed[index]] if index in self._listed else ElementSeries()

    def bus(self, index: int) -> int:
        return int(self._rows[index].bus)

    def power(self, index: int, part: Part) -> Varying:
        """In kW or kvar: what `OwnElements` would make of the load."""
        row: Any = self._rows[index]
        column, key = ("q_mvar", "q_kvar") if part == "reactive" else ("p_mw", "p_kw")
        given = getattr(self._given(index), key)
        size = given if isinstance(given, float) else 1000 * float(getattr(row, column) * row.scaling)
        size *= -1 if part == "fed_in" else 1
        profile = self._profiles.name_of("load", row, column) if self._profiles and given is None else None
        if isinstance(given, Profile):
            if part == "fed_in":  # it is not read yet; the demand refuses a value below zero
                return 0.0
            place = ("grid", "loads", self._listed[index], key)
            return self._scaled(1.0, [self._named(f"load_{index}_{key}", place, given)])
        if not size or profile is None:
            return self._scaled(size if part == "reactive" else max(size, 0.0), [])
        sign = 0 if part == "reactive" else 1 if size > 0 else -1
        name = self._profile(profile, sign)
        return 0.0 if name is None else self._scaled(size * (sign or 1), [name])

    def _profile(self, name: str, sign: int) -> str | None:
        """The series of a SimBench profile, or of its part on one side of zero if it has any."""
        if (place := ("grid", "profiles", name, sign)) not in self._names:
            try:
                shares = cast(SimbenchProfiles, self._profiles).shares("load", name)
            except InputError as error:
                raise ScenarioError([Problem(place[:2], str(error))]) from error
            shares = np.maximum(sign * shares, 0.0) + 0.0 if sign else shares
            if sign < 0 and shares.max() < _ROUNDING:
                return None
            self._named(name + "_negative" * (sign < 0), place, Listed(values=tuple(shares.tolist())))
        return self._names[place]

    def _scaled(self, size: float, followed: list[str]) -> Varying:
        if isinstance(scale := self._grid.load_scale, float):
            size *= scale
        elif size:
            followed = [*followed, self._named("load_scale", ("grid", "load_scale"), scale)]
        size = float(f"{size:.14g}") + 0.0
        if not size or not followed:
            return size
        if len(followed) == 1:
            return Named(series=followed[0], scale=size)
        return Product(product=tuple(followed), scale=size)

    def _named(self, name: str, origin: KeyPath, value: Varying) -> str:
        if origin not in self._names:
            name = name.replace(".", "_").strip()
            while name in self.series:
                name += "_"
            self.series[name], self.origins[name], self._names[origin] = value, origin, name
        return self._names[origin]

    def grid_without_taken(self) -> Grid:
        grid, update = self._grid, dict[str, object]()
        update["without_loads"] = (*grid.without_loads, *sorted(self._taken))
        if grid.loads:
            update["loads"] = {n: grid.loads[n] for at, n in self._listed.items() if at not in self._taken}
        if name := self._names.get(("grid", "load_scale")):
            # One that is drawn at random must stay the same for the homes and the other loads.
            update["load_scale"] = Grid(load_scale=name, network="").load_scale
        return grid.model_copy(update=update)
