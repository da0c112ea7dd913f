"""What `run` and `plan` have in common: a checked case goes in, and complete results come out."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.results.files import Results, load_results
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source, load_case


def runnable_case(source: Source) -> Case:
    case = load_case(source)
    if not any(case.carriers.values()):
        raise ScenarioError([Problem(("hubs",), "there is nothing to run: no hub has a device")])
    if case is not source:
        for doubt in case.doubts:
            warnings.warn(str(doubt), stacklevel=3)
    return case


def results_of(job: Callable[[Path], None], out: str | os.PathLike[str] | None) -> Results:
    """Let a job write to `out`, or else to a folder that is gone afterwards."""
    if out is not None:
        job(Path(out))
        return load_results(out)
    with TemporaryDirectory(prefix="hub-mosaik-") as folder:
        job(Path(folder))
        return replace(load_results(folder), directory=None)
