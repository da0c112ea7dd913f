"""Which devices to build, and how large: by one MILP, or by trying every structure."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from hub_mosaik.devices.building import Building
from hub_mosaik.devices.parts.base import Device
from hub_mosaik.errors import Problem, RefusedError, ScenarioError
from hub_mosaik.messages import LinePackState
from hub_mosaik.plant.line_pack_start import line_pack_at_start
from hub_mosaik.results.files import write_whole
from hub_mosaik.results.text import not_checked
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.document import to_yaml
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import Source, runnable_case
from hub_mosaik.scenario.model import Scenario, devices_of, parts_of
from hub_mosaik.scenario.solvers import EXACT
from hub_mosaik.studies.design.investment import Evaluation, Investment, unit_size, years
from hub_mosaik.studies.design.typical_days import stretches
from hub_mosaik.studies.variants import changed, excerpt, rebuilt
from hub_mosaik.values import Profile

MAX_STRUCTURES = 10_000


@dataclass(frozen=True, eq=False)
class Design:
    """What `design` chose. docs/design.md lists the keys."""

    scenario: Scenario
    """With what is built, at the chosen sizes."""
    built: dict[str, float]
    """The size of each option that is built; 1 where there is no size to choose."""
    cost: dict[str, float]
    """`total`, its parts `operating` and `investment`, and the weighed cost of `emissions` beside it."""
    days: dict[str, float]
    """The weight of each day that it was judged on; empty if that was the whole period."""
    gap: float
    """Its proven distance from the best design, as a share."""
    warnings: tuple[str, ...]

    def write(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save the scenario as YAML. Series files are named by their absolute paths."""
        path = Path(file)
        if path.exists() and not overwrite:
            raise RefusedError(f"{path} exists already; choose another file, or ask to overwrite")
        data = {key: value for key, value in to_data(Case(self.scenario)).items() if value is not None}
        text = to_yaml(data)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, lambda draft: draft.write_text(f"# Written by hub-mosaik design.\n{text}", "utf-8"))


def design(scenario: Source) -> Design:
    """Choose among the options in the scenario's `design` section, together with their operation."""
    study = Study(runnable_case(scenario))
    options = study.space.options
    free = [name for name, option in options.items() if not option.required]
    chosen = study.optimise(options, free)
    # Solved once more with the devices as they will be written, so that the costs are theirs.
    actual = study.operate(chosen.sizes)
    cost = study.cost(actual)
    timeline = study.case.timeline
    days = {timeline.label(first)[:10]: weight for first, _, weight in study.stretches}
    unchecked = not_checked(_unchecked(study.case))
    on_days = bool(study.space.days or study.space.typical_days)
    built = rebuilt(study.case.scenario, study.scales(chosen.sizes))
    return Design(
        built,
        chosen.sizes,
        cost,
        days if on_days else {},
        chosen.gap,
        (
            *_warnings(chosen, actual, cost, study.case.scenario.dispatch.gap),
            *(_warm_starts(built) if on_days else ()),
            *unchecked.values(),
        ),
    )


def _unchecked(case: Case) -> dict[str, list[str]]:
    """Places by kind of limit. A design is not replayed on the plant, so only its plan checks any."""
    found = {kind: dict.fromkeys(places) for kind, places in case.networks.unchecked.items()}
    for limit in case.column_limits() if case.scenario.dispatch.network == "ignore" else ():
        found.setdefault(limit.kind, {})[limit.place] = None
    return {kind: list(places) for kind, places in found.items()}


def _warm_starts(scenario: Scenario) -> Iterator[str]:
    """A building need not end a day as it began it, and its default start may be warmer than any midnight."""
    names = [
        f"{hub}.{name}"
        for hub, name, one in devices_of(scenario)
        if isinstance(one, Building)
        and (
            (one.initial_c is None and isinstance(one.min_c, Profile))
            or any(mass.initial_c is None and mass.loss_w_per_k for mass in one.masses.values())
        )
    ]
    if names:
        more = f" and {len(names) - 1} more" if names[1:] else ""
        yield (
            f"{names[0]}{more} may end each day colder than it starts, and so get heat for nothing; "
            "give the rooms and their masses the `initial_c` that they have at midnight"
        )


def _warnings(chosen: Evaluation, actual: Evaluation, cost: Mapping[str, float], gap: float) -> Iterator[str]:
    if actual.unserved_kwh:
        yield f"the best design leaves {actual.unserved_kwh:.6g} kWh of demand unserved"
    elif not actual.feasible:
        yield "the best design spills energy, or breaks a limit of comfort, a store or a network"
    if not actual.refills:
        yield "the best design cannot refill the gas pipes in time, and so lives on their line pack"
    if chosen.gap > max(2 * gap, 1e-6):
        yield f"the search stopped {100 * chosen.gap:.2g} % from its bound; dispatch.max_nodes lets it go on"
    expected, found = (each.operating + each.emissions for each in (chosen, actual))
    if abs(found - expected) > (1e-3 + chosen.gap + actual.gap) * sum(map(abs, cost.values())) + 1e-6:
        yield (
            f"the choice expected operation to cost {expected:.6g}, and it costs {found:.6g}: "
            "some cost or device does not grow in proportion to its size, so a better design may exist"
        )


def rank_structures(scenario: Source) -> pd.DataFrame:
    """Solve every structure that the `design` section allows, at its best sizes. The best comes first."""
    return Study(runnable_case(scenario)).rank()


class Study:
    def __init__(self, case: Case) -> None:
        if case.scenario.design is None or not case.scenario.design.options:
            raise ScenarioError([Problem(("design", "options"), "there is nothing to choose without them")])
        self.case, self.space = case, case.scenario.design
        if next(self.structures(), None) is None:
            raise ScenarioError([Problem(("design",), "no structure keeps all of its rules")])
        if sized := [
            Problem(("design", "options", name, "size"), f"'{part}' keeps to a timetable, which has no size")
            for name, option in self.space.options.items()
            for part in option.parts
            if option.size and part in case.timetables.expected
        ]:
            raise ScenarioError(sized)
        self.stretches = stretches(case, self.space)
        self._excerpts = [(excerpt(case, first, steps), weight) for first, steps, weight in self.stretches]
        self._line_packs = [self._lowest_start(scenario) for scenario, _ in self._excerpts]
        self._years = years(self._days({}))

    def structures(self) -> Iterator[tuple[str, ...]]:
        """Depth first, with the options that rules name first, so that a dead end shows early."""
        space = self.space
        ruled = {name for group in (*space.at_least_one, *space.at_most_one) for name in group}
        required = tuple(name for name, option in space.options.items() if option.required)
        names = sorted((name for name in space.options if name not in required), key=lambda n: n not in ruled)
        stack = [(required, 0)]
        while stack:
            built, decided = stack.pop()
            if not space.allows(set(built), names[decided:]):
                continue
            if decided == len(names):
                yield built
            else:
                stack += [((*built, names[decided]), decided + 1), (built, decided + 1)]

    def scales(self, sizes: Mapping[str, float]) -> dict[str, float]:
        """By part."""
        return {
            part: sizes.get(name, 0.0) / unit_size(self.case.scenario, option)
            for name, option in self.space.options.items()
            for part in option.parts
        }

    def _lowest_start(self, day: Scenario) -> LinePackState:
        """Of line pack. All structures share it, so that they compare. It is low, so that each can refill."""
        if not day.gas.has_line_pack:
            return {}
        options, parts = self.space.options, parts_of(day)
        most = {name: option.size.max if option.size else 1.0 for name, option in options.items()}
        least = {name: one.size.min if one.size else 1.0 for name, one in options.items() if one.required}
        on_gas = [
            name
            for name, option in options.items()
            if any(
                isinstance(device := parts[part], Device) and "gas" in device.carriers
                for part in option.parts
            )
        ]
        # These settings play no part in the start, and may rest on a device that is left out.
        day = changed(day, dispatch=changed(day.dispatch, absorb={}, two_stage=None, solver=EXACT))
        groups = dict.fromkeys([(), tuple(options), tuple(on_gas), *((name,) for name in options)])
        tried = (least | {name: most[name] for name in group} for group in groups)
        starts = (line_pack_at_start(Case(rebuilt(day, self.scales(sizes)))) for sizes in tried)
        return min(starts, key=lambda start: start["initial_kwh"])

    def _days(self, scales: Mapping[str, float]) -> list[tuple[Case, float]]:
        days = []
        for (scenario, weight), line_pack in zip(self._excerpts, self._line_packs, strict=True):
            case = Case(rebuilt(scenario, scales))
            days.append((case.resumed(0, replace(case.initial_state(), line_pack=line_pack)), weight))
        return days

    def optimise(self, offered: Collection[str], free: Collection[str] = ()) -> Evaluation:
        """The best that the `offered` options allow, of which all are built but those in `free`."""
        options = self.space.options
        absent = {part: 0.0 for name in options if name not in offered for part in options[name].parts}
        certain = [name for name in offered if name not in free]
        sized = [name for name in certain if options[name].size]
        evaluation = Investment(self._days(absent), self.space, free, sized).solve()
        sizes = dict.fromkeys(certain, 1.0) | evaluation.sizes
        return replace(evaluation, sizes={name: sizes[name] for name in options if name in sizes})

    def operate(self, sizes: dict[str, float]) -> Evaluation:
        return replace(Investment(self._days(self.scales(sizes)), self.space).solve(), sizes=sizes)

    def cost(self, evaluation: Evaluation) -> dict[str, float]:
        investment = 0.0
        for name, size in evaluation.sizes.items():
            option = self.space.options[name]
            spent = option.investment + (option.size.investment * size if option.size else 0.0)
            investment += spent * self.space.annuity(option) * self._years
        parts = {"operating": evaluation.operating, "investment": investment}
        return {"total": sum(parts.values()), **parts, "emissions": evaluation.emissions}

    def rank(self, progress: Callable[[int, int], None] = lambda *_: None) -> pd.DataFrame:
        structures = list(islice(self.structures(), MAX_STRUCTURES + 1))
        if len(structures) > MAX_STRUCTURES:
            message = f"they allow over {MAX_STRUCTURES:,} structures, which is too many to try one by one"
            raise ScenarioError([Problem(("design", "options"), message)])
        rows: list[dict[str, Any]] = []
        order = []
        for built in structures:
            evaluation = self.optimise(built)
            rows.append(
                {
                    **{f"built.{name}": evaluation.sizes.get(name, 0.0) for name in self.space.options},
                    **{f"cost.{part}": money for part, money in self.cost(evaluation).items()},
                    "feasible": evaluation.feasible and evaluation.refills,
                    "not_checked": sum(map(len, _unchecked(self.case).values())),
                    "unserved_kwh": evaluation.unserved_kwh,
                    "gap": evaluation.gap,
                }
            )
            objective = float(f"{rows[-1]['cost.total'] + evaluation.emissions:.9g}")
            order.append(
                (
                    not evaluation.feasible,
                    evaluation.unserved_kwh,
                    float(f"{evaluation.breach:.3g}"),
                    not evaluation.refills,
                    objective,
                    len(built),
                )
            )
            progress(len(rows), len(structures))
        ranked = [rows[at] for at in sorted(range(len(rows)), key=order.__getitem__)]
        return pd.DataFrame(ranked, pd.RangeIndex(1, len(rows) + 1, name="rank"))
