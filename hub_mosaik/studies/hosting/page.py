"""The hosting curve and what lies behind it, as one HTML file that needs nothing else."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import pandas as pd

from hub_mosaik.results.report.style import ALARM, MUTED, PALETTE, RULE, Figure, faded, layout, plain
from hub_mosaik.studies.hosting.question import DIMMING, REGIMES, Question
from hub_mosaik.studies.hosting.result import Hosting
from hub_mosaik.studies.hosting.text import (
    capacity_rows,
    figure_labels,
    limit_text,
    percent,
    spread,
    week_lines,
)

_COLOURS = dict(zip(REGIMES, (MUTED, PALETTE[1], PALETTE[3], PALETTE[0]), strict=True))
_WIDTHS = dict(zip(REGIMES, (9, 6.5, 4, 1.8), strict=True))
"""Falling, so that curves which coincide all stay in sight."""
_STYLE = """
.pairs { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); }
.pairs figure { margin-right: 16px; }
.card { border-top: 4px solid; }
.key { margin-right: 14px; white-space: nowrap; }
#capacity td, #placements td:last-child { white-space: normal; overflow-wrap: normal; }
#placements tr:first-child th { font-weight: bold; }
#placements :is(td, th):nth-child(n+5) { min-width: 190px; text-align: left; }
"""
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d)[-+]\d\d:\d\d")
_AXIS = {"gridcolor": RULE, "zeroline": False, "automargin": True, "ticksuffix": " "}
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def hosting_html(question: Question, found: Hosting, cautions: Sequence[str]) -> str:
    from plotly.offline import get_plotlyjs

    title = escape(f"Hosting capacity for {', '.join(question.devices)}")
    style = (files("hub_mosaik.results.report") / "report.css").read_text(encoding="utf-8")
    count, currency = question.placements, question.case.scenario.currency
    scope = [f"{question.homes} homes", f"{count} placement{'s' * (count > 1)}", *week_lines(found)]
    keys = " ".join(
        f'<span class="key"><b style="color: {_COLOURS[name]}">●</b> {name}</span>'
        for name in found.capacity.index
    )
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><title>{title}</title>'
        f"<style>{style}{_STYLE}</style><script>{get_plotlyjs()}</script></head><body>"
        f"<h1>{title}</h1><p>{escape(' · '.join(scope))}</p>{_alarm(cautions)}"
        f'<div class="cards">{"".join(_cards(found))}</div>'
        f"<h2>Hosting curve</h2><p>{_rules(question)}</p>{_plot('curve', _hosting_curve(found))}"
        "<h2>At capacity</h2><p>Each regime's median placement, at its own capacity, for all homes and "
        "weeks together. The cost beyond uncontrolled is at the same share, and allows for what is left in "
        f"stores.</p>{_table('capacity', capacity_rows(found, question.homes, currency))}"
        "<h2>As the share rises</h2><p>One line for each placement. A cross is a share that is not hosted."
        f'</p><p>{keys}</p><div class="pairs">{"".join(_trends(question, found))}</div>'
        f"<h2>Each placement</h2>{_table('placements', _placement_rows(found))}</body></html>"
    )


def _rules(question: Question) -> str:
    unserved_kwh, discomfort_kh = question.service
    text = (
        "A share is hosted if every network limit holds in every step, and no hub has over "
        f"{unserved_kwh:g} kWh more unserved or {discomfort_kh:g} K h more discomfort in a week than it has "
        "uncontrolled."
    )
    words = {"dim_to_kw": "dims a home's controllable loads", "cap_feed_in_to_kw": "caps its feed-in"}
    acts = " and ".join(f"{words[key]} down to {kw:g} kW" for key, kw in question.operator.items())
    return text + f" With dimming, the operator {acts}, as far as needed." * (DIMMING in question.regimes)


def _alarm(cautions: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in cautions)
    return items and f'<div class="alarm"><h2>Read this first</h2><ul>{items}</ul></div>'


def _cards(found: Hosting) -> Iterator[str]:
    for row in found.capacity.reset_index().to_dict("records"):
        yield (
            f'<div class="card" style="border-color: {_COLOURS[row["regime"]]}">{row["regime"]}'
            f"<b>{percent(row['share'])}</b>Spread: {spread(row)}<br>"
            f"Limited by {escape(limit_text(row))}</div>"
        )


def _table(name: str, lines: Iterable[Sequence[str]]) -> str:
    rows = (
        f'<tr><th scope="row">{escape(first)}</th>'
        + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
        + "</tr>"
        for at, (first, *cells) in enumerate(lines)
        for tag in ["td" if at else "th"]
    )
    return f'<div class="scroll"><table id="{name}">{"".join(rows)}</table></div>'


def _placement_rows(found: Hosting) -> Iterator[list[str]]:
    yield ["Regime", "Seed", "Hosted", "Not hosted", "Limited by", "How"]
    for row in found.placements.to_dict("records"):
        beyond = "" if pd.isna(row["next_share"]) else percent(row["next_share"])
        how = _ISO_TIME.sub(r"\1 \2", row["detail"])
        yield [row["regime"], str(row["seed"]), percent(row["share"]), beyond, limit_text(row), how]


def _plot(name: str, figure: Figure) -> str:
    from plotly.io import to_html

    config = {"displayModeBar": False, "responsive": True}
    options = {"include_plotlyjs": False, "full_html": False, "validate": False, "div_id": name}
    return str(to_html(figure, config, default_height=figure["layout"]["height"], **options))


def _frame(height: int, y_axis: dict[str, Any], **more: Any) -> dict[str, Any]:
    x_axis = {"title": {"text": "Share of homes, %"}, "range": [-1, 102], "dtick": 10}
    return layout(height, xaxis=_AXIS | x_axis, yaxis=_AXIS | y_axis, **more)


def _hosting_curve(found: Hosting) -> Figure:
    traces = []
    for regime, rows in found.placements.groupby("regime", sort=False):
        shares = sorted({0.0, *rows["share"], 1.0})
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": regime,
                "x": [100 * share for share in shares],
                "y": [100 * float((rows["share"] >= share).mean()) for share in shares],
                "line": {"shape": "vh", "color": _COLOURS[str(regime)], "width": _WIDTHS[str(regime)]},
                "hovertemplate": "%{y:.0f} % of placements host %{x:.0f} %",
            }
        )
    y_axis = {"title": {"text": "Placements that host it, %"}, "range": [-4, 104]}
    legend = {"orientation": "h", "y": 1, "yanchor": "bottom"}
    return {"data": traces, "layout": _frame(380, y_axis, showlegend=True, legend=legend)}


def _trends(question: Question, found: Hosting) -> Iterator[str]:
    """A figure that is the same throughout is left to the table."""
    labels = figure_labels(question.case.scenario.currency)
    for column in sorted(labels, key=lambda column: not column.startswith(("max_", "min_"))):
        label, unit = labels[column]
        if not found.curve[column].max() - found.curve[column].min() > 1e-6:
            continue
        traces = [
            _trend(str(regime), seed, rows.dropna(subset=column), column)
            for (regime, seed), rows in found.curve.groupby(["regime", "seed"], sort=False)
        ]
        limits = [
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value}
            | {"line": {"color": ALARM, "width": 1, "dash": "dash"}}
            for value in _common_limit(question, column)
        ]
        figure = {"data": traces, "layout": _frame(260, {}, shapes=limits)}
        caption = f"<figcaption><h3>{label} <span>{escape(unit)}</span></h3></figcaption>"
        yield f"<figure>{caption}{_plot(column, figure)}</figure>"


def _trend(regime: str, seed: object, rows: pd.DataFrame, column: str) -> dict[str, Any]:
    colour, records = _COLOURS[regime], rows.to_dict("records")
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": f"{regime}, seed {seed}",
        "x": (100 * rows["share"]).tolist(),
        "y": rows[column].tolist(),
        "text": ["hosted" if row["hosted"] else plain(limit_text(row)) for row in records],
        "hovertemplate": "%{y:,.4~g} at %{x:.0f} %: %{text}",
        "line": {"color": faded(colour, 0.55), "width": 1.3},
        "marker": {
            "color": colour,
            "symbol": ["circle" if row["hosted"] else "x" for row in records],
            "size": [6 if row["hosted"] else 9 for row in records],
            "opacity": 1,
        },
    }


def _common_limit(question: Question, column: str) -> set[float]:
    """Empty unless all elements have the same."""
    side, _, quantity = column.partition("_")
    limits = [
        limit for limit in question.case.networks.grid_limits() if limit.column.endswith(f".{quantity}")
    ]
    values = {limit.low if side == "min" else limit.high for limit in limits}
    return values if len(values) == 1 else set()
