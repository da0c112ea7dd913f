"""Takes a run up where its folder says that it stopped."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hub_mosaik.errors import RefusedError
from hub_mosaik.messages import Measurements
from hub_mosaik.results import files
from hub_mosaik.results.fingerprint import GRID_CONTROL, fingerprint
from hub_mosaik.scenario.case import Case

_NAMED = 6


@dataclass(frozen=True)
class Checkpoint:
    step: int
    """The first step that is still to do."""
    state: Measurements
    """The plant's, before that step."""
    events: dict[str, Any]
    """The summary's count of them, up to that step."""

    def write(self, folder: Path) -> None:
        files.write_json(folder, files.CHECKPOINT, vars(self) | {"state": self.state.to_json()}, durable=True)

    @classmethod
    def read(cls, folder: Path) -> Checkpoint:
        data = files.read_json(folder, files.CHECKPOINT, required=("step", "state", "events"))
        return cls(data["step"], Measurements.from_json(data["state"]), data["events"])


def note_inputs(case: Case, folder: Path, *, dispatch: bool) -> None:
    files.write_json(folder, files.INPUTS, {"digests": fingerprint(case, dispatch=dispatch)}, durable=True)


def remaining_case(case: Case, folder: Path, *, dispatch: bool) -> Case | None:
    """The case from the step where the folder's run can go on, or None if that run is complete."""
    if not files.holds_results(folder):
        return case
    summary = files.read_summary(folder)
    if not (folder / files.INPUTS).exists():
        if summary["steps_recorded"] == 0:
            return case
        raise RefusedError(f"the results in {folder} cannot be resumed: `run` did not make them")
    before = files.read_json(folder, files.INPUTS, required=["digests"])["digests"]
    now = fingerprint(case, dispatch=dispatch)
    if GRID_CONTROL not in before:
        now.pop(GRID_CONTROL, None)
    if changed := [key for key in now | before if now.get(key) != before.get(key)]:
        more = f" and {len(changed) - _NAMED} more" if len(changed) > _NAMED else ""
        raise RefusedError(
            f"cannot resume {folder}: these inputs have changed: {', '.join(changed[:_NAMED])}{more}. "
            "Put them back, or start a new run"
        )
    if summary["status"] == "complete":
        return None
    if not (folder / files.CHECKPOINT).exists():
        return case
    checkpoint = Checkpoint.read(folder)
    if case.networks.has_controllers and not checkpoint.state.grid_state:
        cause = "the release that began it did not store the state of the grid's controllers"
        warnings.warn(f"the run in {folder} starts again from its first step: {cause}", stacklevel=1)
        return case
    return case.resumed(checkpoint.step, checkpoint.state)
