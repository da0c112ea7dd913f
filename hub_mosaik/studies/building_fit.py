"""A building's parameters from measurements, by least squares on its simulated temperature."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hub_mosaik.devices.parts.rc_network import RcNetwork, RcNode, step_response
from hub_mosaik.errors import Problem, ScenarioError, hint
from hub_mosaik.values import Array

_REQUIRED = ("indoor_c", "outdoor_c", "heat_kw")
_OPTIONAL = ("gains_kw", "irradiance_w_per_m2")
_FEWEST_ROWS = 24
_LOGARITHMIC = ("loss", "capacity", "mass", "coupling")
_FIRST_TIME_CONSTANTS_H = (15.0, 100.0)


class BuildingFit(NamedTuple):
    parameters: dict[str, Any]
    """Keys of a `building`."""
    rmse_k: float
    """Of the indoor temperature, simulated through the whole record from its first row."""
    final: dict[str, float]
    """The simulated temperatures after the last row, by result column."""


def fit_building(measurements: pd.DataFrame, *, capacities: int = 2) -> BuildingFit:
    """Fit a `building` with one or two capacities to a record on an evenly spaced time index.

    Its columns are `indoor_c` at the end of each row's step, and the means of `outdoor_c`, `heat_kw` (into
    the rooms) and optionally `irradiance_w_per_m2` and `gains_kw`. Without those gains, steady ones
    are fitted.
    """
    from scipy.optimize import least_squares

    if problems := _problems(measurements, capacities):
        raise ScenarioError(problems)
    model = _Model(measurements, capacities)
    starts = [model.first_guess(hours) for hours in _FIRST_TIME_CONSTANTS_H]
    fits = [
        least_squares(model.errors_k, start, bounds=model.bounds(start), x_scale="jac") for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    final = zip(("indoor_c", "structure_c"), model.simulate(best.x)[:, -1].tolist(), strict=False)
    return BuildingFit(model.parameters(best.x), float(np.sqrt(np.mean(best.fun**2))), dict(final))


def _problems(data: pd.DataFrame, capacities: int) -> list[Problem]:
    if capacities not in (1, 2):
        return [Problem(("capacities",), f"must be 1 or 2, but is {capacities!r}")]
    if not isinstance(data, pd.DataFrame) or not isinstance(data.index, pd.DatetimeIndex):
        return [Problem(("measurements",), "must be a pandas DataFrame with a DatetimeIndex")]
    known = (*_REQUIRED, *_OPTIONAL)
    found = [(key, "this column is required") for key in _REQUIRED if key not in data]
    found += [(str(key), f"unknown column{hint(str(key), known)}") for key in data if key not in known]
    steps = data.index[1:] - data.index[:-1]
    if len(data) < _FEWEST_ROWS:
        found.append(("index", f"has {len(data)} rows, and a fit needs at least {_FEWEST_ROWS}"))
    elif (uneven := (steps != steps[0]) | (steps <= pd.Timedelta(0))).any():
        found.append(("index", f"must rise in even steps, but does not at {data.index[1:][uneven][0]}"))
    for key in (key for key in known if key in data):
        values = pd.to_numeric(data[key], errors="coerce").to_numpy(float)
        if (bad := ~np.isfinite(values)).any():
            found.append((key, f"has no number at {data.index[bad][0]}"))
        elif key.endswith("_c") and (bad := (values < -90) | (values > 150)).any():
            found.append((key, f"{values[bad][0]:g} at {data.index[bad][0]} is no temperature in °C"))
    if not found:
        if np.ptp(data["indoor_c"].to_numpy(float)) < 0.1:
            found.append(("indoor_c", "hardly changes, so it says nothing of the capacity"))
        if data["heat_kw"].to_numpy(float).max() <= 0:
            found.append(("heat_kw", "is never above 0; a fit needs some heating, counted as positive"))
    return [Problem(("measurements", key), text) for key, text in found]


class _Model:
    """Its unknowns are one vector, in which conductances and capacities are logarithms."""

    def __init__(self, data: pd.DataFrame, capacities: int) -> None:
        self._step_h = (data.index[1] - data.index[0]).total_seconds() / 3600
        self._first_c, data = float(data["indoor_c"].iloc[0]), data.iloc[1:]
        self._columns = {key: data[key].to_numpy(float) for key in data.columns}
        self._names = ["loss", "capacity", *(["mass", "coupling", "mass_c"] if capacities == 2 else [])]
        self._names += ["solar_area_m2"] * ("irradiance_w_per_m2" in data)
        self._names += ["gains_kw"] * ("gains_kw" not in data)

    def first_guess(self, time_constant_h: float) -> Array:
        lift_k = np.abs(self._columns["indoor_c"] - self._columns["outdoor_c"]).mean()
        heat_kw = np.abs(self._columns["heat_kw"]).mean()
        loss = 1000 * heat_kw / max(lift_k, 1.0)
        size = loss / 1000 * time_constant_h
        guess = {"loss": loss, "capacity": size / 5 if "mass" in self._names else size, "mass": size}
        guess |= {"coupling": 5 * loss, "mass_c": self._first_c}
        guess |= {"solar_area_m2": heat_kw, "gains_kw": heat_kw / 10}
        return np.array([np.log(guess[key]) if key in _LOGARITHMIC else guess[key] for key in self._names])

    def bounds(self, start: Array) -> tuple[Array, Array]:
        reach = np.array([7.0 if key in _LOGARITHMIC else 20.0 for key in self._names])
        amounts = np.isin(self._names, ("solar_area_m2", "gains_kw"))
        return np.where(amounts, 0.0, start - reach), np.where(amounts, np.inf, start + reach)

    def _named(self, unknowns: Array) -> dict[str, float]:
        pairs = zip(self._names, unknowns, strict=True)
        return {key: float(np.exp(value) if key in _LOGARITHMIC else value) for key, value in pairs}

    def simulate(self, unknowns: Array) -> Array:
        """By node and row."""
        from scipy.signal import lfilter

        found, columns = self._named(unknowns), self._columns
        nodes, first_c = [RcNode(found["capacity"], found["loss"])], [self._first_c]
        if "mass" in found:
            nodes.append(RcNode(found["mass"], 0.0, found["coupling"]))
            first_c.append(found["mass_c"])
        sun_kw = found.get("solar_area_m2", 0.0) * columns.get("irradiance_w_per_m2", 0.0) / 1000
        gains_kw = sun_kw + found.get("gains_kw", 0.0) + columns.get("gains_kw", 0.0)
        inputs = np.array(np.broadcast_arrays(columns["outdoor_c"], columns["heat_kw"], gains_kw))
        kept, gained = np.hsplit(np.array(step_response(RcNetwork(tuple(nodes)), self._step_h)), [len(nodes)])
        pushes = gained @ inputs
        pushes[:, 0] += kept @ first_c
        # Each mode decays on its own, which a filter follows far faster than a loop.
        decays, shapes = (part.real for part in np.linalg.eig(kept))
        by_mode = zip(decays, np.linalg.solve(shapes, pushes), strict=True)
        return np.asarray(shapes @ np.array([lfilter([1.0], [1.0, -decay], push) for decay, push in by_mode]))

    def errors_k(self, unknowns: Array) -> Array:
        return np.asarray(self.simulate(unknowns)[0] - self._columns["indoor_c"])

    def parameters(self, unknowns: Array) -> dict[str, Any]:
        found = {key: float(f"{value:.6g}") for key, value in self._named(unknowns).items()}
        keys: dict[str, Any] = {"loss_w_per_k": found["loss"], "capacity_kwh_per_k": found["capacity"]}
        if "mass" in found:
            mass = {"capacity_kwh_per_k": found["mass"], "coupling_w_per_k": found["coupling"]}
            keys["masses"] = {"structure": mass}
        return keys | {key: found[key] for key in ("solar_area_m2", "gains_kw") if key in found}
