"""The commands `run` and `plan`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hub_mosaik.cli.common import (
    BAD_INPUT,
    FAILED,
    Assignments,
    Out,
    Overwrite,
    ScenarioArgument,
    Strict,
    exit_on_error,
    fresh_folder,
    load,
    warn,
)
from hub_mosaik.errors import ResultsError

if TYPE_CHECKING:
    from hub_mosaik.scenario.case import Case


def run(
    scenario: ScenarioArgument,
    out: Out = None,
    assignments: Assignments = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
    processes: Annotated[
        bool, typer.Option("--processes", help="Give each simulator its own process.")
    ] = False,
) -> None:
    """Run the closed loop through mosaik."""

    def job(case: Case, folder: Path) -> None:
        from hub_mosaik.running import run_to_folder

        run_to_folder(case, folder, overwrite=overwrite, processes=processes, progress=sys.stderr.isatty())

    _execute(job, scenario, assignments, out, overwrite=overwrite, strict=strict)


def plan(
    scenario: ScenarioArgument,
    out: Out = None,
    assignments: Assignments = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Optimise the whole period at once."""

    def job(case: Case, folder: Path) -> None:
        from rich.console import Console

        from hub_mosaik.planning import plan_to_folder

        with Console(stderr=True).status("Planning"):
            plan_to_folder(case, folder, overwrite=overwrite)

    _execute(job, scenario, assignments, out, overwrite=overwrite, strict=strict)


def _execute(
    job: Callable[[Case, Path], None],
    scenario: str,
    assignments: list[str] | None,
    out: Path | None,
    *,
    overwrite: bool,
    strict: bool,
) -> None:
    from hub_mosaik.results.store import holds_results, prepare_folder, read_summary
    from hub_mosaik.results.text import headline_rows, warning_lines

    folder = out or fresh_folder(scenario)
    with exit_on_error(BAD_INPUT):
        case = load(scenario, assignments)
        if holds_results(folder) and not overwrite:
            raise ResultsError(f"{folder} already holds results; choose another --out, or add --overwrite")
        prepare_folder(folder, overwrite=overwrite)
    with exit_on_error(FAILED):
        job(case, folder)
        summary = read_summary(folder)
    rows = list(headline_rows(summary))
    label_width, value_width = (max(len(row[column]) for row in rows) for column in (0, 1))
    for label, value in rows:
        typer.echo(f"{label:{label_width}}  {value:>{value_width}}")
    for line in warning_lines(summary):
        warn(line)
    typer.echo(f"Results are in {folder}")
    unserved = any(warning["kind"] == "unserved" for warning in summary["warnings"])
    if strict and (unserved or any(summary["violations"].values())):
        typer.secho("error: --strict allows no unserved energy and no violation", err=True, fg="red")
        raise typer.Exit(FAILED)
