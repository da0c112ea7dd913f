"""The scenarios and scripts that come with the package."""

from __future__ import annotations

import os
from importlib.resources import files
from pathlib import Path

from hub_mosaik.errors import Problem, ScenarioError, hint


def examples() -> dict[str, Path]:
    """By name: the file's stem, with dashes."""
    folder = Path(str(files("hub_mosaik.scenarios")))
    paths = [*sorted(folder.glob("*.yaml")), *sorted(folder.glob("[!_]*.py"))]
    return {path.stem.replace("_", "-"): path for path in paths}


def describe(example: Path) -> str:
    """The first line of its opening comment."""
    return example.read_text(encoding="utf-8").split("\n", 1)[0].strip('#" ')


def find_scenario(path_or_name: str | os.PathLike[str]) -> Path:
    """A file of that name wins over a shipped scenario."""
    path = Path(path_or_name)
    if path.is_file():
        return path
    shipped = {name: example for name, example in examples().items() if example.suffix == ".yaml"}
    if str(path) in shipped:
        return shipped[str(path)]
    if path.suffix or path.exists() or len(path.parts) > 1:
        raise ScenarioError([Problem((), f"there is no scenario file {path}")])
    raise ScenarioError(
        [Problem((), f"'{path}' is no file and no shipped scenario{hint(str(path), shipped)}")]
    )
