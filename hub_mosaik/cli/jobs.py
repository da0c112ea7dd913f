"""The commands `run`, `plan` and `program`."""

from __future__ import annotations

import shlex
import sys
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
    telling_how_to_go_on,
    warn,
)
from hub_mosaik.errors import ResultsError

if TYPE_CHECKING:
    from hub_mosaik.scenario.case import Case

Baseline = Annotated[bool, typer.Option("--baseline", help="Also run with no optimiser, and compare.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


def run(
    scenario: ScenarioArgument,
    out: Out = None,
    assignments: Assignments = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    baseline: Baseline = False,
    no_report: NoReport = False,
    processes: Annotated[
        bool, typer.Option("--processes", help="Give each simulator its own process.")
    ] = False,
) -> None:
    """Run the closed loop through mosaik."""
    with exit_on_error(BAD_INPUT):
        if resume and (out is None or overwrite):
            raise ResultsError("--resume needs the run's folder as --out, and cannot go with --overwrite")
        case, folder = _prepare(scenario, assignments, out, may_hold_results=overwrite or resume)
        from hub_mosaik.results.files import holds_results
        from hub_mosaik.running import run_to_folder

    if resume and not holds_results(folder):
        warn(f"{folder} holds no run to resume, so this one starts at the first step")
    how = f"run the scenario again with --out {shlex.quote(str(folder))} --resume"
    with telling_how_to_go_on(lambda: _can_resume(folder), how), exit_on_error(FAILED):
        run_to_folder(
            case,
            folder,
            overwrite=overwrite,
            resume=resume,
            processes=processes,
            progress=sys.stderr.isatty(),
        )
    _finish(case, folder, baseline=baseline, report=not no_report, strict=strict)


def plan(
    scenario: ScenarioArgument,
    out: Out = None,
    assignments: Assignments = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
    baseline: Baseline = False,
    no_report: NoReport = False,
) -> None:
    """Optimise the whole period at once."""
    with exit_on_error(BAD_INPUT):
        case, folder = _prepare(scenario, assignments, out, may_hold_results=overwrite)
        from hub_mosaik.planning import plan_to_folder

    with exit_on_error(FAILED):
        plan_to_folder(case, folder, overwrite=overwrite, progress=sys.stderr.isatty())
    _finish(case, folder, baseline=baseline, report=not no_report, strict=strict)


def program(
    scenario: ScenarioArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Its name ends in .lp or .mps.")],
    assignments: Assignments = None,
    window: Annotated[
        str | None, typer.Option(metavar="TIME", help="In place of the plan, the window that starts then.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write the program of `plan`, or of one window of `run`, for another solver."""
    with exit_on_error(BAD_INPUT):
        case = load(scenario, assignments)
        from hub_mosaik.program_files import write_program

    with exit_on_error(FAILED):
        write_program(case, file, window=window, overwrite=overwrite)
    typer.echo(f"The program is {file}")


def _prepare(
    scenario: str, assignments: list[str] | None, out: Path | None, *, may_hold_results: bool
) -> tuple[Case, Path]:
    from hub_mosaik.results.files import holds_results

    case, folder = load(scenario, assignments), out or fresh_folder(scenario)
    if holds_results(folder) and not may_hold_results:
        resume = ", or --resume to go on with them" if _can_resume(folder) else ""
        raise ResultsError(
            f"{folder} already holds results; choose another --out, or add --overwrite{resume}"
        )
    return case, folder


def _can_resume(folder: Path) -> bool:
    from hub_mosaik.results.files import CHECKPOINT, INPUTS

    return (folder / CHECKPOINT).exists() and (folder / INPUTS).exists()


def _finish(case: Case, folder: Path, *, baseline: bool, report: bool, strict: bool) -> None:
    from hub_mosaik.results.files import BASELINE, REPORT, read_summary
    from hub_mosaik.results.headline_text import summary_lines
    from hub_mosaik.results.text import against, baseline_name, not_checked, warning_lines

    with exit_on_error(FAILED):
        summary = read_summary(folder)
    typer.echo("\n".join(summary_lines(summary)))
    warn(*warning_lines(summary))
    typer.echo(f"Results are in {folder}")
    with exit_on_error(FAILED):
        if baseline:
            from hub_mosaik.running import run_to_folder

            shown = sys.stderr.isatty()
            run_to_folder(
                case, folder / BASELINE, overwrite=False, resume=True, dispatch=False, progress=shown
            )
            base = read_summary(folder / BASELINE)
            typer.echo(f"The cost is {against(summary, base, baseline_name(base))}")
        if report:
            from hub_mosaik.results.report.page import write_report

            write_report(folder, folder / REPORT)
            typer.echo(f"The report is {folder / REPORT}")
    unserved = any(warning["kind"] == "unserved" for warning in summary["warnings"])
    if strict and (unserved or any(summary["violations"].values())):
        typer.secho("error: --strict allows no unserved energy and no violation", err=True, fg="red")
        raise typer.Exit(FAILED)
    if strict and (unchecked := not_checked(summary.get("not_checked", {}))):
        message = f"--strict needs every network limit checked: {'; '.join(unchecked.values())}"
        typer.secho(f"error: {message}", err=True, fg="red")
        raise typer.Exit(FAILED)
