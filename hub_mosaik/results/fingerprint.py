"""Digests of all that a run's results depend on, by the scenario's keys, so that a change can be named."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd

from hub_mosaik.devices.parts.base import Device
from hub_mosaik.networks.gas.network import Gas
from hub_mosaik.networks.heat.network import HeatNetwork
from hub_mosaik.networks.opendss.script import flattened
from hub_mosaik.networks.power.controllers import settings
from hub_mosaik.networks.power.grid import Grid
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.scenario.case import Case
from hub_mosaik.spec import Spec
from hub_mosaik.values import Profile

GRID_CONTROL = "the grid's controllers and options"
"""A digest that the first release did not store."""


def fingerprint(case: Case, *, dispatch: bool) -> dict[str, str]:
    """Files count by the values that they give, so they may move, and change outside the period."""
    parts: dict[str, object] = {"use of the dispatcher": dispatch}
    for key, value in _given(case.scenario).items():
        if isinstance(value, Mapping):
            parts |= {key: list(value), **{f"{key}.{name}": entry for name, entry in value.items()}}
        else:
            parts[key] = value
    if (net := case.networks.net) is not None:
        objects = [list(net[table].object) for table in ("controller", "characteristic") if table in net]
        parts[GRID_CONTROL] = settings([net.user_pf_options, *objects])
    digests = {}
    for key, part in parts.items():
        digest = sha256()
        for piece in _pieces(part, case):
            digest.update(piece if isinstance(piece, bytes) else f"{piece}\0".encode())
        digests[key] = digest.hexdigest()[:20]
    return digests


def _given(spec: Spec) -> dict[str, object]:
    """Only the keys that were set, so that a release with more keys can resume an earlier one's run."""
    return {key: getattr(spec, key) for key in sorted(spec.model_fields_set)}


def _tables(net: Net) -> dict[str, pd.DataFrame]:
    return {
        name: table.drop(columns=["geo", "object"], errors="ignore")
        for name, table in sorted(net.items())
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_"))
    }


def _pieces(part: object, case: Case) -> Iterator[str | bytes]:
    match part:
        case Grid(opendss=Path() as script):
            yield flattened(script)
            yield from _pieces({key: value for key, value in _given(part).items() if key != "opendss"}, case)
        case Grid():
            net, own = case.networks.net, case.networks.own_elements
            yield from _pieces([part.limits, net.f_hz, net.sn_mva, _tables(net)], case)
            patterns, steps = own.patterns_mva.tocoo(), slice(0, case.timeline.steps)
            yield from _pieces([patterns.data, *patterns.coords, own.factors(case.inputs.array, steps)], case)
        case Gas() if part.sources:
            net = case.networks.pipe_net
            own_keys = {key: value for key, value in _given(part).items() if key not in part.sources}
            yield from _pieces([own_keys, _tables(net), net.fluid.name], case)
        case HeatNetwork() if part.from_pandapipes and case.heat:
            yield from _pieces(case.heat.spec, case)
        case Spec():
            fields = _given(part)
            if isinstance(part, Profile):
                with suppress(KeyError):  # it is not laid onto the steps, so its source must stand for it
                    yield case.inputs.array(part).tobytes()
                    fields = {
                        key: value for key, value in fields.items() if not isinstance(value, Path | pd.Series)
                    }
            yield part.type if isinstance(part, Device) else ""
            yield from _pieces(fields, case)
        case Mapping():
            yield from _pieces(list(part.items()), case)
        case tuple() | list():
            yield str(len(part))
            for entry in part:
                yield from _pieces(entry, case)
        case Path():
            yield part.read_bytes()
        case pd.DataFrame() | pd.Series():
            yield part.to_csv()
        case np.ndarray():
            yield part.tobytes()
        case _:
            yield str(part)
