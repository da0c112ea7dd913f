"""A scenario, packed with the content of its files, so that a worker needs no disk in common."""

from __future__ import annotations

import copy
import json
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pydantic import ValidationError

from hub_mosaik.errors import InputError, KeyPath, Problem, ScenarioError
from hub_mosaik.networks.opendss.script import flattened
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.document import Document
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.idle_keys import still_in_doubt
from hub_mosaik.scenario.loading import Source, load_case, open_document, runnable_case
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.spec import Spec
from hub_mosaik.studies.modes import Mode, check_mode
from hub_mosaik.textfile import read_bytes

Row: TypeAlias = dict[str, Any]


class Purpose(NamedTuple):
    """For a study that keeps other things of a run than a sweep does."""

    name: str
    measure: Callable[[Case, Path], Row]
    """From a run's case and results folder. Workers import it by its name."""
    outputs: tuple[str, ...]
    """The files that the study makes of the rows, besides the table."""


@dataclass(frozen=True)
class Payload:
    """What all runs of a sweep share. It is sent to each worker once."""

    data: dict[str, Any]
    mode: Mode
    version: str
    files: dict[str, bytes] = field(default_factory=dict)
    """By digest."""
    purpose: Purpose | None = None


@dataclass(frozen=True)
class Job:
    settings: dict[str, Any]
    files: dict[KeyPath, tuple[str, str]]
    """For each key that names a file, the digest of its content and its path from the scenario."""
    problems: tuple[Problem, ...] = ()
    """Why it cannot be run."""
    dispatch: bool = True

    @property
    def id(self) -> str:
        settings = dict(sorted(self.settings.items()))
        return digest(settings if self.dispatch else ["no dispatcher", settings])


def digest(data: object) -> str:
    return sha256(data if isinstance(data, bytes) else json.dumps(data).encode()).hexdigest()[:20]


def with_settings(data: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    document = Document(copy.deepcopy(data))
    for dotted, value in settings.items():
        # None stands for the default, also where the scenario has that already.
        with suppress(*([ScenarioError] if value is None else [])):
            document.set(tuple(dotted.split(".")), copy.deepcopy(value))
    return dict(document.data)


class Packer:
    """Checks the scenario, and makes a job of each set of settings. `payload` gathers their files."""

    def __init__(
        self,
        source: Source,
        mode: Mode,
        assignments: Sequence[str] | None = None,
        varied: Collection[str] = (),
        purpose: Purpose | None = None,
    ) -> None:
        """A command gives its `assignments`, and tells the `doubts` itself."""
        check_mode(mode)
        self.case = runnable_case(load_case(source, assignments or ()))
        self.doubts = still_in_doubt(self.case.doubts, varied)
        if assignments is None and self.case is not source:
            for doubt in self.doubts:
                warnings.warn(str(doubt), stacklevel=3)
        if isinstance(source, Scenario | Mapping | Case):
            document = Document(to_data(self.case, expanded=False))
        else:  # as it is written, so that keys mean what they do to --set
            document = open_document(source, assignments or ())
        data = {key: value for key, value in document.data.items() if key in Scenario.model_fields}
        self.payload = Payload(data, mode, version("hub-mosaik"), purpose=purpose)
        self._folder = document.folder
        self._digests: dict[Path, str] = {}

    def job(self, settings: dict[str, Any], *, dispatch: bool = True) -> Job:
        try:
            data = with_settings(self.payload.data, settings)
            scenario = Scenario.model_validate(data, context={"folder": self._folder})
            files = {key: self._pack(key, path) for key, path in _paths(scenario)}
            return Job(settings, files, dispatch=dispatch)
        except ValidationError as error:
            problems = [Problem(entry["loc"], entry["msg"]) for entry in error.errors()]
        except ScenarioError as error:
            problems = [Problem(problem.key, problem.message) for problem in error.problems]
        return Job(settings, {}, tuple(problems), dispatch)

    def _pack(self, key: KeyPath, path: Path) -> tuple[str, str]:
        if path not in self._digests:
            try:
                content = flattened(path) if key == ("grid", "opendss") else read_bytes(path)
            except InputError as error:
                raise ScenarioError([Problem(key, str(error))]) from error
            self._digests[path] = digest(content)
            self.payload.files[self._digests[path]] = content
        name = path.relative_to(self._folder) if path.is_relative_to(self._folder) else path
        return self._digests[path], str(name)


def _paths(part: object, key: KeyPath = ()) -> Iterator[tuple[KeyPath, Path]]:
    if isinstance(part, Path):
        yield key, part
    elif isinstance(part, Spec):
        for name, value in part:
            yield from _paths(value, (*key, name))
    elif type(part) is dict:
        for name, value in part.items():
            yield from _paths(value, (*key, name))
    elif type(part) is tuple:
        for at, value in enumerate(part):
            yield from _paths(value, (*key, at))


def unpack(payload: Payload, job: Job, folder: Path) -> dict[str, Any]:
    """The job's scenario as plain data, with its files written to `folder`."""
    document = Document(with_settings(payload.data, job.settings))
    for key, (content, name) in job.files.items():
        path = folder / content / Path(name).name
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(payload.files[content])
        document.set(tuple(map(str, key)), str(path))
    return dict(document.data)
