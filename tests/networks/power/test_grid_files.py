"""A grid file is data: it cannot make pandapower import or call what it likes."""

import json
import random
import sys

import openpyxl
import pandapower
import pandas as pd
import pytest
from pandapower import control, networks, timeseries

from hub_mosaik.errors import InputError
from hub_mosaik.networks.power.grid import Grid
from hub_mosaik.networks.vetting import vet_json

CANARY = {"_module": "canary", "_class": "Bird", "_object": "{}"}
CONTROLLER = {"_module": "pandapower.control.controller.const_control", "_class": "ConstControl"}


def frame(content, **options):
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": content,
        "orient": "split",
        **options,
    }


def in_table(cell):
    return frame(json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]}))


@pytest.fixture(scope="module")
def net():
    net = networks.simple_four_bus_system()
    net.bus.loc[1, "name"] = "[Köln] {main_class}"
    source = timeseries.DFData(pd.DataFrame({"a": [0.01, 0.02]}))
    control.ConstControl(net, "load", "p_mw", [0], profile_name=["a"], data_source=source)
    control.DiscreteTapControl(net, 0, 0.98, 1.02)
    control.ContinuousTapControl(net, 0, 1.0)
    control.SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    return net


@pytest.fixture(scope="module")
def saved(net):
    return pandapower.to_json(net)


@pytest.fixture
def canary(tmp_path, monkeypatch):
    """A harmless module that must never be imported."""
    (tmp_path / "canary.py").write_text("class Bird: ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("canary", None) is None


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_grid_with_standard_controllers_loads(net, tmp_path, suffix):
    path = tmp_path / f"grid.{suffix}"
    (pandapower.to_json if suffix == "json" else pandapower.to_excel)(net, str(path))
    loaded = Grid(file=path).load()
    assert loaded.bus.name.tolist() == net.bus.name.tolist()
    assert [*map(type, loaded.controller.object)] == [*map(type, net.controller.object)]


def test_a_simbench_file_loads(shared):
    assert len(Grid(file=shared / "data/grids/simbench_lv_rural1.json").load().bus) == 15


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (CANARY, "its 'extra' asks for 'canary.Bird'"),
        (in_table(CANARY), "canary.Bird"),
        (in_table({**CONTROLLER, "_object": json.dumps({"data_source": CANARY})}), "canary.Bird"),
        (frame(in_table(CANARY)["_object"].replace("_", "\\u005f")), "canary.Bird"),
        (
            {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": json.dumps(CANARY)},
            "canary",
        ),
        ({"_module": "canary", "_class": "function", "_object": "Bird"}, "canary.Bird"),
        ({"_module": "builtins", "_class": "print", "_object": "hello"}, "builtins.print"),
        ({"_module": "numpy", "_class": "load", "_object": "a.npy"}, "numpy.load"),
        ({"_module": "pandapower.file_io", "_class": "from_pickle", "_object": "a.p"}, "from_pickle"),
        ({"_module": "pandapower.io_utils", "_class": "partial", "_object": "a"}, "partial"),
        ({**CONTROLLER, "_object": json.dumps({"__deepcopy__": 1})}, "has the key '__deepcopy__'"),
        ({**CONTROLLER, "_object": json.dumps({"a": CANARY}) + " and more"}, "where JSON text belongs"),
        (frame("/elsewhere/table.json"), "where JSON text belongs"),
        (frame("{}", engine="pyarrow"), "passes 'engine' to DataFrame"),
        (frame("{}", dtype={"a": "V2000000000"}), "has the data type"),
        (frame('{"\\ud800_module": 1}'), "has the key"),
        (["_module", "_class"], "has the text '_module'"),
        (json.loads("[" * 70 + "]" * 70), "nested deeper than 64 levels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_json_with_anything_else_is_refused(saved, canary, entry, expected):
    data = json.loads(saved)
    data["_object"]["extra"] = entry
    with pytest.raises(InputError, match=expected):
        Grid(net=json.dumps(data)).load()


@pytest.mark.parametrize("text", [json.dumps(CANARY), f" [{json.dumps(CANARY)}, broken"])
def test_a_workbook_with_anything_else_is_refused(tmp_path, canary, text):
    book = openpyxl.Workbook()
    book.active.title = "controller"
    book.active.append([None, "object"])
    book.active.append([0, text])
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match=r"grid.xlsx\[controller\] is not loaded"):
        Grid(file=tmp_path / "grid.xlsx").load()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"\x80\x04N.", "is a pickle"),
        (b'{"bus": 1, "bus": 2}', "has the key 'bus' twice"),
        (b"[" * 100_000, "nested deeper"),
        (b'{"bus": ', "no pandapower JSON: Expecting value at line 1, column 9"),
    ],
    ids=range(4),
)
def test_other_bad_files(tmp_path, content, expected):
    (tmp_path / "grid.json").write_bytes(content)
    with pytest.raises(InputError, match=expected):
        Grid(file=tmp_path / "grid.json").load()


def test_pandapipes_classes_pass_only_where_they_are_asked_for():
    fluid = {"_module": "pandapipes.properties.fluids", "_class": "Fluid", "_object": '{"name": "lgas"}'}
    pipe = {"_module": "pandapipes.component_models.pipe_component", "_class": "Pipe", "_object": "{}"}
    content = {"fluid": fluid, "component_list": [pipe]}
    text = json.dumps({"_module": "pandapipes.pandapipes_net", "_class": "pandapipesNet", "_object": content})
    vet_json(text, "gas.json", ("pandapower", "pandapipes"))
    with pytest.raises(InputError, match="pandapipesNet"):
        vet_json(text, "gas.json")


@pytest.mark.parametrize("name", ["from_json", "sorted_from_json", "runpp", "get_pp_networks_path", "os"])
def test_only_functions_that_build_a_grid_can_be_named(name):
    with pytest.raises(InputError, match="has no grid"):
        Grid(network=name).load()


def test_a_grid_that_draws_its_cables_is_the_same_each_time():
    state = random.getstate()
    first, second = (Grid(network="create_kerber_landnetz_kabel_1").load().line.std_type for _ in range(2))
    assert first.tolist() == second.tolist()
    assert random.getstate() == state
