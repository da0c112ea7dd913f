"""The `hub-mosaik` command. Each command imports what it needs, so that `--help` is quick."""

from __future__ import annotations

from typing import Annotated

import typer

from hub_mosaik.cli import compare, hosting, jobs, results, risk, scenarios, series, studies, sweep

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    jobs.run,
    jobs.plan,
    jobs.program,
    studies.design,
    studies.bills,
    sweep.sweep,
    hosting.hosting,
    compare.compare,
    results.report,
    results.export,
    scenarios.check,
    scenarios.expand,
    scenarios.examples,
    risk.risk,
    risk.information,
    series.series,
    scenarios.schema,
):
    app.command()(_command)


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


def main() -> None:
    app(prog_name="hub-mosaik")
