"""All that a heat network carries from one step to the next."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.errors import InputError
from hub_mosaik.networks.heat.layout import HeatLayout
from hub_mosaik.networks.heat.plug_flow import PARCELS, Contents
from hub_mosaik.values import Array

_VERSION = 1


class HeatState(NamedTuple):
    """Its arrays are never changed."""

    contents: Contents
    node_c: Array
    """The supply side and the return side, by node, in the last substep."""
    flow_kg_per_s: Array
    """By pipe, in the last substep."""

    def to_json(self) -> dict[str, Any]:
        """One text of little-endian doubles, since a list of them costs more than the step itself."""
        numbers = np.concatenate([part.ravel() for part in (*self.contents, *self[1:])]).astype("<f8")
        return {"version": _VERSION, "numbers": base64.b64encode(numbers.tobytes()).decode()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any], layout: HeatLayout) -> HeatState:
        if data.get("version") != _VERSION:
            raise InputError(f"this release reads version {_VERSION} of a heat network's state")
        pipes, nodes = len(layout.pipes), len(layout.nodes)
        numbers = np.frombuffer(base64.b64decode(data["numbers"]), dtype="<f8").astype(float)
        borders = np.cumsum(
            [2 * pipes, 2 * pipes * PARCELS, 2 * pipes * PARCELS, 4 * pipes, 2 * nodes, pipes]
        )
        if len(numbers) != borders[-1]:
            raise InputError("the heat network's state is that of a network with other nodes or pipes")
        forward, *by_pipe, node_c, flows = np.split(numbers, borders[:-1])
        contents = Contents(forward > 0, *(part.reshape(2 * pipes, -1) for part in by_pipe))
        return cls(contents, node_c.reshape(2, nodes), flows)
