"""The commands `report` and `export`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated

import typer

from hub_mosaik.cli.common import BAD_INPUT, exit_on_error, warn


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results; several are compared.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default DIR/report.html, and for several comparison.html."),
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results to set the costs against.")
    ] = None,
    hubs: Annotated[
        list[str] | None,
        typer.Option("--hub", metavar="NAME", help="Show this hub alone too; by default 30."),
    ] = None,
) -> None:
    """Show results, or compare runs, in one HTML file."""
    from hub_mosaik.results.files import REPORT
    from hub_mosaik.results.report.page import write_report

    file = out or (Path("comparison.html") if folders[1:] else folders[0] / REPORT)
    with exit_on_error(BAD_INPUT):
        write_report(folders, file, baseline=baseline, hubs=hubs or None)
    typer.echo(f"The report is {file}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Results.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .csv or .xlsx.")],
    columns: Annotated[
        list[str] | None, typer.Option("--columns", metavar="PATTERN", help="Only these, as in 'house1.*'.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Write results as CSV or Excel."""
    from hub_mosaik.results.export import export_results

    with exit_on_error(BAD_INPUT), warnings.catch_warnings(record=True, action="always") as caught:
        export_results(folder, file, columns=columns or "*", overwrite=overwrite)
    warn(*(warning.message for warning in caught if warning.category is UserWarning))
    typer.echo(f"The results are in {file}")
