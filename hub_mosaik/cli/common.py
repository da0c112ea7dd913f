"""The options, exit codes and error handling that the commands share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hub_mosaik.errors import HubMosaikError, RefusedError

if TYPE_CHECKING:
    from hub_mosaik.scenario.case import Case

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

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
Strict = Annotated[
    bool, typer.Option("--strict", help="Fail on unserved energy, or a network limit broken or unchecked.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]


@contextmanager
def exit_on_error(code: int) -> Iterator[None]:
    try:
        yield
    except (HubMosaikError, OSError) as error:
        for line in str(error).splitlines():
            typer.secho(f"error: {line}", err=True, fg="red")
        raise typer.Exit(BAD_INPUT if isinstance(error, RefusedError) else code) from error
    except KeyboardInterrupt:
        typer.secho("interrupted: any results are incomplete", err=True, fg="red")
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def telling_how_to_go_on(can_go_on: Callable[[], bool], how: str) -> Iterator[None]:
    try:
        yield
    except typer.Exit as stop:
        if stop.exit_code != BAD_INPUT and can_go_on():
            typer.echo(f"What was done is kept. To go on, {how}", err=True)
        raise


def warn(*texts: object) -> None:
    for text in texts:
        typer.secho(f"warning: {text}", err=True, fg="yellow")


def echo_aligned(rows: Sequence[Sequence[str]]) -> None:
    """The labels of the first column to the left, and the figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *figures in rows:
        typer.echo("  ".join([label.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]))


def load(scenario: str, assignments: list[str] | None) -> Case:
    from hub_mosaik.scenario.loading import load_case, runnable_case

    case = runnable_case(load_case(scenario, assignments or ()))
    warn(*case.doubts)
    return case


def fresh_folder(scenario: str) -> Path:
    stem = Path(scenario).stem
    candidates = (Path("results", stem if number == 1 else f"{stem}-{number}") for number in count(1))
    return next(folder for folder in candidates if not folder.exists())
