"""The results folder: `summary.json`, `system.json`, and the series as Parquet parts in `series/`.

Each file appears whole or not at all, and the summary counts only steps that are there.
"""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.errors import RefusedError, ResultsError

FORMAT = 1
SUMMARY, SYSTEM, INPUTS, CHECKPOINT = "summary.json", "system.json", "inputs.json", "checkpoint.json"
REPORT, BASELINE = "report.html", "baseline"
_PARTS = "series"
_COLUMNS_AT_ONCE = 500  # pyarrow keeps buffers for each column that it is reading


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a run or a plan gave. docs/results.md lists the keys and columns."""

    summary: dict[str, Any]
    series: pd.DataFrame
    """One row a step, labelled by its start in the scenario's time zone."""
    directory: Path | None = None
    """Where they are stored, if anywhere."""
    _system: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        cost = f"{self.summary['cost']['total']:.2f} {self.summary['currency']}"
        return f"<Results: {self.summary['status']}, {len(self.series)} steps, {cost}>"


def load_results(directory: str | os.PathLike[str]) -> Results:
    """Open stored results. Those of a run that did not finish open as far as they go, with a warning."""
    folder = Path(directory)
    summary = read_summary(folder)
    steps = summary["steps_recorded"]
    columns = read_columns(folder) if steps else []
    # Filled part by part, since a district's year should not be in memory twice.
    values, times, done = np.empty((len(columns), steps)), pd.DatetimeIndex([], tz="UTC", name="time"), 0
    for part in read_parts(folder, steps):
        values[:, done : done + len(part)] = part.to_numpy().T
        times, done = pd.DatetimeIndex(times.append(part.index) if done else part.index), done + len(part)
    series = pd.DataFrame(values.T, times.tz_convert(summary["time"]["timezone"]), columns, copy=False)
    if summary["status"] != "complete":
        warnings.warn(f"{folder} holds only {steps} of {summary['time']['steps']} steps", stacklevel=2)
    return Results(summary, series, folder, read_json(folder, SYSTEM))


def results_of(job: Callable[[Path], None], out: str | os.PathLike[str] | None) -> Results:
    """Let a job write to `out`, or else to a folder that is gone afterwards."""
    if out is not None:
        job(Path(out))
        return load_results(out)
    with TemporaryDirectory(prefix="hub-mosaik-") as folder:
        job(Path(folder))
        return replace(load_results(folder), directory=None)


def read_summary(folder: Path) -> dict[str, Any]:
    if not holds_results(folder):
        raise ResultsError(f"{folder} holds no results: it has no {SUMMARY}")
    return read_json(folder, SUMMARY, required=("status", "time", "steps_recorded", "cost"))


def read_json(folder: Path, name: str, required: Sequence[str] = ()) -> dict[str, Any]:
    path = folder / name
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise ResultsError(f"cannot read {path}: {error}") from error
    found = data.get("format") if isinstance(data, dict) else None
    if found != FORMAT:
        raise ResultsError(f"{path} has format {found!r}, and this release reads format {FORMAT}")
    if missing := [key for key in required if key not in data]:
        raise ResultsError(f"{path} is damaged: it has no {', '.join(missing)}")
    return dict(data)


def read_columns(folder: Path) -> list[str]:
    from pyarrow import parquet

    with _reading(folder):
        return [name for name in parquet.read_schema(_part_path(folder, 0)).names if name != "time"]


def read_parts(folder: Path, steps: int, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
    """The first `steps` rows, in UTC. The last part may have grown since they were counted."""
    from pyarrow import parquet

    names = read_columns(folder) if columns is None and steps else columns or []
    for index in count():
        if steps <= 0:
            return
        with _reading(folder), parquet.ParquetFile(_part_path(folder, index)) as file:
            times = pd.DatetimeIndex(file.read(["time"])["time"].to_pandas(), name="time")
            values = np.empty((len(names), len(times)))
            for start in range(0, len(names), _COLUMNS_AT_ONCE):
                batch = list(names[start : start + _COLUMNS_AT_ONCE])
                table = file.read(batch, use_threads=False)
                values[start : start + len(batch)] = [table[name].to_numpy() for name in batch]
        yield pd.DataFrame(values.T, times, list(names)).iloc[:steps]
        steps -= len(times)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError) as error:
        raise ResultsError(f"the results in {folder} are damaged: {error}") from error


def holds_results(folder: Path) -> bool:
    return (folder / SUMMARY).exists()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other jobs out of the folder. The system lifts the lock when the process ends, however it does."""
    with ExitStack() as stack:
        with _preparing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some network file systems have no locks
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise RefusedError(f"another job is still writing to {folder}") from None
        yield


def prepare_folder(folder: Path, *, overwrite: bool) -> None:
    """Make the folder ready for new results. Files that are not results are left alone."""
    with _preparing(folder):
        if holds_results(folder):
            if not overwrite:
                raise RefusedError(
                    f"{folder} already holds results; choose another folder, or ask to overwrite"
                )
            if holds_results(folder / BASELINE):
                prepare_folder(folder / BASELINE, overwrite=True)
            # The summary goes before the series, so that what a kill leaves is never taken for results.
            for name in (INPUTS, CHECKPOINT, REPORT, SUMMARY, SYSTEM):
                (folder / name).unlink(missing_ok=True)
        (folder / _PARTS).mkdir(parents=True, exist_ok=True)
        for part in (folder / _PARTS).glob("part-*.parquet"):
            part.unlink()


@contextmanager
def _preparing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RefusedError(f"cannot write results to {folder}: {error.strerror}") from error


def write_part(folder: Path, index: int, rows: pd.DataFrame, *, durable: bool) -> None:
    """Straight through pyarrow: pandas takes several times as long over each column."""
    import pyarrow
    from pyarrow import parquet

    times = pyarrow.Table.from_pandas(rows.iloc[:, :0], preserve_index=True)
    arrays = [pyarrow.array(column) for column in np.ascontiguousarray(rows.to_numpy().T)]
    table = pyarrow.table([*arrays, times["time"]], [*rows.columns, "time"], metadata=times.schema.metadata)
    write = partial(
        parquet.write_table, table, compression="zstd", use_dictionary=False, write_statistics=False
    )
    write_whole(_part_path(folder, index), write, durable=durable)


def write_json(folder: Path, name: str, data: Mapping[str, Any], *, durable: bool = False) -> None:
    for_people = name == SUMMARY
    text = json.dumps({"format": FORMAT, **data}, indent=2 if for_people else None, allow_nan=not for_people)
    write_whole(folder / name, lambda draft: draft.write_text(f"{text}\n", encoding="utf-8"), durable=durable)


def _part_path(folder: Path, index: int) -> Path:
    return folder / _PARTS / f"part-{index:06d}.parquet"


def write_whole(path: Path, write: Callable[[Path], object], *, durable: bool = False) -> None:
    """`durable` waits for the disk, so that a power cut cannot leave an empty file in place of the old."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        write(draft)
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise ResultsError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
