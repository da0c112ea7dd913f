"""The commands `check`, `expand`, `examples` and `schema`."""

from __future__ import annotations

import json
import shutil
from pathlib import Path
from typing import Annotated

import typer

from hub_mosaik.cli.common import BAD_INPUT, Assignments, ScenarioArgument, exit_on_error, load
from hub_mosaik.errors import Problem, RefusedError, ScenarioError, hint


def check(scenario: ScenarioArgument, assignments: Assignments = None) -> None:
    """Report every error in a scenario and its files."""
    with exit_on_error(BAD_INPUT):
        case = load(scenario, assignments)
    devices = sum(len(hub.devices) for hub in case.scenario.hubs.values())
    sizes = f"Hubs: {len(case.scenario.hubs)}, devices: {devices}, steps: {case.timeline.steps}"
    typer.echo(f"{scenario} is valid. {sizes}")


def expand(
    scenario: ScenarioArgument,
    file: Annotated[
        Path | None, typer.Argument(help="The YAML file to write; by default it is printed.")
    ] = None,
    assignments: Assignments = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a scenario with the hubs that its `populate` makes."""
    from hub_mosaik.results.files import write_whole
    from hub_mosaik.scenario.document import MAX_FILE_MB, to_yaml
    from hub_mosaik.scenario.export import to_data

    with exit_on_error(BAD_INPUT):
        if file is not None and file.exists() and not overwrite:
            raise RefusedError(f"{file} exists already; choose another file, or add --overwrite")
        case = load(scenario, assignments)
        text = f"# Written by hub-mosaik expand.\n{to_yaml(to_data(case))}".encode()
        if len(text) > MAX_FILE_MB * 1e6:
            raise RefusedError(
                f"it would be over the {MAX_FILE_MB} MB of a scenario file; shorten the period"
            )
        if file is None:
            typer.echo(text, nl=False)
            return
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, lambda draft: draft.write_bytes(text))
    typer.echo(f"Written to {file}. Hubs: {len(case.scenario.hubs)}")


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
    with exit_on_error(BAD_INPUT):
        if name not in found:
            raise ScenarioError([Problem((), f"there is no example '{name}'{hint(name, found)}")])
        target = directory / found[name].name
        if target.exists():
            raise ScenarioError([Problem((), f"{target} exists already, and is left as it is")])
        directory.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(found[name], target)
    typer.echo(f"Copied to {target}")


def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the reference of keys instead.")
    ] = False,
) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from hub_mosaik.scenario.markdown import reference
    from hub_mosaik.scenario.schema import json_schema

    text = reference(json_schema()) if markdown else json.dumps(json_schema(), indent=2) + "\n"
    typer.echo(text.encode(), nl=False)  # as UTF-8, whatever the console's encoding
