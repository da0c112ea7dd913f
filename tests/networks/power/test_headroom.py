"""What the bound on a grid's headroom proves must hold in pandapower."""

import copy
from functools import cache

import numpy as np
import pandapower
import pandapower.networks
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import bisect

from hub_mosaik.networks.power.power_flow import PowerFlow

from support import feeder

GRIDS = (
    feeder,
    pandapower.networks.create_cigre_network_lv,
    pandapower.networks.create_kerber_landnetz_kabel_1,
)


@cache
def solved(build):
    net = build()
    pandapower.runpp(net, numba=False)
    return net, PowerFlow(copy.deepcopy(net))


def outputs(net):
    return np.concatenate([net.res_bus.vm_pu, net.res_line.loading_percent, net.res_trafo.loading_percent])


def at_the_edge(build, buses, loads_mva, room):
    """The outputs for the largest multiple of the loads that the bound allows, less those without them."""
    net, flow = solved(build)
    patterns_mva = sparse.csr_array((loads_mva, (buses, range(len(buses)))), (len(net.bus), len(buses)))
    headroom = flow.headroom(patterns_mva, (outputs(net) - room, outputs(net) + room))
    scale = bisect(lambda x: headroom.holds(np.full((1, len(buses)), x)) - 0.5, 0, 1e6)
    loaded = copy.deepcopy(net)
    pandapower.create_loads(loaded, net.bus.index[buses], scale * loads_mva.real, scale * loads_mva.imag)
    pandapower.runpp(loaded, numba=False)
    return np.abs(outputs(loaded) - outputs(net))


@given(st.sampled_from(GRIDS), st.integers(0, 2**32 - 1))
def test_loads_that_the_bound_allows_keep_the_limits(build, seed):
    rng, (net, _) = np.random.default_rng(seed), solved(build)
    buses = rng.integers(1, len(net.bus), 3)
    is_voltage = np.arange(len(outputs(net))) < len(net.bus)
    room = np.where(is_voltage, rng.uniform(0.03, 0.2), rng.uniform(20, 200))
    assert (at_the_edge(build, buses, rng.normal(size=3) + 1j * rng.normal(size=3), room) <= room).all()


def test_the_bound_gives_away_little_on_a_plain_feeder():
    room = np.array([0.05, 0.05, 0.05, np.inf, np.inf])
    assert 0.035 < at_the_edge(feeder, np.array([2]), np.array([1 + 0.2j]), room)[2] < 0.05


def test_it_proves_nothing_where_a_limit_is_broken_already():
    net, flow = solved(feeder)
    low = np.array([1.01, 0, 0, 0, 0])  # at the slack, which no load moves
    headroom = flow.headroom(sparse.csr_array(np.eye(3)), (low, outputs(net) + 50))
    assert not headroom.holds(np.zeros((1, 3)))
