"""What earlier releases stored and named must go on working."""

import inspect
import shutil
from pathlib import Path

import pytest
import typer.main

import hub_mosaik
import hub_mosaik.devices
import mosaik_components.hub
from hub_mosaik.cli import app
from hub_mosaik.spec import Spec

from support import column, total

RELEASED = Path(__file__).parent / "released"


def public_names():
    """Functions with their arguments, classes with their keys, and commands with their options."""
    for module in (hub_mosaik, hub_mosaik.devices, mosaik_components.hub):
        for name in module.__all__:
            member, parts = getattr(module, name), []
            if inspect.isfunction(member):
                parts = inspect.signature(member).parameters
            elif inspect.isclass(member) and issubclass(member, Spec):
                parts = member.model_fields
            yield from (f"{module.__name__}.{name} {part}".strip() for part in ("", *parts))
    for name, command in typer.main.get_command(app).commands.items():
        options = [option for parameter in command.params for option in parameter.opts if option[0] == "-"]
        yield from (f"hub-mosaik {name} {option}".strip() for option in ("", *options))


def test_no_public_name_is_gone():
    lines = [line.split() for line in (RELEASED / "names.txt").read_text().splitlines()]
    heads = [(2 if words[0] == "hub-mosaik" else 1, words) for words in lines]
    promised = {" ".join([*words[:n], part]).strip() for n, words in heads for part in ("", *words[n:])}
    assert promised - set(public_names()) == set()


def test_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(RELEASED / "format-1/results", tmp_path / "results")
    with pytest.warns(UserWarning, match="3 of 6"):
        assert [2, 0, 2] == column(hub_mosaik.load_results(folder), "home.battery.energy_kwh")
    resumed = hub_mosaik.run(RELEASED / "format-1/scenario.yaml", folder, resume=True)
    assert total(resumed) == pytest.approx(4 * (0.1 + 0.1 + 0.2) + 6 * 3 / 0.9 * 0.05)
    assert len(resumed.series) == 6


def test_format_1_resumes_with_the_water_in_a_heat_network(tmp_path):
    folder = shutil.copytree(RELEASED / "format-1-heat/results", tmp_path / "results")
    with pytest.warns(UserWarning, match="1 of 4"):
        assert column(hub_mosaik.load_results(folder), "heat_network.node.street.supply_c") == [70]
    resumed = hub_mosaik.run(RELEASED / "format-1-heat/scenario.yaml", folder, dispatch=False, resume=True)
    arriving_c = resumed.series["heat_network.node.street.supply_c"].tolist()
    assert arriving_c == pytest.approx([70, 75, 80, 80], abs=1e-3)
    # Warming both pipes by 10 K takes as much as one hour's demand.
    assert total(resumed) == pytest.approx(5 * 349.066 / 0.9 * 0.05, rel=1e-5)


def test_line_pack_resumes_with_the_gas_that_was_in_the_pipe(tmp_path):
    folder = shutil.copytree(RELEASED / "line-pack/results", tmp_path / "results")
    resumed = hub_mosaik.run(RELEASED / "line-pack/scenario.yaml", folder, resume=True)
    rows = resumed.series
    assert total(resumed) == pytest.approx(475)
    assert rows["gas.line_pack_kwh"].iloc[0] == pytest.approx(34_178, abs=1)
    gained_kwh = rows["gas.pipe.main.inflow_kw"] - rows["gas.pipe.main.outflow_kw"]
    assert rows["gas.line_pack_kwh"].diff().tolist()[1:] == pytest.approx(gained_kwh.tolist()[1:])


def test_a_household_resumes_within_a_session_a_cycle_and_a_demand_interval(tmp_path):
    folder = shutil.copytree(RELEASED / "household/results", tmp_path / "results")
    resumed = hub_mosaik.run(RELEASED / "household/scenario.yaml", folder, dispatch=False, resume=True)
    assert resumed.series["home.exchange.electricity_kw"].tolist() == pytest.approx([5, 5, 7, 7, 5, 1, 1, 1])
    assert total(resumed) == pytest.approx(19)
