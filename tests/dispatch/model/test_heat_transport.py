"""The slopes of the dispatcher's heat network, against plug flow by hand."""

import numpy as np
import pytest
from heat_cases import network, opened, pipe
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik.dispatch.model.heat.transport import Transport

FORK = {
    "main": pipe("plant", "fork", 900, 0.1, 0.3),
    "left": pipe("fork", "a", 300, 0.05, 0.2),
    "right": pipe("b", "fork", 500, 0.05, 0.2),
    "across": pipe("a", "b", 400, 0.05, 0.2),
}


def test_a_delay_of_a_step_and_a_quarter():
    flow = opened(network({"main": pipe("plant", "end", 1000, 0.1, 0)}), 3600)
    kg_per_s, kwh_per_k = flow.layout.water_kg[0] / 4500, flow.layout.capacity_kj_per_k[0] / 3600
    transport = Transport(flow, np.tile([-kg_per_s, kg_per_s], (5, 1)), 3600, 3)
    assert transport.arrival_per_k(np.ones(5, int))[-1] == pytest.approx([0, 0.75, 0.25, 0], abs=1e-4)
    assert transport.content_kwh_per_k()[-1] / kwh_per_k == pytest.approx([0.8, 0.2, 0, 0], abs=1e-4)


@given(st.lists(st.tuples(st.floats(1, 5), st.floats(1, 5)), min_size=12, max_size=12), st.integers(1, 6))
def test_a_lasting_kelvin_warms_every_pipe_by_one(draws, lags):
    flow = opened(network(FORK), 3600)
    transport = Transport(flow, np.array([[-a - b, 0, a, b] for a, b in draws]), 3600, lags)
    content, loss = transport.content_kwh_per_k(), transport.loss_kw_per_k()
    assert min(content.min(), loss.min()) > -1e-9
    # The pipe across carries next to nothing if both sides draw in one proportion.
    for found, by_pipe in (
        (3600 * content, flow.layout.capacity_kj_per_k),
        (loss, flow.layout.loss_kw_per_k),
    ):
        assert by_pipe[:3].sum() * (1 - 1e-6) <= found[-1].sum() <= by_pipe.sum() * (1 + 1e-6)
