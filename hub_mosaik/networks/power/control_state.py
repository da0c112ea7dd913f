"""What controllers have changed in a grid and in themselves, such as tap positions, as plain JSON.

It is found by comparing with the stored grid, and so needs no knowledge of the single controller.
"""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.messages import GridState
from hub_mosaik.networks.power.sources import Net


class ControlState:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._columns = {
            f"{name}.{column}": (name, column, values.copy())
            for name, table in net.items()
            if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_"))
            for column, values in table.items()
            if column not in ("object", "geo", "name")
        }
        self._controllers = {str(index): one for index, one in net.controller.object.items()}
        self._stored = {index: _attributes(one) for index, one in self._controllers.items()}
        self._originals = {
            index: {key: copy.deepcopy(vars(self._controllers[index])[key]) for key in stored}
            for index, stored in self._stored.items()
        }

    def read(self) -> GridState:
        return {
            "columns": {key: _to_json(values.tolist()) for key, values in self._changed_columns().items()},
            "attributes": {
                index: dict(
                    pair for pair in _attributes(one).items() if pair not in self._stored[index].items()
                )
                for index, one in self._controllers.items()
            },
        }

    def restore(self, state: GridState) -> None:
        """An empty state is that of the stored grid."""
        columns = state.get("columns", {})
        for key in self._changed_columns().keys() | columns.keys():
            table, column, stored = self._columns[key]
            self._net[table][column] = _from_json(columns[key]) if key in columns else stored.copy()
        for index, one in self._controllers.items():
            for key in _attributes(one):
                del vars(one)[key]
            changed = state.get("attributes", {}).get(index, {})
            vars(one).update(copy.deepcopy(self._originals[index]))
            vars(one).update({key: _from_json(value) for key, value in changed.items()})

    def _changed_columns(self) -> dict[str, pd.Series]:
        return {
            key: values
            for key, (table, column, stored) in self._columns.items()
            if not (values := self._net[table][column]).equals(stored)
        }


def _attributes(controller: object) -> dict[str, Any]:
    """Those that are numbers, text and collections of these. Other objects count as settings."""
    found = {}
    for key, value in vars(controller).items():
        with suppress(TypeError):
            found[key] = _to_json(value)
    return found


def _to_json(value: object) -> Any:
    match value:
        case np.generic():
            return _to_json(value.item())
        case float() if not math.isfinite(value):
            return {"float": str(value)}
        case None | str() | int() | float():
            return value
        case list():
            return [_to_json(part) for part in value]
        case tuple():
            return {"tuple": _to_json(list(value))}
        case dict():
            return {"dict": [[_to_json(key), _to_json(part)] for key, part in value.items()]}
        case np.ndarray():
            return {"array": _to_json(value.tolist())}
        case pd.Series():
            return {"series": _to_json([value.tolist(), value.index.tolist()])}
    if value is pd.NA:
        return None
    raise TypeError(type(value).__name__)


def _from_json(data: Any) -> Any:
    match data:
        case list():
            return [_from_json(part) for part in data]
        case {"float": text}:
            return float(text)
        case {"tuple": parts}:
            return tuple(_from_json(parts))
        case {"dict": pairs}:
            return dict(_from_json(pairs))
        case {"array": values}:
            return np.array(_from_json(values))
        case {"series": parts}:
            return pd.Series(*_from_json(parts))
    return data
