"""What a part of the system reports about one step."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Event(NamedTuple):
    """Something in one step that the user must hear of."""

    kind: str
    place: str
    amount: float
    """How bad it is; larger is worse."""
    unit: str
    detail: str


@dataclass
class Record:
    """Result columns and events of one step."""

    values: dict[str, float] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    def merge(self, other: Record) -> None:
        """Take in another part's record. Several parts may add to one cost."""
        shared = {column: self.values[column] for column in self.values.keys() & other.values.keys()}
        self.values.update(other.values)
        for column, value in shared.items():
            self.values[column] += value
        self.events.extend(other.events)

    def to_json(self) -> dict[str, Any]:
        return {"values": self.values, "events": self.events}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Record:
        return cls(data["values"], [Event(*event) for event in data["events"]])
