"""The JSON Schema takes what the loader takes, and finds the slips that an editor can find."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from hub_mosaik.cli import app
from hub_mosaik.devices.parts.registry import DEVICE_TYPES
from hub_mosaik.scenario.document import Document
from hub_mosaik.scenario.shipped import examples

from support import battery, demand, one_hub, problems

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def errors():
    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    Draft7Validator.check_schema(schema)
    return lambda data: [
        f"{e.json_path}: {e.message:.200}" for e in Draft7Validator(schema).iter_errors(data)
    ]


@pytest.mark.parametrize("name", [name for name, path in examples().items() if path.suffix == ".yaml"])
def test_it_accepts_a_shipped_scenario(errors, name):
    assert errors(Document.read(examples()[name]).data) == []


def test_it_accepts_the_scenarios_of_the_manual(errors, tmp_path):
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    blocks = re.findall(r'^```yaml title=".+?\.yaml"\n(.*?)^```', text, re.MULTILINE | re.DOTALL)
    assert blocks
    for block in blocks:
        (tmp_path / "a.yaml").write_text(block, encoding="utf-8")
        assert errors(Document.read(tmp_path / "a.yaml").data) == []


def test_it_accepts_the_reference_cases(errors, shared):
    found = {path.name: errors(Document.read(path).data) for path in (shared / "cases").glob("*.yaml")}
    assert found
    assert found == dict.fromkeys(found, [])  # noqa: RUF024


@pytest.mark.parametrize(
    ("device", "sections"),
    [
        (demand(1), {"dispach": {}}),
        (demand(1), {"version": 2}),
        (demand(1), {"dispatch": {"horizon": "24 hours"}}),
        (demand(1), {"dispatch": {"network": "respekt"}}),
        (demand(1), {"links": {"pipe": {"carrier": "heat", "from": "home"}}}),
        ({"type": "heatpump"}, {}),
        ({"type": "demand", "carrier": "heat"}, {}),
        (battery(1, capcity_kwh=1), {}),
        (battery(1, charge_efficiency=95), {}),
        (battery("ten"), {}),
        ({"type": "boiler", "max_heat_kw": 5}, {}),
        ({"type": "boiler", "max_heat_kw": 5, "part_load": "hou"}, {}),
        (demand(-1), {}),
        (demand({"daily": [1], "forecast": {"eror": 0.1}}), {}),
        (demand({"flie": "a.csv"}), {}),
        (demand({"file": "a.csv", "colum": "kw"}), {}),
        (demand({"weather": "temperature_c", "region": 16}), {}),
    ],
)
def test_it_rejects_what_the_loader_rejects(errors, device, sections):
    scenario = one_hub({"a": device}, 1, price=1, **sections)
    assert errors(one_hub({"a": demand(1)}, 1, price=1)) == []
    assert errors(scenario)
    assert problems(scenario)


def test_the_reference_has_every_device_and_no_broken_link():
    page = CliRunner().invoke(app, ["schema", "--markdown"]).stdout_bytes.decode()
    headings = re.findall(r"^#+ (.*)", page, re.MULTILINE)
    assert set(DEVICE_TYPES) <= set(headings)
    assert len(set(headings)) == len(headings)
    assert set(re.findall(r"\]\(#(.*?)\)", page)) <= {heading.replace(" ", "-") for heading in headings}
    assert "| `region` | whole number ≥ 1 and ≤ 15 | 4 |" in page
