"""`tox -e lowest` proves the lower bounds in setup.cfg only if it did install those versions."""

import os
from importlib.metadata import requires, version

import pytest
from packaging.requirements import Requirement
from packaging.version import Version


@pytest.mark.skipif(os.environ.get("TOX_ENV_NAME") != "lowest", reason="only for tox -e lowest")
def test_each_dependency_is_at_its_lower_bound():
    needed = [one for one in map(Requirement, requires("hub-mosaik")) if one.marker is None]
    bounds = {one.name: min(Version(part.version) for part in one.specifier) for one in needed}
    assert {name: Version(version(name)) for name in bounds} == bounds


def test_the_default_install_has_no_adapters_package():
    needed = {one.name.lower() for one in map(Requirement, requires("hub-mosaik")) if one.marker is None}
    assert not needed & {"gymnasium", "fmpy", "pythonfmu", "mosaik-heatpump", "helics", "opendssdirect.py"}
