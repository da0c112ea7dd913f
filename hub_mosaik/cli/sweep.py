"""The command `sweep`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hub_mosaik.cli.common import (
    BAD_INPUT,
    FAILED,
    Assignments,
    Overwrite,
    ScenarioArgument,
    exit_on_error,
    fresh_folder,
    telling_how_to_go_on,
    warn,
)
from hub_mosaik.cli.studies import progress_bar, show, studying
from hub_mosaik.errors import Problem, RefusedError, ScenarioError

if TYPE_CHECKING:
    import pandas as pd

    from hub_mosaik.studies.sweep.payload import Packer
    from hub_mosaik.studies.sweep.runs import Sweep

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}:\s*(\d+)\s*")
_SHOWN = ("cost.total", "emissions.cost", "unserved_kwh", "not_checked", "on_front")

Resumable = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Runs that are there already are not repeated.")
]
Workers = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Local processes; by default one a core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster.")]


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise RefusedError("--workers counts local processes, and cannot go with --scheduler")


@contextmanager
def resumable_runs(
    packer: Packer, folder: Path, again: str, workers: int | None, scheduler: str | None, *, overwrite: bool
) -> Iterator[Sweep]:
    """With a progress bar. `again` tells how to go on after a stop."""
    from hub_mosaik.studies.sweep.journal import RUNS
    from hub_mosaik.studies.sweep.runs import opened

    with (
        telling_how_to_go_on((folder / RUNS).exists, f"{again} with --out {folder}"),
        studying(),
        opened(packer, folder, workers, scheduler, overwrite) as runs,
        progress_bar("Runs") as runs.progress,
    ):
        yield runs


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="a.b=VALUES", help="Values to try: 1,2,5 or FIRST:LAST:COUNT. Several multiply."
        ),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Also try the seeds 0 to N − 1.")
    ] = None,
    front: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Trace cost against emissions, in at most N runs.")
    ] = None,
    out: Resumable = None,
    assignments: Assignments = None,
    plan: Annotated[bool, typer.Option("--plan", help="Plan each, in place of the closed loop.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a grid of settings or seeds, into one table."""
    with exit_on_error(BAD_INPUT):
        if bool(front) == bool(vary or seeds):
            raise RefusedError("give either --front, or --vary and --seeds")
        check_workers(workers, scheduler)
        from hub_mosaik.studies.sweep.journal import TABLE
        from hub_mosaik.studies.sweep.pareto_front import trace
        from hub_mosaik.studies.sweep.payload import Packer
        from hub_mosaik.studies.sweep.runs import grid

        axes = _axes([*(vary or ()), *([f"seed=0:{seeds - 1}:{seeds}"] if seeds else ())])
        points = grid(axes) if axes else []
        packer = Packer(scenario, "plan" if plan else "run", assignments or (), axes)
    warn(*packer.doubts)
    folder = out or fresh_folder(f"{Path(scenario).stem}-sweep.yaml")
    with resumable_runs(packer, folder, "sweep again", workers, scheduler, overwrite=overwrite) as runs:
        table = trace(runs, front) if front else runs.save(runs.table(points))
    failures = _tell(table, runs.skipped)
    typer.echo(f"The table is {folder / TABLE}")
    if failures == len(table):
        raise typer.Exit(FAILED)


def _tell(table: pd.DataFrame, skipped: int) -> int:
    """Returns how many runs failed."""
    settings = list(table.columns[: list(table.columns).index("status") + 1])
    show(table[[*settings, *(name for name in _SHOWN if name in table and table[name].any())]])
    errors = table["error"][table["status"] == "failed"]
    for error, count in errors.value_counts().head(5).items():
        warn(f"{count} failed: {error}")
    typer.echo(f"Runs: {len(table)}, failed: {len(errors)}, done before: {skipped}")
    return len(errors)


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not all(key.split(".")) or not values:
            raise ScenarioError([Problem((), f"'{text}' is not of the form a.b=1,2,5", "--vary")])
        if key in axes:
            raise ScenarioError([Problem((key,), "is varied twice", "--vary")])
        axes[key] = _values(key, values)
    return axes


def _values(key: str, text: str) -> list[Any]:
    from hub_mosaik.scenario.document import Document
    from hub_mosaik.studies.sweep.runs import MAX_RUNS

    if match := _RANGE.fullmatch(text):
        first, last, count = float(match[1]), float(match[2]), int(match[3])
        if not (first != last) < count <= MAX_RUNS:
            raise ScenarioError([Problem((key,), f"the count must be from 2 to {MAX_RUNS:,}", "--vary")])
        spread = [float(f"{first + (last - first) * at / max(count - 1, 1):.12g}") for at in range(count)]
        return list(map(int, spread)) if all(value.is_integer() for value in spread) else spread
    document = Document({})
    try:
        document.override(f"values=[{text}]")
    except ScenarioError as error:
        raise ScenarioError([Problem((key,), error.problems[0].message, "--vary")]) from error
    values = list(document.data["values"])
    # One list in brackets is the values; a list as the only value takes two pairs.
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values
