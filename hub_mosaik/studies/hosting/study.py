"""Raises the share of some devices, for each regime and placement, until the grid no longer hosts it."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hub_mosaik.errors import RunError
from hub_mosaik.results.files import write_json, write_whole
from hub_mosaik.scenario.loading import Source
from hub_mosaik.studies.hosting.doubts import doubts
from hub_mosaik.studies.hosting.outcome import FAILED, Limit, Service, figures_of, limit_of, measure
from hub_mosaik.studies.hosting.page import hosting_html
from hub_mosaik.studies.hosting.question import DIMMING, PRICE_DRIVEN, REGIMES, UNCONTROLLED, Question
from hub_mosaik.studies.hosting.result import CURVE, LIMIT, Hosting, summed_up
from hub_mosaik.studies.hosting.search import bracket, next_count
from hub_mosaik.studies.hosting.text import percent_range
from hub_mosaik.studies.hosting.weeks import Week, critical_weeks, given_weeks
from hub_mosaik.studies.sweep.payload import Packer, Purpose, Row
from hub_mosaik.studies.sweep.runs import Sweep, opened

ANSWER, PAGE = "hosting.json", "hosting.html"
PURPOSE = Purpose("hosting", measure, (ANSWER, PAGE))
VARIED = ("populate", "dispatch.network", "operator")


def hosting(
    scenario: Source,
    devices: str | Iterable[str],
    out: str | os.PathLike[str] | None = None,
    *,
    regimes: str | Iterable[str] = REGIMES,
    placements: int = 5,
    weeks: str | date | Iterable[str | date] = (),
    days: int = 7,
    resolution: float = 0.05,
    max_unserved_kwh: float = 1.0,
    max_discomfort_kh: float = 5.0,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Hosting:
    """Find the share of the homes of `populate` that can have these devices, under each regime of control.

    A share is hosted if in all `weeks`, which last `days`, every network limit holds, and no hub has more
    unserved energy or discomfort than uncontrolled by over the two maxima. By default the weeks are those
    of the period's highest import and feed-in. `out` and the last three arguments are those of `sweep`.
    """
    packer = Packer(scenario, "run", varied=VARIED, purpose=PURPOSE)
    service = Service(max_unserved_kwh, max_discomfort_kh)
    question = Question(
        packer.case, _listed(devices), _listed(regimes), placements, _listed(weeks), days, resolution, service
    )
    with opened(packer, out, workers, scheduler, overwrite) as runs:
        return answer(question, runs, None if out is None else Path(out))


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | date) else list(values)


def answer(
    question: Question, runs: Sweep, folder: Path | None, tell: Callable[[str], None] = lambda _: None
) -> Hosting:
    """`tell` gets a line on how far the study is, before each batch of runs."""
    if not (weeks := given_weeks(question.case, question.weeks, question.days)):
        tell("Running the whole period, to find the critical weeks")
        weeks = critical_weeks(question.case, question.days, partial(_screen, question, runs))
    searches = _Searches(question, runs, weeks)
    found = summed_up(searches.curve(tell), pd.DataFrame(weeks))
    cautions = list(doubts(question, found, searches.uncontrolled_rows))
    if folder is not None:
        runs.save(found.curve)
        write_json(folder, ANSWER, _to_json(question, found) | {"warnings": cautions}, durable=True)
        page = hosting_html(question, found, cautions)
        write_whole(folder / PAGE, lambda draft: draft.write_text(page, encoding="utf-8"))
    for text in cautions:
        warnings.warn(text, stacklevel=3)
    return found


def _screen(question: Question, runs: Sweep, parts: Sequence[dict[str, Any]]) -> list[Row]:
    full = question.settings(UNCONTROLLED, 0, question.homes)
    rows = runs.rows([runs.packer.job(full | part, dispatch=False) for part in parts])
    if errors := [row["error"] for row in rows if row["error"]]:
        raise RunError(f"the search for the critical weeks failed: {errors[0]}")
    return rows


def _to_json(question: Question, found: Hosting) -> dict[str, Any]:
    tables = {"weeks": found.weeks, "capacity": found.capacity.reset_index(), "placements": found.placements}
    maxima = question.service._asdict()
    return {
        "devices": list(question.devices),
        "homes": question.homes,
        "currency": question.case.scenario.currency,
        "resolution": question.resolution,
        **{f"max_{key}": most if math.isfinite(most) else None for key, most in maxima.items()},
        "operator": question.operator,
        **{name: json.loads(table.to_json(orient="records")) for name, table in tables.items()},
    }


class _Point(NamedTuple):
    regime: str
    placement: int
    homes: int

    @property
    def uncontrolled(self) -> _Point:
        return self._replace(regime=UNCONTROLLED)


class _Searches:
    """One for each regime and placement. They advance together, so that the workers have enough to do."""

    def __init__(self, question: Question, runs: Sweep, weeks: Sequence[Week]) -> None:
        self._question, self._runs, self._weeks = question, runs, weeks
        self._rows: dict[tuple[_Point, Week], Row] = {}
        regimes = [regime for regime in REGIMES if regime in question.regimes]
        self._hosted: dict[tuple[str, int], dict[int, bool]] = {
            search: {} for search in product(regimes, range(question.placements))
        }

    @property
    def uncontrolled_rows(self) -> list[Row]:
        rows = (row for (point, _), row in self._rows.items() if point.regime == UNCONTROLLED)
        return [row for row in rows if row["status"] == "complete"]

    def curve(self, tell: Callable[[str], None]) -> pd.DataFrame:
        while points := self._next_points():
            is_first = not self._rows
            tell("Starting with one home" if is_first else self._known())
            self._run([*points, *(point.uncontrolled for point in points)])
            for point in points:
                limit = limit_of(self._weeks_of(point), self._question.service)
                if is_first and limit and limit.kind == FAILED:  # then the input is at fault, most likely
                    raise RunError(f"the {point.regime} run with one home failed: {limit.detail}")
                self._hosted[point.regime, point.placement][point.homes] = limit is None
        tried = (
            _Point(*search, count) for search, hosted in self._hosted.items() for count in sorted(hosted)
        )
        return pd.DataFrame(map(self._described, tried), columns=CURVE)

    def _known(self) -> str:
        """Between which shares each regime's capacities lie, for all that has been run."""
        homes, ends = self._question.homes, defaultdict[str, list[int]](list)
        for (regime, _), hosted in self._hosted.items():
            within, beyond = bracket(hosted)
            ends[regime] += within, homes if beyond is None else beyond - 1
        ranges = (f"{name} {percent_range(min(at) / homes, max(at) / homes)}" for name, at in ends.items())
        return f"After run {self._runs.asked}: {', '.join(ranges)}"

    def _next_points(self) -> list[_Point]:
        question = self._question
        counts = {
            search: count
            for search, hosted in self._hosted.items()
            if (count := next_count(hosted, question.homes, question.resolution)) is not None
        }
        # Dimming waits for the runs that it may share.
        return [
            _Point(regime, placement, count)
            for (regime, placement), count in counts.items()
            if regime != DIMMING or (PRICE_DRIVEN, placement) not in counts
        ]

    def _run(self, points: Iterable[_Point]) -> None:
        jobs = {}
        for point, week in product(points, self._weeks):
            twin = self._rows.get((point._replace(regime=PRICE_DRIVEN), week), {})
            if point.regime == DIMMING and twin.get("broken") == []:  # the operator would have nothing to do
                self._rows[point, week] = twin
            elif (point, week) not in self._rows:
                settings = self._question.settings(*point) | week.settings
                jobs[point, week] = self._runs.packer.job(settings, dispatch=point.regime != UNCONTROLLED)
        if jobs:
            slowest_first = sorted(jobs, key=lambda key: (-REGIMES.index(key[0].regime), -key[0].homes))
            self._rows.update(
                zip(slowest_first, self._runs.rows([jobs[key] for key in slowest_first]), strict=True)
            )

    def _weeks_of(self, point: _Point) -> list[tuple[Row, Row]]:
        return [(self._rows[point, week], self._rows[point.uncontrolled, week]) for week in self._weeks]

    def _described(self, point: _Point) -> Row:
        question, weeks = self._question, self._weeks_of(point)
        limit, placed = limit_of(weeks, question.service), weeks[0][1].get("devices", {})
        return {
            "regime": point.regime,
            "placement": point.placement,
            "seed": question.seed(point.placement),
            "share": point.homes / question.homes,
            "homes": max(placed.get(name, 0) for name in question.device_names),
            "hosted": limit is None,
            **dict(zip(LIMIT, limit or Limit(), strict=True)),
            **figures_of(weeks),
        }
