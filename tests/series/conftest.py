from typing import NamedTuple

import pytest

from hub_mosaik.scenario.loading import load_case

from support import demand, one_hub


class Loaded(NamedTuple):
    values: list
    warnings: str


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Reads a text, or a function that writes a file, as the power of a demand."""
    path = tmp_path_factory.mktemp("series") / "a.csv"

    def load(content, start, end, zone="UTC", step="1h", **keys):
        content(path) if callable(content) else path.write_text(content, encoding="utf-8")
        time = {"start": start, "end": end, "step": step, "timezone": zone}
        case = load_case(one_hub({"load": demand({"file": str(path), **keys})}, 1, price=1, time=time))
        values = case.inputs.array(case.scenario.hubs["home"].devices["load"].power_kw)
        return Loaded(values.tolist(), "\n".join(doubt.message for doubt in case.doubts))

    return load
