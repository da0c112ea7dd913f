"""One run of a sweep, wherever it takes place."""

from __future__ import annotations

import os
import re
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock

from hub_mosaik.errors import HubMosaikError, RunError
from hub_mosaik.results.files import read_summary
from hub_mosaik.results.text import count_not_checked, flattened
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import load_case, runnable_case
from hub_mosaik.studies.modes import operate
from hub_mosaik.studies.sweep.payload import Job, Payload, Row, unpack

_NO_OUTCOMES = ("format", "time", "steps_recorded", "parts", "seed", "confidence")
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
            case, out = runnable_case(load_case(unpack(payload, job, Path(name)))), Path(name, "results")
            operate(case, payload.mode, out, dispatch=job.dispatch)
            measure = _numbers if payload.purpose is None else payload.purpose.measure
            return {"status": "complete", "error": "", **measure(case, out)}
        except Exception as error:
            text = str(error) if isinstance(error, HubMosaikError) else f"{type(error).__name__}: {error}"
            return failed(re.sub(rf"{re.escape(name + os.sep)}\w+{re.escape(os.sep)}", "", text))


def _numbers(_: Case, folder: Path) -> Row:
    summary = read_summary(folder)
    outcomes = {key: value for key, value in summary.items() if key not in _NO_OUTCOMES}
    numbers = {key: value for key, value in flattened(outcomes) if isinstance(value, int | float)}
    counts = {"not_checked": count_not_checked(summary), "warnings": len(summary["warnings"])}
    return numbers | counts
