"""The SimBench profiles that a grid holds."""

from __future__ import annotations

from typing import Any, Protocol

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array


class LayOut(Protocol):
    def __call__(self, values: Array, *, on_clock: bool) -> Array:
        """Puts the quarter hours of 2016 onto the run's steps."""


class SimbenchProfiles:
    """Shares of an element's stored power, one a step."""

    def __init__(self, net: Net, lay_out: LayOut) -> None:
        if not net.get("profiles"):
            raise InputError("`profiles` is true, but the grid holds no SimBench profiles")
        self._stored, self._lay_out = net.profiles, lay_out
        self._read: dict[tuple[str, str], Array] = {}

    @staticmethod
    def name_of(table: str, row: Any, column: str) -> str | None:
        """Of the profile that a column of an element follows, if any."""
        if not isinstance(profile := getattr(row, "profile", None), str):
            return None
        if table == "load":
            return profile + {"p_mw": "_pload", "q_mvar": "_qload"}[column]
        return profile if column == "p_mw" else None

    def shares(self, table: str, name: str) -> Array:
        # A store and a generator may have profiles of one name.
        keys = [table] if table in ("load", "storage") else ["renewables", "powerplants"]
        if (keys[0], name) not in self._read:
            frames = [self._stored[key] for key in keys if key in self._stored]
            values = next((frame[name] for frame in frames if name in frame), None)
            if values is None:
                known = (column for frame in frames for column in frame)
                raise InputError(f"the grid holds no profile '{name}'{hint(name, known)}")
            self._read[keys[0], name] = self._lay_out(values.to_numpy(dtype=float), on_clock=table == "load")
        return self._read[keys[0], name]
