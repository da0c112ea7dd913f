"""A scenario as a HELICS federate, whose grid is another federate."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hub_mosaik.errors import InputError, Problem, RunError, ScenarioError, hint, needs_extra
from hub_mosaik.events import Record
from hub_mosaik.messages import Measurements
from hub_mosaik.plant.grids import SLACK, check_reading, measured
from hub_mosaik.plant.system import Plant
from hub_mosaik.results.files import Results, claimed, prepare_folder, results_of
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.stepping import Simulation

if TYPE_CHECKING:
    from hub_mosaik.adapters.helics_federation import Federation

Topic: TypeAlias = str | tuple[str, Callable[[Any], float]]
"""A publication's name, alone or with a conversion."""


def run_federate(
    scenario: Source,
    subscribe: Mapping[str, Topic],
    out: str | os.PathLike[str] | None = None,
    *,
    name: str = "hubs",
    broker: str | None = None,
    port: int = 23404,
    federates: int = 2,
    interface: str = "127.0.0.1",
    core: str = "zmq",
    timeout_s: float = 300.0,
    dispatch: bool = True,
    overwrite: bool = False,
) -> Results:
    """Publish each hub's power as `<name>/<hub>/power`, and take the grid's result columns from `subscribe`.

    It joins the `broker` at `host:port`, or else starts one on `port` for so many `federates`. It listens on
    `interface` alone. Raises `RunError` if a federate leaves, fails or is silent for `timeout_s`.
    """
    with needs_extra("helics", "run_federate"):
        from hub_mosaik.adapters.helics_federation import Address, joined_to
    case = runnable_case(scenario)
    topics = _by_column(case, subscribe)
    address = Address(name, broker, port, federates, interface, core)
    publications = [f"{name}/{hub}/power" for hub in case.networks.buses]

    def job(folder: Path) -> None:
        with claimed(folder):
            prepare_folder(folder, overwrite=overwrite)
            with joined_to(
                address, publications, [topic for topic, _ in topics.values()], timeout_s
            ) as federation:
                simulation = _Federated(
                    case, folder, _FederatedGrid(case, federation, topics), dispatch=dispatch
                )
                try:
                    while not simulation.done:
                        simulation.step()
                finally:
                    simulation.flush()

    return results_of(job, out)


def _by_column(
    case: Case, subscribe: Mapping[str, Topic]
) -> dict[str, tuple[str, Callable[[Any], float] | None]]:
    if case.scenario.grid is None:
        raise ScenarioError(
            [Problem(("grid",), "is required, as the dispatcher's model of the other federate")]
        )
    known = [*(limit.column for limit in case.networks.grid_limits()), SLACK]
    found: dict[str, tuple[str, Callable[[Any], float] | None]] = {}
    problems = [] if subscribe else [Problem(("subscribe",), "needs at least one of the grid's columns")]
    for given, topic in subscribe.items():
        try:
            column = given
            if len(parts := given.split(".")) > 3 and parts[0] == "grid":
                column = f"{case.networks.find_place(parts[1], '.'.join(parts[2:-1]))}.{parts[-1]}"
            if column not in known or column in found:
                raise InputError(
                    "is given twice" if column in found else f"is no column of the grid{hint(given, known)}"
                )
            match topic:
                case str(key):
                    found[column] = key, None
                case (str(key), convert) if callable(convert):
                    found[column] = key, convert
                case _:
                    raise InputError("must be a publication's name, or a pair of that and a function")
        except InputError as error:
            problems.append(Problem(("subscribe", given), str(error)))
    if SLACK not in subscribe and any(meter.at_slack for meter in case.meters):
        problems.append(Problem(("subscribe",), f"needs {SLACK}, since electricity is metered at the slack"))
    if problems:
        raise ScenarioError(problems)
    return found


class _FederatedGrid:
    """A `PlantGrid`."""

    def __init__(
        self,
        case: Case,
        federation: Federation,
        topics: Mapping[str, tuple[str, Callable[[Any], float] | None]],
    ) -> None:
        self._timeline, self._federation, self._topics = case.timeline, federation, topics
        self.state = Measurements()

    def restart(self, case: Case) -> None:
        self.state = Measurements()

    def step(self, step: int, loads_mva: np.ndarray) -> Record:
        timeline = self._timeline
        try:
            values = self._federation.exchange((1e6 * loads_mva).tolist(), (step + 1) * timeline.step_s)
            readings = {
                column: check_reading(column, topic, _converted(topic, values[topic], convert))
                for column, (topic, convert) in self._topics.items()
            }
        except RunError as error:
            raise RunError(f"at {timeline.label(step)}, {error}; the results are incomplete") from error
        record, self.state = measured(readings)
        return record


def _converted(topic: str, value: complex | None, convert: Callable[[Any], float] | None) -> object:
    if convert is None or value is None:
        return abs(value) if isinstance(value, complex) else value
    try:
        return convert(value)
    except Exception as error:
        raise RunError(f"the conversion of {topic} failed on {value}: {error!r}") from error


class _Federated(Simulation):
    def __init__(self, case: Case, folder: Path, grid: _FederatedGrid, *, dispatch: bool) -> None:
        self._grid = grid
        super().__init__(case, folder, dispatch=dispatch)

    def _open_plant(self) -> Plant:
        return Plant(self._case, self._grid)
