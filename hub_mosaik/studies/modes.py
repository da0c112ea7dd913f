"""A study's two ways to operate a system."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from hub_mosaik.planning import plan_to_folder
from hub_mosaik.running import run_to_folder
from hub_mosaik.scenario.case import Case

Mode = Literal["run", "plan"]


def operate(case: Case, mode: Mode, folder: Path, *, resumable: bool = False) -> None:
    if mode == "plan":
        plan_to_folder(case, folder, overwrite=True)
    else:
        run_to_folder(case, folder, overwrite=True, resumable=resumable)
