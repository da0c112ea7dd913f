"""The dispatcher's model of the borehole fields."""

from __future__ import annotations

from hub_mosaik.algebra import Program, Signal
from hub_mosaik.scenario.case import Case


class FieldModel:
    """Holds the measured wall temperature over the window."""

    def __init__(self, name: str) -> None:
        self.wall_c = Signal(lambda window: window.state[f"borehole.{name}"]["wall_c"])

    def finish(self) -> None:
        """Called when every device has declared itself. A held temperature adds no constraint."""


def model_fields(case: Case, program: Program) -> dict[str, FieldModel]:
    return {name: FieldModel(name) for name in case.scenario.boreholes}
