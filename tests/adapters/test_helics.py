"""Two federates on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import hub_mosaik

from support import battery, demand, one_hub

SUBSCRIBE = {
    "grid.bus.End.1.vm_pu": ("grid/end", lambda v: abs(v) / (400 / 3**0.5)),
    "grid.slack_kw": "grid/kw",
}


def house(circuit):
    power = {"carrier": "electricity", "buy_price": [0.1, 0.5, 0.2, 0.6], "meter": "slack"}
    return one_hub(
        {"load": demand(6), "battery": battery(2, initial_kwh=0, charge_efficiency=0.9)},
        4,
        supplies={"power": power},
        hub={"bus": "end", "phase": 1, "power_factor": 0.95},
        grid={"opendss": circuit},
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def grid_federate(circuit, steps, ending="leaves"):
    port = free_port()
    command = [
        sys.executable,
        Path(__file__).with_name("grid_federate.py"),
        circuit,
        str(port),
        str(steps),
        ending,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield port
        finally:
            process.kill()


def test_it_gives_the_results_of_the_mosaik_run(street):
    with grid_federate(street(), 4) as port:
        found = hub_mosaik.run_federate(house(street()), SUBSCRIBE, port=port, timeout_s=60)
    expected = hub_mosaik.run(house(street())).series
    assert expected["home.battery.energy_kwh"].tolist() == pytest.approx([2, 0, 2, 0])
    plant = [name for name in found.series if not name.startswith(("dispatch.", "price."))]
    assert "grid.bus.end.1.vm_pu" in plant
    pd.testing.assert_frame_equal(found.series[plant], expected[plant], rtol=0, atol=1e-6)
    assert "grid.bus.end.2" in found.summary["not_checked"]["voltage"]


@pytest.mark.parametrize(("ending", "message"), [("leaves", "grid has left"), ("dies", "has not answered")])
def test_a_federate_that_is_gone_ends_the_run_as_incomplete(street, tmp_path, ending, message):
    with grid_federate(street(), 2, ending) as port, pytest.raises(hub_mosaik.RunError, match=message):
        hub_mosaik.run_federate(
            house(street()), SUBSCRIBE, tmp_path / "out", port=port, timeout_s=6 if ending == "dies" else 60
        )
    with pytest.warns(UserWarning, match="only [12] of 4"):
        assert hub_mosaik.load_results(tmp_path / "out").summary["status"] == "incomplete"


def test_a_federate_that_never_joins_is_not_waited_for(street):
    began_s = time.monotonic()
    with pytest.raises(hub_mosaik.RunError, match="has not joined"):
        hub_mosaik.run_federate(house(street()), SUBSCRIBE, port=free_port(), timeout_s=0.5)
    assert time.monotonic() - began_s < 15


def test_a_port_that_is_taken_is_named(street):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(hub_mosaik.RunError, match="another `port`"),
    ):
        hub_mosaik.run_federate(house(street()), SUBSCRIBE, port=taken.getsockname()[1])


def test_a_value_that_is_published_only_on_change_stands(street):
    with grid_federate(street(), 4, "quiet") as port:
        found = hub_mosaik.run_federate(house(street()), SUBSCRIBE, port=port, timeout_s=60, dispatch=False)
    expected, name = hub_mosaik.run(house(street()), dispatch=False), "grid.bus.end.1.vm_pu"
    assert found.series[name].tolist() == pytest.approx(expected.series[name].tolist(), abs=1e-6)


def test_wrong_names_are_found_before_the_first_step(street):
    with pytest.raises(
        hub_mosaik.ScenarioError, match=r"(?s)did you mean 'grid.bus.end.1'.*needs grid.slack_kw"
    ):
        hub_mosaik.run_federate(house(street()), {"grid.bus.ent.1.vm_pu": "grid/end"})
    with (
        grid_federate(street(), 4) as port,
        pytest.raises(hub_mosaik.RunError, match="did you mean 'grid/kw'"),
    ):
        hub_mosaik.run_federate(
            house(street()), SUBSCRIBE | {"grid.slack_kw": "grid/kW"}, port=port, timeout_s=60
        )
