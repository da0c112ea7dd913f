"""A pipe or private wire between two hubs."""

from __future__ import annotations

import math

from pydantic import Field

from hub_mosaik.algebra import Penalty, Program
from hub_mosaik.devices.parts.base import HubModel
from hub_mosaik.spec import Mistakes, Name, Spec
from hub_mosaik.values import Limit, Loss


class Link(Spec):
    """Carries either way, one way at a time: received = (1 − loss) · sent.

    The set-point is the power sent, positive from `from` to `to`.
    """

    carrier: Name
    from_hub: Name = Field(alias="from")
    to_hub: Name = Field(alias="to")
    max_kw: Limit = math.inf
    """As sent."""
    loss: Loss = 0.0
    """The share of what is sent that does not arrive."""

    def mistakes(self) -> Mistakes:
        if self.from_hub == self.to_hub:
            yield ("to",), f"'{self.to_hub}' is also the hub that the link starts from"

    @staticmethod
    def flows_kw(setpoint_kw: float, loss: float) -> tuple[float, float]:
        """Into the `from` hub and into the `to` hub."""
        received_kw = abs(setpoint_kw) * (1 - loss)
        return (-setpoint_kw, received_kw) if setpoint_kw > 0 else (received_kw, setpoint_kw)

    def constrain(self, program: Program, start: HubModel, end: HubModel) -> None:
        forward = program.variable("forward", upper=start.value(self.max_kw))
        backward = program.variable("backward", upper=start.value(self.max_kw))
        program.exclusive(forward, backward)
        program.penalise(forward + backward, Penalty.TIE_BREAK)
        kept = 1 - start.value(self.loss)
        start.inject(self.carrier, backward * kept - forward)
        end.inject(self.carrier, forward * kept - backward)
        start.control(forward - backward)
