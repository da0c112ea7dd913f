"""The parts of the page that are text: warnings and headline figures."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import zip_longest
from typing import Any, NamedTuple

from hub_mosaik.networks.limits import TOLERANCES
from hub_mosaik.results.headline import EXTREMES
from hub_mosaik.results.headline_text import VERDICT, Stated, all_figures, planner_figures
from hub_mosaik.results.limits_reached import bounds_of
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.text import (
    against,
    extent,
    headline_rows,
    moment,
    not_checked,
    place_name,
    shortfall,
    worst_amount,
    worst_warnings,
)

_OPEN_WARNINGS = 4
_MOST_BINDING = 10
_LONG_NOTE = 70


class NamedResults(NamedTuple):
    name: str
    reader: Reader


def period(summary: Mapping[str, Any]) -> str:
    time = summary["time"]
    start, end = (moment(time[key]).removesuffix(" 00:00") for key in ("start", "end"))
    step = f"{time['step_s'] / 60:g} min" if time["step_s"] % 3600 else f"{time['step_s'] // 3600} h"
    return f"{start} to {end}, {time['timezone']}, in steps of {step}"


def warnings_html(runs: Sequence[NamedResults], baseline: NamedResults | None) -> str:
    """The runs take turns, so that each one's worst is in sight. The baseline's are folded away."""
    items: list[str] = []
    by_run = []
    for index, (name, reader) in enumerate(runs):
        whose = f"<span class='whose'>{escape(name)}</span> " if len(runs) > 1 else ""
        if missing := shortfall(reader.summary):
            items.insert(0, f"{whose}<b>Incomplete</b>: {missing}. All figures are of those alone.")
        unchecked = not_checked(reader.summary.get("not_checked", {})).values()
        items += [f"{whose}<b>Network limits</b>: {escape(text)}." for text in unchecked]
        by_run.append([f"{whose}{text}" for text in _warning_items(index, reader)])
    shown = max(_OPEN_WARNINGS, len(items) + sum(map(bool, by_run)))
    items += [item for rank in zip_longest(*by_run) for item in rank if item]
    binding = [item for index, run in enumerate(runs) for item in _binding_items(index, run, len(runs) > 1)]
    aside = _folded("Limits that bound the plan", binding)
    if baseline is not None:
        aside += _folded(
            f"Warnings of the {baseline.name} run", list(_warning_items(len(runs), baseline.reader))
        )
    if not items and (binding or any(run.reader.summary.get("limits_reached") for run in runs)):
        text = "All demand was served and no limit was broken, but a network had no room left at times."
        return f"<div class='clear tight'>{text}{aside}</div>"
    if not items:
        return f"<div class='clear'>No warnings: all demand was served, and no limit was broken.{aside}</div>"
    first, rest = items[:shown], items[shown:]
    return (
        f"<div class='alarm'><h2>Warnings</h2>{_list(first)}{_folded(f'{len(rest)} more', rest)}{aside}</div>"
    )


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


def _folded(title: str, items: list[str]) -> str:
    return f"<details><summary>{escape(title)}</summary>{_list(items)}</details>" if items else ""


def _warning_items(run: int, reader: Reader) -> Iterator[str]:
    """The worst of each kind comes first, so that no kind is folded away behind another."""
    kinds = []
    for kind, worst, more in worst_warnings(reader.summary):
        name = escape(kind.capitalize())
        rest = [f"<b>{name}</b> at {more:,} more places, which summary.json lists."] if more else []
        kinds.append([*(_warning_item(run, name, warning) for warning in worst), *rest])
    return (item for rank in zip_longest(*kinds) for item in rank if item)


def _warning_item(run: int, kind: str, warning: Mapping[str, Any]) -> str:
    beyond = " beyond the limit" * (warning["kind"] in TOLERANCES)
    return (
        f"<b>{kind}, {escape(place_name(warning['place']))}</b>: {extent(warning)}. "
        f"At worst {escape(worst_amount(warning))}{beyond}, "
        f"on {_jump(run, warning['place'], warning['worst_time'])}"
        f"<span class='detail'>{escape(warning['detail'])}</span>"
    )


def _binding_items(index: int, run: NamedResults, named: bool) -> Iterator[str]:
    summary = run.reader.summary
    whose = f"<span class='whose'>{escape(run.name)}</span> " if named else ""
    entries = sorted(summary.get("binding", ()), key=lambda entry: -entry["steps"])
    for entry in entries[:_MOST_BINDING]:
        yield (
            f"{whose}<b>{escape(entry['limit'].capitalize())}, {escape(place_name(entry['place']))}</b>: "
            f"{extent(entry)}, from {_jump(index, entry['place'], entry['spells'][0][0])}. "
            f"A kWh of room was worth up to {entry['max_price']:.3g} {escape(summary['currency'])}."
        )
    if rest := entries[_MOST_BINDING:]:
        yield f"{whose}{len(rest):,} more, which summary.json lists."


def _jump(run: int, place: str, time: str) -> str:
    target = f'data-run="{run}" data-hub="{escape(place.partition(".")[0])}" data-time="{escape(time)}"'
    return f"<button class='jump' {target}>{escape(moment(time))}</button>"


def figures_html(compared: Sequence[NamedResults], baseline: NamedResults | None) -> str:
    """What the runs did to the networks comes before their cost."""
    runs, reference = [*compared, *filter(None, [baseline])], baseline or compared[0]
    if len(compared) > 1:
        cards = [_run_card(run, reference) for run in runs]
    else:
        cards = [*_cards(compared[0], reference), *(_run_card(run, reference) for run in runs[1:])]
    opened = " open" if len(compared) > 1 else ""
    return (
        f"<div class='cards'>{''.join(cards)}</div>"
        f"<details{opened}><summary>All figures</summary>{_table(runs)}</details>"
    )


def _table(runs: Sequence[NamedResults]) -> str:
    columns = [
        {
            figure.label: f"<td class='{_tone(figure, run.reader)}' title='{escape(figure.note)}'>"
            f"{escape(figure.value)}</td>"
            for figure in all_figures(run.reader.summary)
        }
        for run in runs
    ]
    labels = list(columns[0])
    for column in columns[1:]:  # a row that only this run has goes after the one that it follows here
        for before, label in zip([None, *column], column, strict=False):
            if label not in labels:
                labels.insert(0 if before is None else labels.index(before) + 1, label)
    rows = [(label, [column.get(label, "<td>–</td>") for column in columns]) for label in labels]
    if len({period(run.reader.summary) for run in runs}) > 1:
        rows.append(("Period", [f"<td>{escape(period(run.reader.summary))}</td>" for run in runs]))
    head = "".join(f"<th scope='col'>{escape(run.name)}</th>" for run in runs)
    body = "".join(
        f"<tr{' class=part' if label[0] == ' ' else ''}><th scope='row'>{escape(label)}</th>"
        f"{''.join(cells)}</tr>"
        for label, cells in rows
    )
    return f"<div class='scroll'><table><tr><td></td>{head}</tr>{body}</table></div>"


def _limit(figure: Stated, reader: Reader) -> float | None:
    """That of the place which has the extreme."""
    if figure.key not in EXTREMES:
        return None
    extreme, place = EXTREMES[figure.key], reader.summary["headline_at"][figure.key]["place"]
    return bounds_of(reader.system, place + extreme.end)[extreme.sign > 0]


def _tone(figure: Stated, reader: Reader) -> str:
    """`bad` for what is broken, and `tight` for what is at its limit."""
    verdict = reader.summary["headline_at"].get(figure.key, {}).get("limit")
    if verdict := figure.value if figure.label == VERDICT else verdict:
        return {"broken": "bad", "kept": ""}.get(verdict, "tight")
    if figure.label.endswith(" violations") or figure.label.startswith(("Unserved", "Diverged")):
        return "" if figure.value.startswith(("0 ", "0.00 ")) else "bad"
    return "tight" if figure.key in ("binding_steps", "dimmed_kwh", "capped_kwh") else ""


def _card(label: str, value: str, notes: Iterable[str], tone: str = "") -> str:
    lines = "".join(f"<p>{_unbroken(escape(note))}</p>" for note in notes if note)
    return f"<div class='card {tone}'><span>{escape(label)}</span><b>{escape(value)}</b>{lines}</div>"


def _unbroken(text: str) -> str:
    """A time, and an extreme with its unit, stay on one line."""
    return re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d|[\d,.]+ (°C|pu|bar)", r"<span class='whole'>\g<0></span>", text)


def _cost(run: NamedResults, reference: NamedResults, *, limits: bool) -> tuple[str, str]:
    summary = run.reader.summary
    note = (
        "" if run is reference else against(summary, reference.reader.summary, reference.name, limits=limits)
    )
    return dict(headline_rows(summary))["Total cost"], note


def _cards(run: NamedResults, reference: NamedResults) -> Iterator[str]:
    summary = run.reader.summary
    for figure in planner_figures(summary):
        limit = _limit(figure, run.reader)
        allowed = f"limit {limit:g} {figure.value.rpartition(' ')[2]}" if limit else ""
        wide = " wide" * (len(figure.note) > _LONG_NOTE)
        yield _card(figure.label, figure.value, [allowed, figure.note], _tone(figure, run.reader) + wide)
    cost, note = _cost(run, reference, limits=True)
    yield _card("Cost", cost, [note], "wide" * bool(note))
    for figure in all_figures(summary):
        felt = figure.label == "Discomfort" and summary["discomfort_kh"] >= 0.005
        if felt or figure.label in ("Unserved", "Largest proven gap"):
            note = "to a plan's least cost" * figure.label.endswith("gap")
            yield _card(figure.label, figure.value, [note], _tone(figure, run.reader))


def _run_card(run: NamedResults, reference: NamedResults) -> str:
    """A whole run on one card: the verdict on its limits, its extremes, and then its cost."""
    cost, note = _cost(run, reference, limits=False)
    figures = list(planner_figures(run.reader.summary))
    if not figures or figures[0].label != VERDICT:
        return _card(f"Cost, {run.name}", cost, [note])
    verdict = figures[0]
    extremes = [
        f"{figure.label} {figure.value}"
        for figure in figures[1:]
        if figure.key in ("max_loading_percent", "min_vm_pu") or _tone(figure, run.reader)
    ]
    notes = [
        verdict.note * (verdict.value != "reached"),
        *extremes,
        ": ".join(filter(None, [f"Cost {cost}", note])),
    ]
    return _card(run.name, f"limits {verdict.value}", notes, f"run {_tone(verdict, run.reader)}")
