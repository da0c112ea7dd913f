"""A comparison's table and convergence plot, as one HTML file that needs nothing else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple

from hub_mosaik.results.report.style import PALETTE, RULE, layout, plain

BROKEN, OVERLAY = "Limits broken", "runs.html"
_LEAST_PERCENT = 1e-3  # a logarithmic axis needs a floor


class Curve(NamedTuple):
    label: str
    bound: float
    objective: float
    """On the plant."""
    points: Sequence[Mapping[str, float]]
    """A summary's `convergence`."""

    @property
    def above_bound_percent(self) -> list[float]:
        # The search's own costs are relaxed, and unshifted would seem to reach a bound that they miss.
        shift = self.objective - self.points[-1]["objective"] - self.bound
        shares = [(point["objective"] + shift) / (abs(self.bound) or 1.0) for point in self.points]
        return [max(100 * share, _LEAST_PERCENT) for share in shares]


def comparison_html(lines: Sequence[Sequence[str]], curves: Sequence[Curve], *, overlaid: bool) -> str:
    """`lines` are the table's header and rows. If `overlaid`, it links to `OVERLAY`."""

    def row(cells: Sequence[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[1:])
        if tag == "td" and lines[0][1] == BROKEN and cells[1] not in ("none", "–"):
            rest = rest.replace("<td>", '<td class="bad">', 1)
        return f'<tr><th scope="row">{escape(cells[0])}</th>{rest}</tr>'

    style = (files("hub_mosaik.results.report") / "report.css").read_text(encoding="utf-8")
    link = f'<p><a href="{OVERLAY}">Their loading, voltage and cost over time</a></p>'
    table = row(lines[0], "th") + "".join(row(line, "td") for line in lines[1:])
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Comparison</title><style>{style}</style></head><body><h1>Comparison</h1>"
        "<p>Medians over the seeds, but for the networks, which show the worst seed. "
        "Costs are those of the exact physics, and the bound is the one that "
        "the exact solver proves. The distance from it counts weighed emissions too.</p>"
        f'<div class="scroll"><table class="dense">{table}</table></div>{link if overlaid else ""}'
        f"{_convergence(curves)}</body></html>"
    )


def _convergence(curves: Sequence[Curve]) -> str:
    if not curves:
        return ""
    from plotly.io import to_html

    labels = [curve.label for curve in curves]
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": plain(label),
            "legendgroup": label,
            "showlegend": index == labels.index(label),
            "x": [point["evaluations"] for point in curve.points],
            "y": curve.above_bound_percent,
            "line": {
                "shape": "hv",
                "width": 1.5,
                "color": PALETTE[list(dict.fromkeys(labels)).index(label) % len(PALETTE)],
            },
        }
        for index, (label, curve) in enumerate(zip(labels, curves, strict=True))
    ]
    axis = {"gridcolor": RULE, "automargin": True}
    figure = {
        "data": traces,
        "layout": layout(
            460,
            showlegend=True,
            xaxis={**axis, "title": {"text": "Evaluations"}},
            yaxis={**axis, "title": {"text": "Best particle above the bound, %"}, "type": "log"},
        ),
    }
    plot = to_html(figure, {"displaylogo": False}, full_html=False, validate=False, div_id="convergence")
    return (
        "<h2>Convergence</h2><p>One line a seed, shifted so that it ends at what its schedule costs on "
        f"the exact physics. The plot's floor is {_LEAST_PERCENT:g} %.</p>{plot}"
    )
