import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def shared():
    """The folder with the public `data/` and the reference `cases/`, which are not part of the project."""
    folder = os.environ.get("HUB_MOSAIK_SHARED")
    if not folder:
        pytest.skip("HUB_MOSAIK_SHARED does not name the folder with data/ and cases/")
    return Path(folder)


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
