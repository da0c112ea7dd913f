"""Refuses a scenario that is too large to run, before anything is read or allocated for it."""

from __future__ import annotations

from collections.abc import Iterator

from hub_mosaik.errors import Problem
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.values import Named

MAX_SERIES_VALUES = 1_000_000_000
"""Steps × values that vary: 8 GB."""
MAX_WINDOW = 20_000_000
"""Steps of the horizon × devices and links."""
MAX_CHAIN = 100
"""Series that each refer to the next."""


def size_problems(scenario: Scenario) -> Iterator[Problem]:
    timeline = scenario.time.timeline()
    # A series that is only named shares its numbers.
    count = sum(
        not isinstance(profile, Named) or (profile.scale, profile.offset) != (1, 0)
        for _, profile in profiles_in(scenario)
    )
    if count * timeline.steps > MAX_SERIES_VALUES:
        size = f"{timeline.steps:,} steps of {count:,} values that vary"
        yield Problem(("time",), f"{size} are more than the limit of {MAX_SERIES_VALUES:,} numbers")
    steps = min(timeline.steps, timeline.steps_in(scenario.dispatch.horizon))
    steps //= timeline.steps_in(scenario.plan_step)
    parts = sum(1 for _ in devices_of(scenario)) + len(scenario.links)
    if steps * parts > MAX_WINDOW:
        size = f"{steps:,} steps of {parts:,} devices and links"
        yield Problem(
            ("dispatch", "horizon"), f"{size} are more than the limit of {MAX_WINDOW:,} for a window"
        )
    for name, value in scenario.series.items():
        chain = {name}
        while isinstance(value, Named) and value.series not in chain and len(chain) <= MAX_CHAIN:
            chain.add(value.series)
            value = scenario.series.get(value.series, 0.0)
        if len(chain) > MAX_CHAIN:
            yield Problem(("series", name), f"more than {MAX_CHAIN} series refer each to the next")
            return
