"""A small grid of one voltage level, written out in the scenario."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cache

from pydantic import Field

from hub_mosaik.networks.power.sources import Net
from hub_mosaik.spec import Name, NonNegative, Positive, Spec

_FREQUENCY_HZ = 50.0
_UNLIMITED_KA = 1e6


class GridBus(Spec):
    """A bus. One with `vm_pu` is a slack."""

    vn_kv: Positive
    vm_pu: Positive | None = None


class GridLine(Spec):
    """A π section."""

    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    r_ohm: NonNegative
    x_ohm: Positive
    b_us: NonNegative = 0.0
    """The whole shunt susceptance, in microsiemens."""
    max_ka: Positive = math.inf


@cache
def _empty_net() -> Net:
    """Making one takes longer than a short run, and a sweep makes hundreds."""
    import pandapower

    return pandapower.create_empty_network(f_hz=_FREQUENCY_HZ)


def build_inline(buses: Mapping[str, GridBus], lines: Mapping[str, GridLine]) -> Net:
    """Buses and lines get their indices in the order given, from 0."""
    import pandapower

    net = copy.deepcopy(_empty_net())
    index = {name: pandapower.create_bus(net, bus.vn_kv, name=name) for name, bus in buses.items()}
    for name, bus in buses.items():
        if bus.vm_pu is not None:
            pandapower.create_ext_grid(net, index[name], vm_pu=bus.vm_pu)
    for name, line in lines.items():
        nanofarad = 1000 * line.b_us / (2 * math.pi * _FREQUENCY_HZ)
        ends, rating_ka = (index[line.from_bus], index[line.to_bus]), min(line.max_ka, _UNLIMITED_KA)
        pandapower.create_line_from_parameters(
            net, *ends, 1.0, line.r_ohm, line.x_ohm, nanofarad, rating_ka, name=name
        )
    return net
