import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import hub_mosaik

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


STREET = """
New Circuit.street basekv=11 pu=1.0
New Transformer.t buses=[sourcebus low] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4
New Linecode.cable nphases=3 r1=0.6 x1=0.08 r0=2.0 x0=0.3 c1=0 c0=0 units=km normamps=140
New Line.main bus1=low bus2=end linecode=cable length=0.3 units=km
New Line.spur phases=1 bus1=end.2 bus2=shed.2 r1=1 x1=0.1 r0=1 x0=0.1 length=0.05 units=km normamps=60
New Load.old phases=1 bus1=end.3 kv=0.23 kw=4 pf=0.95
Set VoltageBases=[11 0.4]
CalcVoltageBases
"""


@pytest.fixture
def street(tmp_path):
    """Writes a small circuit with further lines, and returns its path."""

    def write(*lines, name="street.dss"):
        (tmp_path / name).write_text(STREET + "\n".join([*lines, "CalcVoltageBases"]))
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the browser tests need chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report offline. Any complaint, dialog or request fails the test."""
    context, trouble = browser.new_context(offline=True, timezone_id="America/Lima"), []
    page, file = context.new_page(), tmp_path / "report.html"
    page.set_default_timeout(120_000)
    for event in ("pageerror", "dialog"):
        page.on(event, lambda found: trouble.append(found))
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("request", lambda request: request.url != file.as_uri() and trouble.append(request.url))

    def show(results, width=1100, **options):
        hub_mosaik.write_report(results, file, **options)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield show
    context.close()
    assert trouble == []
