"""A limit on a machine's starts on one date."""

from __future__ import annotations

from dataclasses import dataclass

from hub_mosaik.algebra import Carry, Expression, Program, apply
from hub_mosaik.devices.parts.base import HubModel, Now


@dataclass(frozen=True)
class StartLimit:
    tally: str
    """The state entry that counts the day's starts."""
    most: int | None

    def _today(self, now: Now) -> float:
        return 0.0 if now.new_day else now.state.get(self.tally, 0.0)

    def may_start(self, now: Now) -> bool:
        return self.most is None or self._today(now) < self.most

    def next_state(self, now: Now, starts: bool) -> dict[str, float]:
        return {self.tally: self._today(now) + starts}

    def declare(self, program: Program, hub: HubModel, start: Expression) -> None:
        if self.most is not None:
            so_far = apply(min, hub.state(self.tally, 0.0), self.most)  # another simulator may start more
            today = program.variable("starts_today", upper=self.most, past=so_far)
            program.carry(today, Carry.PRICE)
            program.require(today.equals(today.earlier() * (1.0 - hub.new_day()) + start))
