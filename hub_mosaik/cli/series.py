"""The command `series`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from hub_mosaik.cli.common import BAD_INPUT, exit_on_error, warn
from hub_mosaik.errors import InputError, Problem, ScenarioError


def series(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Excel, Parquet or EPW.")],
    column: Annotated[
        str | None, typer.Option(help="A name or position; by default the first of values.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="For times without an offset.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="key=value", help="Any other key of a file, such as decimal=comma."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a plot to zoom into.")] = None,
) -> None:
    """Show how a file of time series is read, and plot it."""
    from pydantic import ValidationError

    from hub_mosaik.scenario.document import Document
    from hub_mosaik.series.description import Description
    from hub_mosaik.values import FileColumn

    with exit_on_error(BAD_INPUT):
        keys = Document({"file": file, "column": column, "timezone": timezone})
        for assignment in assignments or ():
            keys.override(assignment)
        try:
            source = FileColumn.model_validate(keys.data)
        except ValidationError as error:
            raise ScenarioError(Problem(entry["loc"], entry["msg"]) for entry in error.errors()) from None
        if plot is not None and plot.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the plot is a web page, so its name must end in .html, unlike {plot}")
        description = Description(source)
        for name, fact in description.facts():
            typer.echo(f"{name:>13}  {fact}")
        typer.echo("\n".join(["", *description.sketch()]))
        warn(*description.column.doubts)
        if plot is not None:
            description.write_plot(plot)
            typer.echo(f"Plotted in {plot}")
