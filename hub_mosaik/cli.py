"""The `hub-mosaik` command. Each command imports what it needs, so that `--help` is quick."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hub_mosaik.errors import HubMosaikError, Problem, ResultsError, ScenarioError, hint

if TYPE_CHECKING:
    from hub_mosaik.scenario.case import Case

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A file, or a shipped scenario's name.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="For the results; by default a new folder in results/.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="a.b=value", help="Change a key; the value null removes it."),
]
Strict = Annotated[bool, typer.Option("--strict", help="Fail on unserved energy or a network violation.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"hub-mosaik {version('hub-mosaik')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Energy hubs in mosaik, dispatched by an optimiser and checked by the real physics."""


@app.command()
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


@app.command()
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


@app.command()
def check(scenario: ScenarioArgument, assignments: Assignments = None) -> None:
    """Report every error in a scenario and its files."""
    with _exit_on_error(BAD_INPUT):
        case = _load(scenario, assignments)
    devices = sum(len(hub.devices) for hub in case.scenario.hubs.values())
    sizes = f"Hubs: {len(case.scenario.hubs)}, devices: {devices}, steps: {case.timeline.steps}"
    typer.echo(f"{scenario} is valid. {sizes}")


@app.command()
def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    directory: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
) -> None:
    """List the shipped scenarios and scripts, or copy one."""
    from hub_mosaik.scenario import shipped

    found = shipped.examples()
    if name is None:
        for key, path in found.items():
            typer.echo(f"{key:{max(map(len, found))}}  {path.suffix[1:]:4}  {shipped.describe(path)}")
        return
    with _exit_on_error(BAD_INPUT):
        if name not in found:
            raise ScenarioError([Problem((), f"there is no example '{name}'{hint(name, found)}")])
        target = directory / found[name].name
        if target.exists():
            raise ScenarioError([Problem((), f"{target} exists already, and is left as it is")])
        directory.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(found[name], target)
    typer.echo(f"Copied to {target}")


@contextmanager
def _exit_on_error(code: int) -> Iterator[None]:
    try:
        yield
    except (HubMosaikError, OSError) as error:
        for line in str(error).splitlines():
            typer.secho(f"error: {line}", err=True, fg="red")
        raise typer.Exit(code) from error
    except KeyboardInterrupt:
        typer.secho("interrupted: any results are incomplete", err=True, fg="red")
        raise typer.Exit(INTERRUPTED) from None


def _warn(text: str) -> None:
    typer.secho(f"warning: {text}", err=True, fg="yellow")


def _load(scenario: str, assignments: list[str] | None) -> Case:
    from hub_mosaik.results.job import runnable_case
    from hub_mosaik.scenario.loading import load_case

    case = runnable_case(load_case(scenario, assignments or ()))
    for doubt in case.doubts:
        _warn(str(doubt))
    return case


def _fresh_folder(scenario: str) -> Path:
    stem = Path(scenario).stem
    candidates = (Path("results", stem if number == 1 else f"{stem}-{number}") for number in count(1))
    return next(folder for folder in candidates if not folder.exists())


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

    folder = out or _fresh_folder(scenario)
    with _exit_on_error(BAD_INPUT):
        case = _load(scenario, assignments)
        if holds_results(folder) and not overwrite:
            raise ResultsError(f"{folder} already holds results; choose another --out, or add --overwrite")
        prepare_folder(folder, overwrite=overwrite)
    with _exit_on_error(FAILED):
        job(case, folder)
        summary = read_summary(folder)
    rows = list(headline_rows(summary))
    label_width, value_width = (max(len(row[column]) for row in rows) for column in (0, 1))
    for label, value in rows:
        typer.echo(f"{label:{label_width}}  {value:>{value_width}}")
    for line in warning_lines(summary):
        _warn(line)
    typer.echo(f"Results are in {folder}")
    unserved = any(warning["kind"] == "unserved" for warning in summary["warnings"])
    if strict and (unserved or any(summary["violations"].values())):
        typer.secho("error: --strict allows no unserved energy and no violation", err=True, fg="red")
        raise typer.Exit(FAILED)


def main() -> None:
    app(prog_name="hub-mosaik")
