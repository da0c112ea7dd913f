"""The places of the networks that had no room left, whether or not a dispatcher took them there."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from hub_mosaik.values import Array

Bounds: TypeAlias = tuple[float | None, float | None]
_NEAR = {
    "loading_percent": 0.5,
    "vm_pu": 5e-4,
    "unbalance_percent": 0.05,
    "pressure_bar": 5e-4,
    "supply_c": 0.25,
}
"""By quantity: a value so near its limit has reached it."""
_NEAR_FLOW_SHARE = 0.015
"""The dispatcher leaves up to 1 % of a heat pipe's limit free."""
_MOST_PLACES = 100


def bounds_of(system: Mapping[str, Any], column: str) -> Bounds:
    """A least pressure of zero is no limit that anyone has set."""
    low, high = system["limits"].get(column, (None, None))
    return low or None, high or None


def source_columns(system: Mapping[str, Any]) -> set[str]:
    """The voltages, pressures and temperatures that are set, and say nothing of a network's room."""
    return {
        column
        for network in system["networks"].values()
        for node in network["nodes"].values()
        for column in node.get("columns", [node["column"]])
        if node["source"]
    }


class LimitsReached:
    """Counts the steps in which each limited column stood at its limit, or beyond."""

    def __init__(self, system: Mapping[str, Any], recorded: Iterable[str]) -> None:
        fed = source_columns(system)
        self.columns = [name for name in recorded if name not in fed and any(bounds_of(system, name))]
        lows, highs = np.array([bounds_of(system, name) for name in self.columns], float).reshape(-1, 2).T
        near = np.array([_NEAR.get(name.rpartition(".")[2], np.nan) for name in self.columns])
        near = np.where(np.isnan(near), _NEAR_FLOW_SHARE * highs, near)
        self._lows, self._highs = lows + near, highs - near
        self._position = {name: at for at, name in enumerate(self.columns)}
        self._steps = np.zeros(len(self.columns), dtype=int)

    def add(self, values: Array) -> None:
        """By step and column."""
        self._steps += ((values < self._lows) | (values > self._highs)).sum(axis=0)

    def is_near(self, column: str, value: float, sign: int) -> bool:
        """To the upper limit if `sign` is positive, and else to the lower."""
        at = self._position.get(column)
        return at is not None and bool(value > self._highs[at] if sign > 0 else value < self._lows[at])

    def to_json(self) -> list[dict[str, Any]]:
        most = np.argsort(-self._steps, kind="stable")[: min(np.count_nonzero(self._steps), _MOST_PLACES)]
        return [{"place": self.columns[at].rpartition(".")[0], "steps": self._steps.item(at)} for at in most]
