"""Refuses a scenario that is too large to run, before anything is read or allocated for it."""

from __future__ import annotations

from collections.abc import Iterator

from hub_mosaik.errors import Problem
from hub_mosaik.scenario.inputs import parts_of_value, profiles_in
from hub_mosaik.scenario.model import Scenario, devices_of
from hub_mosaik.values import Named

MAX_SERIES_VALUES = 1_000_000_000
"""Steps × values that vary: 8 GB."""
MAX_WINDOW = 20_000_000
"""Steps of the horizon × devices and links."""
MAX_CHAIN = 100
"""Series or terms that each refer to the next."""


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
    depths: dict[int, int] = {}

    def depth(value: object, room: int) -> int:
        if room < 0:
            return 1
        if id(value) not in depths:
            depths[id(value)] = 0  # a circle is reported when it is read
            parts = parts_of_value(value, scenario)
            depths[id(value)] = 1 + max((depth(part, room - 1) for part in parts), default=0)
        return depths[id(value)]

    for name, value in scenario.series.items():
        if depth(value, MAX_CHAIN) > MAX_CHAIN:
            yield Problem(("series", name), f"more than {MAX_CHAIN} series refer each to the next")
            return
