"""What the simulators share: the scenario, the clock, and the checking of inputs."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from mosaik_api_v3.types import CreateResult, InputData, Meta, ModelDescription, OutputData, OutputRequest

from hub_mosaik.cosim import step_size
from hub_mosaik.errors import RunError
from hub_mosaik.messages import Measurements, Setpoints
from hub_mosaik.rates import CLOCK
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import load_case

from ._rates import AveragingSimulator


def model(
    attrs: Iterable[str], params: Iterable[str] = (), *, public: bool = True, any_inputs: bool = False
) -> ModelDescription:
    names = list(dict.fromkeys(attrs))
    return {"public": public, "params": list(params), "attrs": names, "any_inputs": any_inputs}


def clocked(models: dict[str, ModelDescription]) -> dict[str, ModelDescription]:
    """The same for a hybrid simulator that `CLOCK` alone triggers."""
    return {
        name: {**one, "attrs": [*one["attrs"], CLOCK], "trigger": [CLOCK]} for name, one in models.items()
    }


def summed(place: str, by_source: Mapping[str, Any]) -> float:
    """The sum of an input's values, which must be finite numbers."""
    for source, value in by_source.items():
        with suppress(TypeError):
            if math.isfinite(value):
                continue
        raise RunError(f"{place} from {source} must be a finite number, but got {value!r}")
    return sum(map(float, by_source.values()), 0.0)


def single(place: str, by_source: Mapping[str, Any]) -> float | None:
    """The one number that an input has; None if its sources all sent None."""
    given = {source: value for source, value in by_source.items() if value is not None}
    if len(given) > 1:
        raise RunError(f"{place} takes one value, but got one each from {' and '.join(given)}")
    return summed(place, given) if given else None


def merged(by_source: Mapping[str, Any]) -> dict[str, Any]:
    """The bundles of several sources as one."""
    return {key: value for bundle in by_source.values() for key, value in (bundle or {}).items()}


def setpoints_in(inputs: Mapping[str, Any]) -> Setpoints:
    return Setpoints.from_json(merged(inputs.get("setpoints", {})))


def refuse_others(place: str, inputs: Mapping[str, Any], allowed: Iterable[str]) -> None:
    """mosaik does not tell inputs from outputs, so it lets a script connect to either."""
    if others := inputs.keys() - set(allowed):
        raise RunError(f"{place} has no input {', '.join(sorted(others))}")


class ExpectedMeasurements:
    """What `attach` has connected, so that a source that stays silent is noticed."""

    def __init__(self) -> None:
        self.sources: dict[str, dict[str, list[str]]] = {}
        """By device or borehole, and then by its result column."""

    def add(self, key: str, column: str, source: str) -> None:
        self.sources.setdefault(key, {}).setdefault(column, []).append(source)

    def read(self, key: str, inputs: Mapping[str, Mapping[str, Any]], prefix: str) -> dict[str, float]:
        """By column. Its attribute is `prefix` and the column's name."""
        found = {}
        for column, sources in self.sources.get(key, {}).items():
            given = inputs.get(prefix + column, {})
            if silent := [source for source in sources if given.get(source) is None]:
                raise RunError(f"{key}.{column} is missing: {silent[0]} sent no value")
            found[column] = summed(f"{key}.{column}", given)
        return found


def open_case(sid: str, params: Mapping[str, Any]) -> Case:
    if params.keys() - {"resume", "external"} != {"scenario"}:
        raise TypeError(f"{sid} takes the parameter `scenario`: a path, a shipped name or a mapping")
    case = load_case(params["scenario"], check_grid=False)
    if "external" in params:
        case = case.with_external(params["external"])
    if "resume" not in params:
        return case
    step, state = params["resume"]
    return case.resumed(step, Measurements.from_json(state))


class ScenarioSimulator(AveragingSimulator):
    """Steps on the clock of the scenario that it is started with."""

    case: Case
    averages = True
    """Whether faster simulators wake it. If not, it takes their values at a step's start."""

    def __init__(self) -> None:
        super().__init__({"type": "hybrid" if self.averages else "time-based", "models": {}})
        self._created: set[str] = set()

    @abstractmethod
    def models(self) -> dict[str, ModelDescription]:
        """Called once the scenario is loaded."""

    @abstractmethod
    def make(self, **params: Any) -> CreateResult:
        """Create an entity of `self.model`."""

    @abstractmethod
    def advance(self, step: int, inputs: InputData) -> None: ...

    @abstractmethod
    def output(self, eid: str, attribute: str) -> Any:
        """Raises KeyError if there is none. Must not be an object that a later step changes."""

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        self.case = open_case(sid, sim_params)
        self.keep_time(sid, step_size(self.case.timeline.step_s, time_resolution))
        self.meta["models"] = clocked(self.models()) if self.averages else self.models()
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        entities, self.model = [], model
        for _ in range(num):
            entities.append(self.make(**model_params))
            if (eid := entities[-1]["eid"]) in self._created:
                raise ValueError(f"{eid} exists already")
            self._created.add(eid)
        return entities

    def compute(self, start: int, inputs: InputData) -> None:
        timeline = self.case.timeline
        self.present_step = step = self.case.first_step + start // self.step_size
        if step >= timeline.steps:
            until = (timeline.steps - self.case.first_step) * self.step_size
            raise RunError(
                f"the scenario ends at {timeline.label(step)}; run the world until {until} at most"
            )
        if self._created:
            with self.errors_at(start):
                self.advance(step, inputs)

    @contextmanager
    def errors_at(self, time: int) -> Iterator[None]:
        try:
            yield
        except RunError as error:
            timeline = self.case.timeline
            time_s = (
                timeline.start.timestamp() + (self.case.first_step + time / self.step_size) * timeline.step_s
            )
            raise RunError(f"at {timeline.format(round(time_s))}, {error}") from error

    def get_data(self, outputs: OutputRequest) -> OutputData:
        data: dict[str, dict[str, Any]] = {}
        for eid, attributes in outputs.items():
            values = data[eid] = {}
            for attribute in attributes:
                try:
                    values[attribute] = self.output(eid, attribute)
                except KeyError:
                    raise RunError(f"{eid} has no output {attribute}") from None
        return data
