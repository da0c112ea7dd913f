"""Which number of homes to try next."""

from __future__ import annotations

from collections.abc import Mapping

_RUNGS = 4


def bracket(hosted: Mapping[int, bool]) -> tuple[int, int | None]:
    """The most homes that are hosted below the fewest that are not, and those fewest."""
    beyond = min((homes for homes, held in hosted.items() if not held), default=None)
    return max((homes for homes in hosted if beyond is None or homes < beyond), default=0), beyond


def next_count(hosted: Mapping[int, bool], homes: int, resolution: float) -> int | None:
    """From one home up by quarters until they are too many, and then by bisection. None once it is done."""
    within, beyond = bracket(hosted)
    if beyond is None:
        rungs = (max(homes * rung // _RUNGS, 1) for rung in range(_RUNGS + 1))
        return next((count for count in rungs if count > within), None)
    return (within + beyond) // 2 if beyond - within > max(resolution * homes + 1e-9, 1) else None
