"""From a file, a shipped name or plain data to a checked case, with every error found at once."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from pydantic import ValidationError

from hub_mosaik.errors import KeyPath, Problem, ScenarioError
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.document import Document
from hub_mosaik.scenario.model import VERSION, Scenario
from hub_mosaik.scenario.populating import Population
from hub_mosaik.scenario.shipped import find_scenario
from hub_mosaik.scenario.size import size_problems
from hub_mosaik.spec import Damaged

Source: TypeAlias = Scenario | Mapping[str, Any] | str | os.PathLike[str] | Case

_STAND_IN_TIME = {"start": "2000-01-01", "end": "2000-01-02", "step": "1h"}


def load_scenario(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file, or a shipped scenario by its name.

    `overrides` sets keys first, as in `{"dispatch.horizon": "48h"}`; None removes a key.
    It keeps the templates of `populate`, whose hubs are made when it is used.
    Raises `ScenarioError` with every problem found.
    """
    document = Document.read(find_scenario(path))
    for dotted, value in (overrides or {}).items():
        document.set(tuple(dotted.split(".")), value)
    return _check(document, check_grid=True).written


def load_case(source: Source, assignments: Iterable[str] = (), *, check_grid: bool = True) -> Case:
    if isinstance(source, Case):
        return source
    if isinstance(source, Scenario):
        return _case(source, check_grid)
    return _check(open_document(source, assignments), check_grid)


def runnable_case(source: Source) -> Case:
    """For the public functions: it warns their caller of the doubts, unless the case was loaded before."""
    case = load_case(source)
    if not any(case.carriers.values()):
        raise ScenarioError([Problem(("hubs",), "there is nothing to run: no hub has a device")])
    if case is not source:
        for doubt in case.doubts:
            warnings.warn(str(doubt), stacklevel=3)
    return case


def open_document(source: Mapping[str, Any] | str | os.PathLike[str], assignments: Iterable[str]) -> Document:
    if isinstance(source, Mapping):
        document = Document({"version": VERSION, **source})
    else:
        document = Document.read(find_scenario(source))
    for assignment in assignments:
        document.override(assignment)
    return document


def _is_ignored(key: str) -> bool:
    """Top-level keys that hold anchors, and the one that tells an editor where the schema is."""
    return key.startswith("x-") or key == "$schema"


def _case(scenario: Scenario, check_grid: bool, damaged: Damaged = lambda _: False) -> Case:
    if scenario.populate and not any(damaged((key,)) for key in ("populate", "grid", "time")):
        return _populated(scenario, check_grid, damaged)
    if problems := list(size_problems(scenario)):
        raise ScenarioError(problems)
    # Where a template has errors, nothing can be said of the hubs that it would have made.
    lacks_hubs = damaged(("populate",)) or bool(scenario.populate)
    return Case(
        scenario,
        check_grid=check_grid,
        damaged=lambda key: damaged(key) or (lacks_hubs and key[:1] == ("hubs",)),
    )


def _populated(written: Scenario, check_grid: bool, damaged: Damaged) -> Case:
    population = Population(written)
    try:
        case = _case(population.scenario, check_grid, damaged)
    except ScenarioError as error:
        raise ScenarioError(population.at_templates(error.problems)) from None
    if problems := population.untried_problems(damaged):
        raise ScenarioError(problems)
    case.written, case.homes = written, population.homes
    case.doubts = [*population.at_templates(case.doubts), *population.at_templates(population.doubts())]
    return case


def _check(document: Document, check_grid: bool) -> Case:
    data = {key: value for key, value in document.data.items() if not _is_ignored(str(key))}
    problems = list(document.problems)
    if "version" not in data:
        problems.append(Problem(("version",), f"this key is required; write `version: {VERSION}`"))
    scenario, found, removed = _validate_what_is_sound(data, document)
    problems += found

    def damaged(key: KeyPath) -> bool:
        return any(key[: len(other)] == other[: len(key)] for other in removed)

    try:
        case = _case(scenario, check_grid, damaged)
    except ScenarioError as error:
        problems += error.problems
    if problems:
        located = dict.fromkeys(map(document.locate, problems))
        raise ScenarioError([*document.odd_spaces(), *sorted(located, key=lambda problem: problem.line or 0)])
    case.doubts = [document.locate(doubt) for doubt in case.doubts]
    return case


def _validate_what_is_sound(data: Any, document: Document) -> tuple[Scenario, list[Problem], set[KeyPath]]:
    """Drop each key that has an error until the rest is valid, so that its names and files get checked."""
    problems: list[Problem] = []
    removed: set[KeyPath] = set()
    while True:
        try:
            return Scenario.model_validate(data, context={"folder": document.folder}), problems, removed
        except ValidationError as error:
            entries = [(entry["loc"], entry["msg"]) for entry in error.errors()]
        if not removed:
            problems = [
                Problem(tuple(part for part in key if part != "[key]"), text) for key, text in entries
            ]
        for key in {_existing_part(data, key) or key[:1] for key, _ in entries}:
            removed.add(key)
            data = _without(data, key)
            if key[0] == "time":
                data["time"] = _STAND_IN_TIME


def _existing_part(data: Any, key: KeyPath) -> KeyPath:
    if not key or not isinstance(data, Mapping) or key[0] not in data:
        return ()
    return (key[0], *_existing_part(data[key[0]], key[1:]))


def _without(data: Any, key: KeyPath) -> Any:
    if not isinstance(data, Mapping) or key[0] not in data:
        return data
    if len(key) == 1:
        return {name: value for name, value in data.items() if name != key[0]}
    return {**data, key[0]: _without(data[key[0]], key[1:])}
