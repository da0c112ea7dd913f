"""The commands `design` and `bills`, and what they share with `sweep` and `compare`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hub_mosaik.cli.common import BAD_INPUT, FAILED, Assignments, ScenarioArgument, exit_on_error, load, warn
from hub_mosaik.errors import RefusedError, ScenarioError

if TYPE_CHECKING:
    import pandas as pd

OverwriteFile = Annotated[bool, typer.Option("--overwrite", help="Replace the file in --out.")]


@contextmanager
def studying() -> Iterator[None]:
    """A study may find bad input only once it is under way."""
    with exit_on_error(FAILED), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            yield
        except ScenarioError as error:
            raise RefusedError(str(error)) from error


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, count: bar.update(task, completed=done, total=count)


def show(table: pd.DataFrame) -> None:
    typer.echo(
        table.to_string(index=False, max_rows=20, min_rows=20, float_format="{:z.7g}".format, na_rep="")
    )


def _free(file: Path | None, overwrite: bool) -> None:
    if file is not None and file.is_dir():
        raise RefusedError(f"{file} is a folder, and --out names a file")
    if file is not None and file.exists() and not overwrite:
        raise RefusedError(f"{file} exists already; choose another --out, or add --overwrite")


def _write_csv(table: pd.DataFrame, file: Path) -> None:
    from hub_mosaik.results.files import write_whole

    file.parent.mkdir(parents=True, exist_ok=True)
    write_whole(file, table.to_csv)
    typer.echo(f"The table is {file}")


def design(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default NAME-design.yaml, or NAME-structures.csv.")
    ] = None,
    assignments: Assignments = None,
    every: Annotated[
        bool, typer.Option("--enumerate", help="Solve every structure, and write a ranked table.")
    ] = False,
    overwrite: OverwriteFile = False,
) -> None:
    """Choose which devices to build and how large, and write that as a scenario."""
    file = out or Path(Path(scenario).stem + ("-structures.csv" if every else "-design.yaml"))
    with exit_on_error(BAD_INPUT):
        _free(file, overwrite)
        case = load(scenario, assignments)
        from hub_mosaik.studies.design import structure

    with studying():
        if every:
            with progress_bar("Structures") as progress:
                table = structure.Study(case).rank(progress)
            brief = table.drop(columns="gap").rename(columns=lambda name: name.removeprefix("built."))
            show(brief.loc[:, brief.any() | brief.columns.isin(["feasible"])].reset_index())
            _write_csv(table, file)
            return
        with progress_bar("Designing"):
            chosen = structure.design(case)
        chosen.write(file, overwrite=overwrite)
    rows = {}
    for name, option in case.scenario.design.options.items() if case.scenario.design else ():
        rows[name] = "built" if name in chosen.built else "not built"
        if name in chosen.built and option.size:
            rows[name] += f", {option.size.key or 'size'} {chosen.built[name]:.6g}"
    span = f"for {sum(chosen.days.values()):g} days" if chosen.days else "for the period"
    costs = {
        f"{part.capitalize()} cost": f"{money:z,.2f} {case.scenario.currency} {span}"
        for part, money in chosen.cost.items()
        if money or part == "total"
    }
    for label, text in [*rows.items(), *costs.items()]:
        typer.echo(f"{label:{max(map(len, [*rows, *costs]))}}  {text}")
    warn(*chosen.warnings)
    typer.echo(f"The scenario is {file}")


class Rule(StrEnum):
    EQUAL_SAVING = "equal-saving"
    MARGINAL = "marginal"


def bills(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the table as CSV.")] = None,
    assignments: Assignments = None,
    rule: Annotated[Rule, typer.Option(help="How the community's bill is split.")] = Rule.EQUAL_SAVING,
    closed_loop: Annotated[bool, typer.Option("--run", help="Use the closed loop, and not a plan.")] = False,
    overwrite: OverwriteFile = False,
) -> None:
    """Split the community's bill among its hubs, beside what each would pay alone."""
    with exit_on_error(BAD_INPUT):
        _free(out, overwrite)
        case = load(scenario, assignments)
        from hub_mosaik.studies import bills as study

    with studying():
        with progress_bar("With sharing and without"):
            table = study.bills(case, rule=rule.value, mode="run" if closed_loop else "plan")
        typer.echo(table.reset_index().to_string(index=False, float_format="{:z,.2f}".format))
        typer.echo(f"The community pays {table['bill'].sum():z,.2f} {case.scenario.currency}")
        if out is not None:
            _write_csv(table, out)
