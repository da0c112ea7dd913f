"""The parts of the page that are text: warnings and headline figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import zip_longest
from typing import Any, NamedTuple

from hub_mosaik.results.reader import Reader
from hub_mosaik.results.text import against, extent, headline_rows, not_checked, shortfall, worst_warnings

_OPEN_WARNINGS = 4


class NamedResults(NamedTuple):
    name: str
    reader: Reader


def period(summary: Mapping[str, Any]) -> str:
    time = summary["time"]
    start, end = (_moment(time[key]).removesuffix(" 00:00") for key in ("start", "end"))
    step = f"{time['step_s'] / 60:g} min" if time["step_s"] % 3600 else f"{time['step_s'] // 3600} h"
    return f"{start} to {end}, {time['timezone']}, in steps of {step}"


def warnings_html(runs: Sequence[NamedResults], baseline: NamedResults | None) -> str:
    """The baseline's own are folded away: it is there for its cost."""
    items: list[str] = []
    for index, (name, reader) in enumerate(runs):
        whose = f"<span class='whose'>{escape(name)}</span> " if len(runs) > 1 else ""
        if missing := shortfall(reader.summary):
            items.insert(0, f"{whose}<b>Incomplete</b>: {missing}. All figures are of those alone.")
        unchecked = not_checked(reader.summary.get("not_checked", {})).values()
        items += [f"{whose}<b>Network limits</b>: {escape(text)}." for text in unchecked]
        items += [f"{whose}{text}" for text in _warning_items(index, reader)]
    aside = ""
    if baseline is not None:
        aside = _folded(
            f"Warnings of the {baseline.name} run", list(_warning_items(len(runs), baseline.reader))
        )
    if not items:
        return f"<div class='clear'>No warnings: all demand was served, and no limit was broken.{aside}</div>"
    first, rest = items[:_OPEN_WARNINGS], items[_OPEN_WARNINGS:]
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
    place, when = escape(warning["place"]), escape(warning["worst_time"])
    target = f'data-run="{run}" data-hub="{place.partition(".")[0]}" data-time="{when}"'
    return (
        f"<b>{kind}, {place}</b>: {extent(warning)}. "
        f"At worst {warning['worst']:.4g} {escape(warning['unit'])}, on "
        f"<button class='jump' {target}>{_moment(when)}</button>"
        f"<span class='detail'>{escape(warning['detail'])}</span>"
    )


def _moment(label: str) -> str:
    return label[:16].replace("T", " ")


def figures_html(compared: Sequence[NamedResults], baseline: NamedResults | None) -> str:
    """Each run's cost is set against the baseline's, or else the first run's."""
    runs = [*compared, *filter(None, [baseline])]
    columns = [dict(headline_rows(run.reader.summary)) for run in runs]
    labels = list(columns[0])
    for column in columns[1:]:  # a row that only this run has goes after the one that it follows here
        for before, label in zip(column, list(column)[1:], strict=False):
            if label not in labels:
                labels.insert(labels.index(before) + 1, label)
    rows = [(label, [column.get(label, "–") for column in columns]) for label in labels]
    if len({period(run.reader.summary) for run in runs}) > 1:
        rows.append(("Period", [period(run.reader.summary) for run in runs]))
    head = "".join(f"<th scope='col'>{escape(run.name)}</th>" for run in runs)
    body = "".join(
        f"<tr{' class=part' if label[0] == ' ' else ''}><th scope='row'>{escape(label)}</th>"
        f"{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for label, cells in rows
    )
    table = f"<div class='scroll'><table><tr><td></td>{head}</tr>{body}</table></div>"
    cards = "".join(
        f"<div class='card'><span>{escape(label)}</span><b>{escape(value)}</b>{escape(note)}</div>"
        for label, value, note in _cards(compared, baseline)
    )
    opened = " open" if len(compared) > 1 else ""
    return f"<div class='cards'>{cards}</div><details{opened}><summary>All figures</summary>{table}</details>"


def _cards(compared: Sequence[NamedResults], baseline: NamedResults | None) -> Iterator[tuple[str, str, str]]:
    runs, reference = [*compared, *filter(None, [baseline])], baseline or compared[0]
    for run in runs:
        summary = run.reader.summary
        note = "" if run is reference else against(summary, reference.reader.summary, reference.name)
        label = "Cost" if [run] == compared else f"Cost, {run.name}"
        yield label, dict(headline_rows(summary))["Total cost"], note
    if len(compared) > 1:
        return
    summary = compared[0].reader.summary
    yield "Unserved", f"{summary['unserved_kwh']:,.2f} kWh", ""
    if compared[0].reader.system["networks"]:
        counts = {key.removesuffix("_steps"): steps for key, steps in summary["violations"].items()}
        broken = ", ".join(f"{kind} in {steps:,}" for kind, steps in counts.items() if steps)
        note = f"{broken} of {summary['steps_recorded']:,} steps" if broken else ""
        unchecked = not_checked(summary.get("not_checked", {})).values()
        verdict = "broken" if broken else "not checked" if unchecked else "kept"
        yield "Network limits", verdict, "; ".join(filter(None, [note, *unchecked]))
    if summary["dispatch"]:
        yield "Largest proven gap", f"{100 * summary['dispatch']['max_gap']:.3f} %", "to a plan's least cost"
