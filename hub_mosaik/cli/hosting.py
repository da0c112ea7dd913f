"""The command `hosting`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from hub_mosaik.cli.common import (
    BAD_INPUT,
    FAILED,
    Assignments,
    Overwrite,
    ScenarioArgument,
    echo_aligned,
    exit_on_error,
    fresh_folder,
    warn,
)
from hub_mosaik.cli.sweep import Resumable, Scheduler, Workers, check_workers, resumable_runs


def hosting(
    scenario: ScenarioArgument,
    devices: Annotated[
        list[str] | None,
        typer.Option("--device", metavar="NAME", help="Of `populate`. Several get the same share."),
    ] = None,
    regimes: Annotated[
        list[str] | None,
        typer.Option(
            "--regime",
            metavar="NAME",
            help="uncontrolled, price-driven, dimming, grid-aware; by default all.",
        ),
    ] = None,
    placements: Annotated[int, typer.Option(metavar="N", help="How many seeds place the devices.")] = 5,
    weeks: Annotated[
        list[str] | None,
        typer.Option(
            "--week", metavar="DATE", help="Its first day; by default the critical ones are sought."
        ),
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", help="The length of each week.")] = 7,
    resolution: Annotated[
        float, typer.Option(metavar="SHARE", help="How closely a capacity is found; 0 is to one home.")
    ] = 0.05,
    max_unserved_kwh: Annotated[
        float, typer.Option(metavar="KWH", help="For one hub in one week, beyond uncontrolled.")
    ] = 1.0,
    max_discomfort_kh: Annotated[float, typer.Option(metavar="KH", help="Likewise.")] = 5.0,
    out: Resumable = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Find how many homes can have cars, heat pumps or PV, under each regime of control."""
    with exit_on_error(BAD_INPUT):
        check_workers(workers, scheduler)
        from hub_mosaik.studies.hosting import outcome, study, text
        from hub_mosaik.studies.hosting.question import REGIMES, Question
        from hub_mosaik.studies.sweep.payload import Packer

        packer = Packer(scenario, "run", assignments or (), study.VARIED, study.PURPOSE)
        names = _split(devices), _split(regimes) or REGIMES
        service = outcome.Service(max_unserved_kwh, max_discomfort_kh)
        question = Question(packer.case, *names, placements, _split(weeks), days, resolution, service)
    warn(*packer.doubts)
    folder = out or fresh_folder(f"{Path(scenario).stem}-hosting.yaml")
    with resumable_runs(
        packer, folder, "repeat the command", workers, scheduler, overwrite=overwrite
    ) as runs:
        found = study.answer(question, runs, folder, lambda line: typer.echo(line, err=True))
    for line in text.week_lines(found):
        typer.echo(f"From {line}")
    echo_aligned(list(text.capacity_rows(found, question.homes, packer.case.scenario.currency)))
    typer.echo(f"Runs: {runs.asked}, done before: {runs.skipped}")
    typer.echo(f"The hosting curve is in {folder / study.PAGE}")
    if (found.curve["limit"] == outcome.FAILED).any():
        raise typer.Exit(FAILED)


def _split(texts: list[str] | None) -> list[str]:
    return [part.strip() for text in texts or () for part in text.split(",")]
