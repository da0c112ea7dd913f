"""Many runs of one scenario, into one table."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.cores import usable_cores
from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.results.files import claimed, write_whole
from hub_mosaik.scenario.loading import Source
from hub_mosaik.spec import format_duration
from hub_mosaik.studies.modes import Mode, Progress
from hub_mosaik.studies.sweep.cluster import Cluster
from hub_mosaik.studies.sweep.journal import TABLE, Journal
from hub_mosaik.studies.sweep.payload import Job, Packer, Row
from hub_mosaik.studies.sweep.pool import Pool
from hub_mosaik.studies.sweep.worker import failed

MAX_RUNS = 1_000_000


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    *,
    mode: Mode = "run",
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run every combination of the values in `vary`, as in `{"dispatch.horizon": ["6h", "24h"]}`.

    The table has a row for each, also for one that failed. With `out`, runs are stored as they finish, and
    those that are there already are not repeated. They take place in `workers` local processes (by default
    one a core; 0 is this process), or on the Dask cluster whose address is `scheduler`.
    """
    with opened(Packer(scenario, mode, varied=vary), out, workers, scheduler, overwrite) as runs:
        return runs.save(runs.table(grid(vary)))


def grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The last key changes fastest."""
    axes = {}
    for dotted, values in vary.items():
        key = tuple(dotted.split("."))
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ScenarioError([Problem(key, f"needs a list of values to try, not {values!r:.40}")])
        try:
            axes[dotted] = json.loads(json.dumps(list(values), default=_plain))
        except TypeError as error:
            raise ScenarioError([Problem(key, str(error))]) from error
        if not axes[dotted]:
            raise ScenarioError([Problem(key, "has no values to try")])
    if not axes:
        raise ScenarioError([Problem((), "there is nothing to vary")])
    if (count := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise ScenarioError([Problem((), f"the sweep has {count:,} runs; the limit is {MAX_RUNS:,}")])
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, date | Path):
        return str(value.absolute() if isinstance(value, Path) else value)
    raise TypeError(f"a {type(value).__name__} cannot be swept; write it as in a scenario file")


class Sweep:
    """Workers are started when the first run needs them, and serve all later tables."""

    def __init__(
        self, packer: Packer, folder: Path | None, journal: Journal, start: Callable[[], Pool | Cluster]
    ) -> None:
        self.packer, self._folder, self._journal, self._start = packer, folder, journal, start
        self._workers: Pool | Cluster | None = None
        self.progress: Progress = lambda *_: None
        self.asked = self.skipped = 0

    def table(self, points: Sequence[dict[str, Any]]) -> pd.DataFrame:
        jobs = [self.packer.job(settings) for settings in points]
        rows = zip(points, self.rows(jobs), strict=True)
        return pd.DataFrame([{**_cells(settings), **row} for settings, row in rows])

    def rows(self, jobs: Sequence[Job]) -> list[Row]:
        if all(job.problems for job in jobs):  # a misspelt key, most likely
            raise ScenarioError(jobs[0].problems)
        left = self._journal.pending(jobs)
        self.asked += len(jobs)
        self.skipped += len(jobs) - len(left)
        sound = [job for job in left if not job.problems]
        if sound and self._workers is None:
            self._workers = self._start()
        refused = [(job, failed("\n".join(map(str, job.problems)))) for job in left if job.problems]
        rows = chain(refused, self._workers.rows(sound) if self._workers else ())
        self.progress(self.asked - len(left), self.asked)
        for done, (job, row) in enumerate(rows, self.asked - len(left) + 1):
            self._journal.add(job, row)
            self.progress(done, self.asked)
        return [self._journal.rows[job.id] for job in jobs]

    def save(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._folder is not None:
            write_whole(self._folder / TABLE, lambda draft: table.to_csv(draft, index=False), durable=True)
        return table

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()


def _cells(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in settings.items()}


@contextmanager
def opened(
    packer: Packer,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> Iterator[Sweep]:
    if workers is not None and (workers < 0 or scheduler is not None):
        raise ValueError("`workers` counts local processes from 0 up, and cannot go with `scheduler`")

    def start() -> Pool | Cluster:
        if scheduler is not None:
            return Cluster(packer.payload, scheduler)
        return Pool(packer.payload, usable_cores() if workers is None else workers)

    folder = None if out is None else Path(out)
    with ExitStack() as stack:
        if folder is not None:
            stack.enter_context(claimed(folder))
        runs = Sweep(packer, folder, Journal(folder, packer.payload, overwrite=overwrite), start)
        stack.callback(runs.close)
        yield runs
