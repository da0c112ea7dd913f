"""What a hosting study asks, checked against its scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Integral
from typing import Any

from hub_mosaik.errors import Problem, ScenarioError, hint
from hub_mosaik.results.text import not_checked
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.template import WITH
from hub_mosaik.studies.hosting.outcome import Service

REGIMES = UNCONTROLLED, PRICE_DRIVEN, DIMMING, GRID_AWARE = (
    "uncontrolled",
    "price-driven",
    "dimming",
    "grid-aware",
)
_USUAL_OPERATOR = {"dim_to_kw": 4.2, "cap_feed_in_to_kw": 0.0}


@dataclass(frozen=True)
class Question:
    """Raises `ScenarioError`. The fields are `hosting`'s arguments."""

    case: Case
    devices: Sequence[str]
    regimes: Sequence[str]
    placements: int
    weeks: Sequence[str | date]
    days: int
    resolution: float
    service: Service

    def __post_init__(self) -> None:
        if found := [Problem((key,), text) for key, text in (*self._case_mistakes(), *self._own_mistakes())]:
            raise ScenarioError(found)

    def _case_mistakes(self) -> Iterator[tuple[str, str]]:
        if not self.case.homes:
            message = "a hosting study raises the shares of its templates, and there is none"
            yield "populate", f"{message}; if the homes were written out by `expand`, give the original"
            return
        for text in not_checked(self.case.networks.unchecked).values():
            yield "grid", f"{text}, so no share could count as hosted"
        known = dict.fromkeys(
            name for template, device in self._all for name in (device, f"{template}.{device}")
        )
        for name in self.devices:
            if name not in known:
                yield "devices", f"no template has a device '{name}'{hint(name, known)}"
        if not self.devices:
            yield "devices", f"name at least one of {', '.join(dict.fromkeys(d for _, d in self._all))}"
        for device, leader, share in self._leaders():
            if share == 0:
                yield "devices", f"'{device}' comes only with '{leader}', whose share is 0"

    def _own_mistakes(self) -> Iterator[tuple[str, str]]:
        for regime in self.regimes or [""]:
            if regime not in REGIMES:
                yield "regimes", f"'{regime}' is none of {', '.join(REGIMES)}"
        for key, count in (("placements", self.placements), ("days", self.days)):
            if not isinstance(count, Integral) or not 1 <= count <= 10_000:
                yield key, f"must be a whole number from 1 to 10,000, but is {count!r}"
        if not 0 <= self.resolution <= 1:
            yield "resolution", f"must be a share from 0 to 1, but is {self.resolution!r}"
        for key, most in self.service._asdict().items():
            if not most >= 0:
                yield f"max_{key}", f"must be 0 or more, but is {most!r}"

    @property
    def _all(self) -> list[tuple[str, str]]:
        return [(name, device) for name, one in self.case.written.populate.items() for device in one.devices]

    @property
    def _raised(self) -> list[tuple[str, str]]:
        return [pair for pair in self._all if pair[1] in self.devices or ".".join(pair) in self.devices]

    def _leaders(self) -> Iterator[tuple[str, str, float | None]]:
        """Each raised device with all that it needs, and their share unless that is raised too."""
        for template, device in self._raised:
            spec, leader = self.case.written.populate[template], device
            while leader := spec.devices[leader].get(WITH, ""):
                yield (
                    device,
                    leader,
                    None if (template, leader) in self._raised else spec.shares.get(leader, 1),
                )

    @property
    def followers(self) -> list[tuple[str, str]]:
        """The raised devices that come with another, which some homes lack."""
        return list(
            dict.fromkeys((device, leader) for device, leader, share in self._leaders() if share != 1)
        )

    @property
    def device_names(self) -> list[str]:
        return list(dict.fromkeys(device for _, device in self._raised))

    @property
    def homes(self) -> int:
        """Those that could have the devices."""
        return sum(len(self.case.homes[template]) for template in dict(self._raised))

    @property
    def operator(self) -> dict[str, float]:
        """Of the regime `dimming`."""
        own = self.case.scenario.operator
        return _USUAL_OPERATOR if own is None else own.model_dump(exclude_none=True)

    def seed(self, placement: int) -> int:
        return self.case.scenario.seed + placement

    def settings(self, regime: str, placement: int, count: int) -> dict[str, Any]:
        """The keys that make the scenario one run of the study, but for its time."""
        templates = self.case.written.populate
        return {
            "seed": self.seed(placement),
            **{
                f"populate.{name}.seed": one.seed + placement
                for name, one in templates.items()
                if one.seed is not None
            },
            **{f"populate.{name}.shares.{device}": count / self.homes for name, device in self._raised},
            "dispatch.network": "respect" if regime == GRID_AWARE else "ignore",
            "operator": self.operator if regime == DIMMING else None,
        }
