"""A study's two ways to operate a system."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Literal, get_args

from hub_mosaik.planning import plan_to_folder
from hub_mosaik.running import run_to_folder
from hub_mosaik.scenario.case import Case

Mode = Literal["run", "plan"]
Progress = Callable[[int, int], None]
"""Is told how many runs are done, and how many there are so far."""


def check_mode(mode: str) -> None:
    if mode not in get_args(Mode):
        raise ValueError(f"`mode` is 'run' or 'plan', not {mode!r}")


def operate(case: Case, mode: Mode, folder: Path, *, resumable: bool = False, dispatch: bool = True) -> None:
    if mode == "plan" and dispatch:
        plan_to_folder(case, folder, overwrite=True)
    else:
        run_to_folder(case, folder, overwrite=True, resumable=resumable, dispatch=dispatch)
