"""A circuit's own loads and generators where they are scaled or follow series."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.factors import Factors
from hub_mosaik.networks.opendss.circuit import PHASES, Circuit, Connection
from hub_mosaik.networks.power.grid import ElementSeries, Grid
from hub_mosaik.timeline import Timeline, local_times
from hub_mosaik.values import Array, Varying

_POWERS = {"kW": 1, "kvar": 1j}
_COLLECTIONS = {"Loads": 1, "Generators": -1, "PVsystems": -1}


class _Cell(NamedTuple):
    collection: str
    name: str
    setter: str
    size: float
    factor: int


def positions(circuit: Circuit) -> dict[Connection, int]:
    """Of each place that a load can have."""
    places = [
        *circuit.terminals,
        *((bus, None) for bus in dict.fromkeys(bus for bus, _ in circuit.terminals)),
    ]
    return {place: at for at, place in enumerate(places)}


class CircuitElements(Factors):
    """They stay in the circuit, with their own load model. `patterns_mva` only tells the dispatcher where."""

    def __init__(self, grid: Grid, circuit: Circuit, timeline: Timeline) -> None:
        super().__init__()
        self._engine, self._timeline, self._follows_shapes = circuit.engine, timeline, grid.profiles
        self._positions = positions(circuit)
        self._cells: list[_Cell] = []
        self._entries: list[tuple[complex, int, int]] = []
        self._shapes: dict[tuple[str, bool, bool], Array] = {}
        self.unused_shapes = False
        self.stored_kw = 0.0
        """Of all of them, as the file has them."""
        for collection in _COLLECTIONS:
            scale, listed = (
                (grid.load_scale, grid.loads) if collection == "Loads" else (grid.sgen_scale, grid.sgens)
            )
            given = {} if collection == "PVsystems" else self._by_name(collection, listed)
            for element in getattr(self._engine, collection):
                self._add(collection, element, scale, given.get(element.Name(), ElementSeries()))
        values, rows, columns = zip(*self._entries, strict=True) if self._entries else ((), (), ())
        shape = len(self._positions), len(self._terms)
        self.patterns_mva = sparse.csr_array((np.array(values, complex), (rows, columns)), shape=shape)

    def _by_name(self, collection: str, listed: Mapping[str, ElementSeries]) -> dict[str, ElementSeries]:
        known = [element.Name() for element in getattr(self._engine, collection)]
        for name in listed:
            if name.lower() not in known:
                raise InputError(f"the circuit has no {collection[:-1].lower()} '{name}'{hint(name, known)}")
        return {name.lower(): series for name, series in listed.items()}

    def _add(self, collection: str, element: Any, scale: Varying, given: ElementSeries) -> None:
        engine, is_pv = self._engine, collection == "PVsystems"
        stored = (
            {"Irradiance": element.Irradiance()}
            if is_pv
            else {key: getattr(element, key)() for key in _POWERS}
        )
        unit_kw = element.Pmpp() if is_pv else 1.0
        self.stored_kw += abs(unit_kw * next(iter(stored.values())))
        name, is_yearly = element.Name(), bool(engine.Properties.Value("yearly"))
        shape = engine.Properties.Value("yearly" if is_yearly else "daily")
        if collection != "PVsystems" and engine.Properties.Value("status").lower() == "fixed":
            shape = ""
        self.unused_shapes |= bool(shape) and not self._follows_shapes and given.p_kw is None
        if scale == 1 and given == ElementSeries() and not (shape and self._follows_shapes):
            return
        bus = engine.CktElement.BusNames()[0].partition(".")[0].lower()
        places = [self._positions[bus, node] for node in engine.CktElement.NodeOrder() if node in PHASES]
        for (setter, size), own in zip(stored.items(), (given.p_kw, given.q_kvar), strict=False):
            series: list[Varying | Array] = [] if scale == 1 else [scale]
            if own is not None:
                size, series = 1.0, [*series, own]
            elif shape and self._follows_shapes:
                size, values = self._shaped(shape, is_yearly, setter, stored)
                series.append(values)
            self._cells.append(cell := _Cell(collection, name, setter, size, self._position_of(series)))
            power_mva = _COLLECTIONS[collection] * _POWERS.get(setter, 1) * size * unit_kw / 1000
            self._entries += [(power_mva / len(places), place, cell.factor) for place in places]

    def _shaped(
        self, name: str, is_yearly: bool, setter: str, stored: Mapping[str, float]
    ) -> tuple[float, Array]:
        """A size, and the mean of the shape that it is multiplied by in each step."""
        shape = self._engine.LoadShape
        shape.Name(name)
        has_own = setter == "kvar" and len(shape.QMult()) == shape.Npts() > 1
        if not (interval_s := shape.SInterval()) > 0:
            raise InputError(f"the load shape '{name}' has no fixed interval, so `profiles` cannot follow it")
        if (key := (name, is_yearly, has_own)) not in self._shapes:
            values = np.asarray(shape.QMult() if has_own else shape.PMult(), dtype=float)
            self._shapes[key] = _periodic_means(values, interval_s, is_yearly, self._timeline)
        if not shape.UseActual() or setter == "Irradiance":
            return stored[setter], self._shapes[key]
        by_power_factor = stored["kvar"] / stored["kW"] if stored["kW"] else 0.0
        return by_power_factor if setter == "kvar" and not has_own else 1.0, self._shapes[key]

    def write(self, engine: Any, factors: Array) -> None:
        for collection, name, setter, size, factor in self._cells:
            elements = getattr(engine, collection)
            elements.Name(name)
            getattr(elements, setter)(size * factors.item(factor))


def _periodic_means(values: Array, interval_s: float, is_yearly: bool, timeline: Timeline) -> Array:
    """A shape begins with the year or the day on the scenario's clock, and repeats."""
    local = local_times(timeline.edges_s[:-1], timeline.timezone)
    starts_s = np.asarray((local - local.to_period("Y" if is_yearly else "D").start_time).total_seconds())
    sums = np.append(0.0, np.cumsum(values))
    rounds, within = np.divmod(np.array([starts_s, starts_s + timeline.step_s]) / interval_s, len(values))
    before, after = rounds * sums[-1] + np.interp(within, np.arange(len(sums)), sums)
    return np.asarray((after - before) * interval_s / timeline.step_s)
