"""The results folder: `summary.json`, and the series as Parquet parts in `series/`.

Each file appears whole or not at all, and the summary names only parts that are there.
"""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hub_mosaik.errors import ResultsError

FORMAT = 1
_SUMMARY = "summary.json"
_PARTS = "series"


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a run or a plan gave. docs/results.md lists the keys and columns."""

    summary: dict[str, Any]
    series: pd.DataFrame
    """One row a step, labelled by its start in the scenario's time zone."""
    directory: Path | None = None
    """Where they are stored, if anywhere."""

    def __repr__(self) -> str:
        cost = f"{self.summary['cost']['total']:.2f} {self.summary['currency']}"
        return f"<Results: {self.summary['status']}, {len(self.series)} steps, {cost}>"


def load_results(directory: str | os.PathLike[str]) -> Results:
    """Open stored results. Those of a run that did not finish open as far as they go, with a warning."""
    folder = Path(directory)
    summary = read_summary(folder)
    try:
        steps, timezone = summary["steps_recorded"], summary["time"]["timezone"]
        parts = [pd.read_parquet(_part_path(folder, index)) for index in range(summary["parts"])]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ResultsError(f"the results in {folder} are damaged: {error!r}") from error
    series = pd.concat(parts) if parts else pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time"))
    if len(series) != steps:
        raise ResultsError(f"the results in {folder} are damaged: {len(series)} rows for {steps} steps")
    if summary["status"] != "complete":
        warnings.warn(f"{folder} holds only {steps} of {summary['time']['steps']} steps", stacklevel=2)
    return Results(summary, series.tz_convert(timezone), folder)


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / _SUMMARY).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise ResultsError(f"{folder} holds no results: it has no {_SUMMARY}") from None
    except (OSError, ValueError) as error:
        raise ResultsError(f"cannot read {folder / _SUMMARY}: {error}") from error
    found = summary.get("format") if isinstance(summary, dict) else None
    if found != FORMAT:
        raise ResultsError(
            f"{folder / _SUMMARY} has format {found!r}, and this release reads format {FORMAT}"
        )
    return dict(summary)


def holds_results(folder: Path) -> bool:
    return (folder / _SUMMARY).exists()


def prepare_folder(folder: Path, *, overwrite: bool) -> None:
    """Make the folder ready for new results. Files that are not results are left alone."""
    try:
        if holds_results(folder) and not overwrite:
            raise ResultsError(f"{folder} already holds results; choose another folder, or ask to overwrite")
        (folder / _SUMMARY).unlink(missing_ok=True)
        (folder / _PARTS).mkdir(parents=True, exist_ok=True)
        for part in (folder / _PARTS).glob("part-*.parquet"):
            part.unlink()
    except OSError as error:
        raise ResultsError(f"cannot write results to {folder}: {error.strerror}") from error


def write_part(folder: Path, index: int, rows: pd.DataFrame) -> None:
    _write_whole(_part_path(folder, index), lambda path: rows.to_parquet(path, compression="zstd"))


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, **summary}, indent=2, allow_nan=False) + "\n"
    _write_whole(folder / _SUMMARY, lambda path: path.write_text(text, encoding="utf-8"))


def _part_path(folder: Path, index: int) -> Path:
    return folder / _PARTS / f"part-{index:06d}.parquet"


def _write_whole(path: Path, write: Callable[[Path], object]) -> None:
    draft = path.with_name(f".{path.name}.tmp")
    try:
        write(draft)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise ResultsError(f"cannot write {path}: {error.strerror or error}") from error
