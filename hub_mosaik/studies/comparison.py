"""Solvers or settings side by side, each judged on the plant and against the exact solver's bound."""

from __future__ import annotations

import copy
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import pandas as pd

from hub_mosaik.errors import Problem, RefusedError, RunError, ScenarioError
from hub_mosaik.planning import plan
from hub_mosaik.results import files
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.page import write_named
from hub_mosaik.results.text import count_not_checked
from hub_mosaik.scenario.case import Case
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.idle_keys import still_in_doubt
from hub_mosaik.scenario.loading import Source, load_case, runnable_case
from hub_mosaik.scenario.model import Scenario
from hub_mosaik.scenario.solvers import EXACT
from hub_mosaik.studies.comparison_page import BROKEN, OVERLAY, Curve, comparison_html
from hub_mosaik.studies.modes import Mode, Progress, operate

TABLE, PAGE = "comparison.csv", "comparison.html"
_INFEASIBLE = ("unserved", "spilled", "store_minimum", "store_target", "trip", "discomfort")
_NUMBERS = ("cost", "objective", "bound", "gap", "cpu_s", "evaluations", "repair_kwh", "not_checked")
_COLUMNS = ("solver", "variant", "seed", *_NUMBERS, "feasible", "error", "folder", "broken")
_OF_THE_GRID = {
    "max_loading_percent": ("Peak loading", "max", "{:,.1f} %"),
    "min_vm_pu": ("Lowest voltage", "min", "{:.4f} pu"),
    "max_vm_pu": ("Highest voltage", "max", "{:.4f} pu"),
}
"""By key of the headline: its title, which of the seeds' is the worst, and its form."""


def compare(
    scenario: Source,
    solvers: Sequence[str] = (),
    variants: Sequence[Mapping[str, Any]] = (),
    *,
    seeds: int = 1,
    mode: Mode = "plan",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """One row for each solver, variant and seed. docs/solvers.md lists the columns.

    Each of `variants` sets keys, as in `{"dispatch.horizon": "6h"}`; the unchanged scenario comes first.
    `out` gets the table, a page with the convergence plot, and each run's results.
    """
    texts = [[f"{key}={json.dumps(value, default=str)}" for key, value in own.items()] for own in variants]
    comparison = Comparison(scenario, solvers, texts, seeds, mode)
    for doubt in comparison.doubts:
        warnings.warn(str(doubt), stacklevel=2)
    if out is not None:
        return comparison.carry_out(Path(out), overwrite=overwrite)
    with TemporaryDirectory(prefix="hub-mosaik-") as folder:
        return comparison.carry_out(Path(folder), overwrite=False, page=False).drop(columns="folder")


@dataclass(frozen=True)
class _Entry:
    variant: str
    case: Case
    exact: Case
    """The same with the exact solver. The entries of one variant and seed share it."""


class Comparison:
    """Checks every entry first, so that a mistake in the last does not waste the runs before it."""

    def __init__(
        self,
        source: Source,
        solvers: Sequence[str],
        variants: Sequence[Sequence[str]],
        seeds: int,
        mode: Mode,
        assignments: Sequence[str] = (),
    ) -> None:
        if mode not in ("plan", "run"):
            raise ScenarioError([Problem(("mode",), f"must be 'plan' or 'run', but is {mode!r}")])
        if seeds < 1:
            raise ScenarioError([Problem(("seeds",), f"must be at least 1, but is {seeds}")])
        data = to_data(load_case(source), expanded=False) if isinstance(source, Scenario | Case) else source

        def load(*changes: str) -> Case:
            return runnable_case(load_case(copy.deepcopy(data), [*assignments, *changes]))

        varied = [change.partition("=")[0] for variant in variants for change in variant]
        self._mode, self.doubts = mode, still_in_doubt(load().doubts, varied)
        self._entries = []
        names = list(dict.fromkeys([solvers] if isinstance(solvers, str) else solvers))
        for variant, offset in product(dict.fromkeys([(), *map(tuple, variants)]), range(seeds)):
            own = load(*variant).scenario
            changes = [*variant, f"seed={own.seed + offset}"]
            exact = load(*changes, f"dispatch.solver={EXACT}")
            for name in names or [own.dispatch.solver]:
                case = exact if name == EXACT else load(*changes, f"dispatch.solver={json.dumps(name)}")
                self._entries.append(_Entry(" ".join(variant), case, exact))

    def carry_out(
        self, folder: Path, *, overwrite: bool, page: bool = True, progress: Progress = lambda *_: None
    ) -> pd.DataFrame:
        if folder.exists() and not overwrite and (not folder.is_dir() or any(folder.iterdir())):
            raise RefusedError(f"{folder} is not empty; choose another folder, or allow overwriting")
        for name in (TABLE, PAGE, OVERLAY):  # they must never describe other runs than those beside them
            (folder / name).unlink(missing_ok=True)
        rows, curves = [], []
        for row, summary in self._rows(folder):
            rows.append(row)
            if summary.get("convergence") and self._mode == "plan":
                curves.append(Curve(_label(row), row["bound"], row["objective"], summary["convergence"]))
            progress(len(rows), len(self._entries))
        extremes = [key for key in _OF_THE_GRID if any(key in row for row in rows)]
        table = pd.DataFrame(rows, columns=[*_COLUMNS, *extremes])
        files.write_whole(folder / TABLE, lambda draft: table.to_csv(draft, index=False))
        if page:
            lines = median_lines(table)
            firsts = table[table["error"] == ""].drop_duplicates(["solver", "variant"]).to_dict("records")
            if overlaid := BROKEN in lines[0] and len(firsts) > 1:
                runs = [(_label(row), Reader(folder / row["folder"])) for row in firsts]
                write_named(runs, folder / OVERLAY, None, hubs=[])
            html = comparison_html(lines, curves, overlaid=overlaid)
            files.write_whole(folder / PAGE, lambda draft: draft.write_text(html, encoding="utf-8"))
        return table

    def _rows(self, folder: Path) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        bounds: dict[Case, float] = {}
        variants = list(dict.fromkeys(entry.variant for entry in self._entries))
        folder.mkdir(parents=True, exist_ok=True)
        for entry in self._entries:
            scenario = entry.case.scenario
            solver = scenario.dispatch.solver
            variant = f"-variant{variants.index(entry.variant)}" if entry.variant else ""
            name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', solver)}{variant}-seed{scenario.seed}"
            row: dict[str, Any] = {"solver": solver, "variant": entry.variant, "seed": scenario.seed}
            try:
                began_s = process_time()
                operate(entry.case, self._mode, folder / name, resumable=True)
                cpu_s, results = process_time() - began_s, files.load_results(folder / name)
                if entry.exact not in bounds:
                    is_exact_plan = entry.case is entry.exact and self._mode == "plan"
                    planned = results if is_exact_plan else plan(entry.exact)
                    bounds[entry.exact] = _bound(entry.exact, planned.summary)
            except RunError as error:
                yield row | {"feasible": False, "error": str(error), "broken": "", "folder": name}, {}
                continue
            figures = _figures(entry.case, results, bounds[entry.exact])
            yield row | figures | {"cpu_s": cpu_s, "error": "", "folder": name}, results.summary


def _weighed_emissions(case: Case, summary: Mapping[str, Any]) -> float:
    return float(summary["emissions"]["cost"] * case.scenario.dispatch.weights.emissions_to_money)


def _bound(exact: Case, summary: Mapping[str, Any]) -> float:
    """What the exact plan proves that no schedule beats."""
    planned: float = summary["dispatch"]["planned_cost"] + _weighed_emissions(exact, summary)
    return planned - float(summary["dispatch"]["max_gap"]) * abs(planned)


def _figures(case: Case, results: files.Results, bound: float) -> dict[str, Any]:
    summary = results.summary
    sums = results.series.filter(["dispatch.evaluations", "dispatch.repair_kw"]).sum()
    objective = summary["cost"]["total"] + _weighed_emissions(case, summary)
    broken = any(warning["kind"] in _INFEASIBLE for warning in summary["warnings"])
    return {
        "cost": summary["cost"]["total"],
        "objective": objective,
        "bound": bound,
        "gap": (objective - bound) / abs(bound) if bound else float("nan"),
        "evaluations": sums.get("dispatch.evaluations", 0.0),
        "repair_kwh": sums.get("dispatch.repair_kw", 0.0) * case.timeline.step_h,
        "not_checked": count_not_checked(summary),
        "feasible": not (broken or any(summary["violations"].values()) or summary["not_checked"]),
        "broken": " ".join(
            key.removesuffix("_steps") for key, steps in summary["violations"].items() if steps
        ),
        **{key: value for key, value in summary["headline"].items() if key in _OF_THE_GRID},
    }


def _label(row: Mapping[Any, Any]) -> str:
    return f"{row['solver']} {row['variant']}".strip()


def median_lines(table: pd.DataFrame) -> list[list[str]]:
    """A header, and for each solver and variant its medians over the seeds, as text.

    What the worst seed did to the networks comes before the cost.
    """
    extremes = {key: form for key, form in _OF_THE_GRID.items() if key in table}
    with_limits = bool(extremes) or any(table["broken"])
    first = [BROKEN] * with_limits + [title for title, _, _ in extremes.values()]
    lines = [["Solver", *first, "Cost", "Above bound", "Best", "Worst", "CPU time", "Feasible"]]
    for label, rows in table.groupby([_label(row) for row in table.to_dict("records")], sort=False):
        gaps = rows["gap"].median(), rows["gap"].min(), rows["gap"].max()
        broken = ", ".join(dict.fromkeys(" ".join(rows["broken"]).split()))
        unknown = rows["not_checked"].any() or rows["cost"].isna().all()
        figures = [broken or ("–" if unknown else "none")] * with_limits
        figures += [form.format(rows[key].agg(worst)) for key, (_, worst, form) in extremes.items()]
        figures += [f"{rows['cost'].median():z,.4f}", *(f"{100 * gap:z.3f} %" for gap in gaps)]
        figures.append(f"{rows['cpu_s'].median():.1f} s")
        shown = ["–" if figure.startswith("nan") else figure for figure in figures]
        doubt = " (limits not checked)" if rows["not_checked"].any() else ""
        lines.append([str(label), *shown, f"{rows['feasible'].sum()} of {len(rows)}{doubt}"])
    return lines
