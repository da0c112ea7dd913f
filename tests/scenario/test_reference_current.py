"""The manual's reference is that of today's keys."""

from pathlib import Path

from hub_mosaik.devices.parts.registry import DEVICE_TYPES
from hub_mosaik.scenario.markdown import reference
from hub_mosaik.scenario.schema import json_schema


def test_the_reference_is_current(monkeypatch):
    for name, kind in list(DEVICE_TYPES.items()):
        if not kind.__module__.startswith("hub_mosaik."):  # registered by another test
            monkeypatch.delitem(DEVICE_TYPES, name)
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text(encoding="utf-8")
    assert page == reference(json_schema()), "run: hub-mosaik schema --markdown > docs/reference.md"
