"""The stretches of time on which a design is judged, and what each weighs."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from itertools import chain
from typing import NamedTuple

import numpy as np

from hub_mosaik.devices.parts.reservoir import Reservoir
from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.design import DesignSpace
from hub_mosaik.scenario.inputs import profiles_in
from hub_mosaik.scenario.model import devices_of
from hub_mosaik.spec import Mistakes
from hub_mosaik.values import Array

_DAY = timedelta(days=1)


class Stretch(NamedTuple):
    first: int
    steps: int
    weight: float


def stretches(case: Case, space: DesignSpace) -> list[Stretch]:
    """The whole period, or else days of 24 hours from local midnight."""
    timeline = case.timeline
    if not space.days and not space.typical_days:
        return [Stretch(0, timeline.steps, 1.0)]
    steps = timeline.steps_in(_DAY)
    starts = np.flatnonzero(timeline.period_starts("day")).tolist()
    starts = starts if "T00:00" in timeline.label(0) else starts[1:]
    firsts = {timeline.label(first)[:10]: first for first in starts if first + steps <= timeline.steps}
    if problems := [Problem(*mistake) for mistake in dict.fromkeys(_mistakes(case, space, list(firsts)))]:
        raise ScenarioError(problems)
    weights = {firsts[day]: weight for day, weight in space.days.items()}
    if space.typical_days:
        others = [first for first in firsts.values() if first not in weights]
        weights |= _cluster(case, others, steps, space.typical_days)
    return [Stretch(first, steps, weight) for first, weight in sorted(weights.items())]


def _mistakes(case: Case, space: DesignSpace, days: list[str]) -> Mistakes:
    if _DAY % case.timeline.step:
        yield ("time", "step"), "must divide a day, for a design on single days"
    span = f"whose whole days are {days[0]} to {days[-1]}" if days else "which has no whole day"
    for day in space.days:
        if day not in days:
            yield ("design", "days", day), f"is not in the period, {span}"
    if (space.typical_days or 0) > (left := len(set(days) - set(space.days))):
        yield ("design", "typical_days"), f"is more than the {left} whole days that there are to pick from"
    for name, supply in case.scenario.supplies.items():
        for key, charge in supply.period_charges().items():
            place, what = ("supplies", name, *supply.key_of(key)), "peak" if charge.counts_peak else "energy"
            if charge.period != "day":
                yield (
                    place,
                    f"single days do not tell a {charge.period}'s {what}; design over the whole period",
                )
            elif charge.initial_kw or getattr(charge, "initial_kwh", 0):
                yield place, f"single days have no {what} from before the run; design over the whole period"
    for hub, name, device in devices_of(case.scenario):
        if isinstance(device, Reservoir) and device.target_kwh != device.start_kwh:
            yield (
                ("hubs", hub, "devices", name, "final_kwh"),
                "must be the initial energy, so that days cycle",
            )


def _timetables_by_step(case: Case) -> Iterator[Array]:
    """By type of device: all the sessions' energy, or all the windows, spread evenly over their time."""
    edges_s, sums = case.timeline.edges_s, dict[str, Array]()
    for hub, name, device in devices_of(case.scenario):
        if (timetable := case.timetables.expected.get(f"{hub}.{name}")) and timetable.spans:
            starts_s, ends_s, energies_kwh = np.array(timetable.spans).T
            amounts = np.append(0.0, np.cumsum(energies_kwh if energies_kwh.any() else np.ones(len(ends_s))))
            so_far = np.interp(edges_s, np.column_stack([starts_s, ends_s]).ravel(), amounts.repeat(2)[1:-1])
            sums[device.type] = np.diff(so_far) + sums.get(device.type, 0.0)
    yield from sums.values()


def _cluster(case: Case, firsts: list[int], steps: int, count: int) -> dict[int, float]:
    """Ward's clustering of the days' series. The day nearest to its cluster's mean stands for it."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    rows = np.add.outer(firsts, np.arange(steps))
    shapes = {b"": np.zeros((len(firsts), 1))}
    arrays = (case.inputs.array(profile) for _, profile in profiles_in(case.scenario, terms=False))
    charged = (charge.shares for tariff in case.tariffs.values() for charge in tariff.charges)
    for array in chain(arrays, _timetables_by_step(case), charged):
        values = array[rows]
        values = np.minimum(values, 2 * np.abs(values[np.isfinite(values)]).max(initial=1.0))
        if spread := np.ptp(values):
            # A series counts once, however many devices use a multiple of it.
            shape = np.round((values - values.min()) / spread, 9)
            shapes[shape.tobytes()] = shape
    days = np.hstack(list(shapes.values()))
    labels = cut_tree(linkage(days, "ward"), [count])[:, 0] if count < len(days) else np.arange(count)
    weights = {}
    for label in range(count):
        members = np.flatnonzero(labels == label)
        distances = np.linalg.norm(days[members] - days[members].mean(axis=0), axis=1)
        weights[firsts[members[distances.argmin()]]] = float(len(members))
    return weights
