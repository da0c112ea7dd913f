"""One run of a sweep, wherever it takes place."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any, TypeAlias

from hub_mosaik.errors import HubMosaikError, RunError
from hub_mosaik.results.files import read_summary
from hub_mosaik.results.job import runnable_case
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.studies.modes import operate
from hub_mosaik.studies.sweep.payload import Job, Payload, unpack

Row: TypeAlias = dict[str, Any]

_NO_OUTCOMES = ("format", "time", "steps_recorded", "parts", "seed")
# Grids are built from the global random state, and threads would gain nothing under the GIL.
_ONE_AT_A_TIME = Lock()


def failed(error: str) -> Row:
    return {"status": "failed", "error": "; ".join(error.splitlines())}


def work(payload: Payload, job: Job) -> Row:
    """Whatever goes wrong in the run becomes its row."""
    if (own := version("hub-mosaik")) != payload.version:
        raise RunError(f"a worker has hub-mosaik {own}, and the sweep was started with {payload.version}")
    with _ONE_AT_A_TIME, TemporaryDirectory(prefix="hub-mosaik-") as name:
        try:
            summary = _summary(payload, job, Path(name))
        except Exception as error:
            text = str(error) if isinstance(error, HubMosaikError) else f"{type(error).__name__}: {error}"
            return failed(re.sub(rf"{re.escape(name + os.sep)}\w+{re.escape(os.sep)}", "", text))
    outcomes = {key: value for key, value in summary.items() if key not in _NO_OUTCOMES}
    return {
        "status": "complete",
        "error": "",
        **dict(_numbers(outcomes)),
        "warnings": len(summary["warnings"]),
    }


def _summary(payload: Payload, job: Job, folder: Path) -> dict[str, Any]:
    case, out = runnable_case(load_case(unpack(payload, job, folder))), folder / "results"
    operate(case, payload.mode, out)
    return read_summary(out)


def _numbers(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield prefix + key, value
