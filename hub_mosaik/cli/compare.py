"""The command `compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from hub_mosaik.cli.common import (
    BAD_INPUT,
    FAILED,
    Assignments,
    Out,
    Overwrite,
    ScenarioArgument,
    echo_aligned,
    exit_on_error,
    fresh_folder,
    warn,
)
from hub_mosaik.cli.studies import progress_bar
from hub_mosaik.errors import RefusedError


def compare(
    scenario: ScenarioArgument,
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", metavar="NAME,...", help="Such as exact,decomposed-pso,de-hss."),
    ] = None,
    variants: Annotated[
        list[str] | None,
        typer.Option("--variant", metavar="a.b=value", help="Also try the scenario with this key changed."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="From the scenario's own seed on.")] = 1,
    run: Annotated[bool, typer.Option("--run", help="Run the closed loop, in place of planning.")] = False,
    out: Out = None,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
) -> None:
    """Set solvers or settings side by side: cost, distance from the proven bound, time and convergence."""
    with exit_on_error(BAD_INPUT):
        if not solvers and not variants:
            raise RefusedError("name what to compare, with --solver or --variant")
        from hub_mosaik.studies.comparison import PAGE, TABLE, Comparison, median_lines

        names = [name.strip() for text in solvers or () for name in text.split(",")]
        changes = [[variant] for variant in variants or ()]
        comparison = Comparison(scenario, names, changes, seeds, "run" if run else "plan", assignments or ())
    warn(*comparison.doubts)
    folder = out or fresh_folder(f"{Path(scenario).stem}-comparison.yaml")
    with exit_on_error(FAILED), progress_bar("Comparing") as progress:
        table = comparison.carry_out(folder, overwrite=overwrite, progress=progress)
    echo_aligned(median_lines(table))
    failed = table[table["error"] != ""]
    for name, error in zip(failed["folder"], failed["error"], strict=True):
        warn(f"{name} failed: {error}")
    typer.echo(f"The table is {folder / TABLE}, and the page {folder / PAGE}")
    if len(failed):
        raise typer.Exit(FAILED)
