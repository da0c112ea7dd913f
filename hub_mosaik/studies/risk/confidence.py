"""Cost against confidence, with the distribution of cost at each."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from hub_mosaik.errors import Problem, ScenarioError
from hub_mosaik.scenario.case import Case
from hub_mosaik.studies.risk.cost_distribution import MonteCarlo
from hub_mosaik.uncertainty.quantiles import conditional_value_at_risk

FORMAT = 1
MANIFEST = "risk.json"


def at_confidence(case: Case, confidence: float) -> Case:
    if not 0.5 <= confidence <= 0.9999:
        raise ScenarioError([Problem(("--confidence",), f"{confidence:g} is not between 0.5 and 0.9999")])
    settings = case.scenario.dispatch.model_copy(update={"confidence": confidence, "two_stage": None})
    return case.with_sections(dispatch=settings)


def figures(found: MonteCarlo) -> dict[str, float]:
    costs = found.draws["cost"]
    return {
        "mean_cost": costs.mean(),
        "std_cost": costs.std(),
        "cvar_95": conditional_value_at_risk(costs.to_numpy(), 0.95),
        **{key: found.draws[key].mean() for key in ("unserved_kwh", "discomfort_kh") if key in found.draws},
        "least_coverage": found.coverage.to_numpy().min(initial=1.0),
    }


def write(
    folder: Path, table: pd.DataFrame, found: Mapping[str, MonteCarlo], about: Mapping[str, object]
) -> None:
    """The manifest comes last, so a folder that has one is whole."""
    (folder / MANIFEST).unlink(missing_ok=True)
    table.to_csv(folder / "confidence.csv")
    parts = {
        "draws": {key: result.draws for key, result in found.items()},
        "distribution": {key: result.distribution() for key, result in found.items()},
        "coverage": {key: result.coverage for key, result in found.items()},
    }
    for name, frames in parts.items():
        if frames:
            pd.concat(frames, names=["confidence"]).to_csv(folder / f"{name}.csv")
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)
    _plot(folder / "risk.html", table, parts["distribution"], str(about["currency"]))
    (folder / MANIFEST).write_text(json.dumps({"format": FORMAT, **about}, indent=2), encoding="utf-8")


def _plot(path: Path, table: pd.DataFrame, distributions: Mapping[str, pd.DataFrame], currency: str) -> None:
    from plotly.colors import qualitative
    from plotly.subplots import make_subplots

    titles = ["Mean cost against confidence", *(["PDF of cost", "CDF of cost"] if distributions else [])]
    figure = make_subplots(1, len(titles), subplot_titles=titles)
    figure.add_scatter(x=table.index, y=table["mean_cost"], showlegend=False, name="mean cost", row=1, col=1)
    for number, (label, frame) in enumerate(distributions.items()):
        for column, key, shape in ((2, "pdf", "vh"), (3, "cdf", "linear")):
            line = {"color": qualitative.Safe[number % len(qualitative.Safe)], "shape": shape}
            named = {"name": label, "legendgroup": label, "showlegend": key == "pdf"}
            figure.add_scatter(
                x=frame.index, y=frame[key], mode="lines", line=line, row=1, col=column, **named
            )
    figure.update_xaxes(title_text=currency).update_xaxes(title_text="confidence", col=1)
    figure.update_yaxes(title_text=currency, col=1)
    figure.update_layout(template="plotly_white", legend_title="confidence", height=480)
    figure.write_html(path)
