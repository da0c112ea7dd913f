"""The figures that a planner asks for first: the networks' extremes, the peaks, and the use of renewables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.results.limits_reached import LimitsReached, bounds_of
from hub_mosaik.results.reader import Reader
from hub_mosaik.values import Array

HEAT = "heat_network"
_SLACK = "grid.slack_kw"


class Extreme(NamedTuple):
    """Over all steps, and over the columns that begin and end so."""

    start: str
    end: str
    sign: int
    kind: str = ""
    """Of their limits."""


EXTREMES = {
    "max_loading_percent": Extreme("grid.", ".loading_percent", 1, "loading"),
    "max_line_loading_percent": Extreme("grid.line.", ".loading_percent", 1, "loading"),
    "max_trafo_loading_percent": Extreme("grid.trafo", ".loading_percent", 1, "loading"),
    "min_vm_pu": Extreme("grid.bus.", ".vm_pu", -1, "voltage"),
    "max_vm_pu": Extreme("grid.bus.", ".vm_pu", 1, "voltage"),
    "max_unbalance_percent": Extreme("grid.bus.", ".unbalance_percent", 1, "unbalance"),
    "min_pressure_bar": Extreme("gas.node.", ".pressure_bar", -1, "pressure"),
    "min_supply_c": Extreme(f"{HEAT}.node.", ".supply_c", -1, "temperature"),
    "max_return_c": Extreme(f"{HEAT}.node.", ".return_c", 1),
    "min_line_pack_kwh": Extreme("gas.line_pack_kwh", "", -1),
    "max_line_pack_kwh": Extreme("gas.line_pack_kwh", "", 1),
}
_ENERGIES = {"dimmed_kwh": "grid.dimmed_kw", "capped_kwh": "grid.capped_kw"}
_HEAT_ENERGIES = {"heat_fed_kwh": "fed_kw", "heat_loss_kwh": "loss_kw", "pump_kwh": "pump_kw"}


def import_columns(system: Mapping[str, Any], columns: Iterable[str]) -> list[str]:
    """Their sum is the electricity that comes in: at the grid's slack, or else into all hubs."""
    recorded = set(columns)
    if _SLACK in recorded:
        return [_SLACK]
    wanted = (f"{hub}.exchange.electricity_kw" for hub in system["hubs"])
    supplied = "electricity" in system["supplies"].values()
    return [column for column in wanted if supplied and column in recorded]


def in_use(system: Mapping[str, Any]) -> dict[str, str]:
    """For each column that counts only at times, the one that is then not zero."""
    return dict(system["networks"].get(HEAT, {}).get("in_use", {}))


def without_idle(rows: pd.DataFrame, used: Mapping[str, str]) -> Array:
    """The rows' values. Water that stands at an idle node cools down, and that is no one's concern."""
    pairs = [
        (rows.columns.get_loc(column), rows.columns.get_loc(by))
        for column, by in used.items()
        if column in rows
    ]
    values = rows.to_numpy(float, copy=bool(pairs))
    for column, by in pairs:
        values[values[:, by] == 0, column] = np.nan
    return values


class Headline:
    """The summary's `headline`, `headline_at` and `limits_reached`. Older results get them from rows."""

    def __init__(self, system: Mapping[str, Any], columns: list[str], step_s: int, timezone: str) -> None:
        self._step_h, self._timezone = step_s / 3600, timezone
        self._watched = {
            key: [name for name in columns if name.startswith(start) and name.endswith(end)]
            for key, (start, end, *_) in EXTREMES.items()
        }
        self._limits = {
            key: np.array([bounds_of(system, name)[EXTREMES[key].sign > 0] for name in own], dtype=float)
            for key, own in self._watched.items()
        }
        self._reached = LimitsReached(system, columns)
        self._imports = import_columns(system, columns)
        recorded, hubs = set(columns), system["hubs"]
        self._summed = {key: [column] for key, column in _ENERGIES.items() if column in recorded}
        self._in_use = in_use(system)
        if HEAT in system["networks"]:
            heated = (hub for node in system["networks"][HEAT]["nodes"].values() for hub in node["hubs"])
            wanted = {key: [f"{HEAT}.{name}"] for key, name in _HEAT_ENERGIES.items()}
            wanted["heat_unserved_kwh"] = [f"{hub}.unserved.heat_kw" for hub in heated]
            self._summed |= {key: own for key, own in wanted.items() if recorded.issuperset(own)}
        sources = [
            (hub, f"{hub}.{name}")
            for hub, spec in hubs.items()
            for name in spec["devices"]
            if {f"{hub}.{name}.curtailed_kwh", f"{hub}.{name}.electricity_kw"} <= recorded
        ]
        self._curtailed = [f"{key}.curtailed_kwh" for _, key in sources]
        own_meters = "electricity" in system.get("own_meters", ())
        self._made: defaultdict[str, list[str]] = defaultdict(list)
        self._leaving: defaultdict[str, list[str]] = defaultdict(list)
        """Both by meter. What leaves is negative."""
        for hub, key in sources:
            self._made[hub if own_meters else ""].append(f"{key}.electricity_kw")
        for hub in hubs:
            ways = (f"{hub}.{way}.electricity_kw" for way in ("exchange", "spilled"))
            if (meter := hub if own_meters else "") in self._made:
                self._leaving[meter] += [column for column in ways if column in recorded]
        self._figures: dict[str, float] = {}
        self._at: dict[str, dict[str, str]] = {}
        self._made_kwh = self._left_kwh = self._curtailed_kwh = 0.0

    @property
    def columns(self) -> list[str]:
        """Those that `add_rows` reads."""
        groups = (
            *self._watched.values(),
            *self._summed.values(),
            *self._made.values(),
            *self._leaving.values(),
        )
        return list(
            {
                *self._imports,
                *self._reached.columns,
                *self._in_use.values(),
                *self._curtailed,
                *(name for group in groups for name in group),
            }
        )

    def add_rows(self, rows: pd.DataFrame) -> None:
        values, position = (
            without_idle(rows, self._in_use),
            {name: at for at, name in enumerate(rows.columns)},
        )

        def of(columns: list[str]) -> Array:
            return values[:, [position[name] for name in columns]]

        self._reached.add(of(self._reached.columns))
        for key, columns in self._watched.items():
            places = [name.rpartition(".")[0] for name in columns]
            self._note(key, EXTREMES[key].sign, of(columns), places, rows.index)
        if self._imports:
            net_kw = of(self._imports).sum(axis=1, keepdims=True)
            place = ["grid" if self._imports == [_SLACK] else "hubs"]
            self._note("peak_import_kw", 1, np.maximum(net_kw, 0.0), place, rows.index)
            self._note("peak_export_kw", 1, np.maximum(-net_kw, 0.0), place, rows.index)
        for key, columns in self._summed.items():
            self._figures[key] = self._figures.get(key, 0.0) + float(np.nansum(of(columns))) * self._step_h
        self._curtailed_kwh += float(of(self._curtailed).sum())
        for meter, columns in self._made.items():
            made_kw, left_kw = of(columns).sum(axis=1), -of(self._leaving[meter]).sum(axis=1)
            self._made_kwh += float(made_kw.sum()) * self._step_h
            self._left_kwh += float(np.minimum(left_kw, made_kw).clip(min=0.0).sum()) * self._step_h

    def _note(self, key: str, sign: int, values: Array, places: list[str], times: pd.Index) -> None:
        """The first step that has the extreme keeps it. A dead bus or a diverged step has no value."""
        if np.isnan(values).all():
            return
        step, column = np.unravel_index(np.nanargmax(sign * values), values.shape)
        value = float(values[step, column]) + 0.0
        if key not in self._figures or sign * value > sign * self._figures[key]:
            time = times[int(step)].tz_convert(self._timezone).isoformat(timespec="minutes")
            self._figures[key], self._at[key] = value, {"place": places[column], "time": time}
            if key in self._limits and np.isfinite(limit := self._limits[key][column]):
                broken = sign * (value - limit) > TOLERANCES[EXTREMES[key].kind][1]
                near = self._reached.is_near(self._watched[key][column], value, sign)
                self._at[key]["limit"] = "broken" if broken else "reached" if near else "kept"

    def to_json(self) -> dict[str, Any]:
        figures = dict(self._figures)
        if self._curtailed:
            figures |= {"renewable_kwh": self._made_kwh, "curtailed_kwh": self._curtailed_kwh}
        if self._made_kwh > 0:
            figures["self_consumption"] = 1 - self._left_kwh / self._made_kwh
        return {"headline": figures, "headline_at": dict(self._at), "limits_reached": self._reached.to_json()}


def with_headline(reader: Reader) -> dict[str, Any]:
    """The summary. One that was stored without a headline gets it from the series."""
    summary = reader.summary
    if "headline" in summary:
        return summary
    headline = Headline(reader.system, reader.columns, summary["time"]["step_s"], summary["time"]["timezone"])
    for rows in reader.parts(headline.columns):
        headline.add_rows(rows)
    return summary | headline.to_json()
