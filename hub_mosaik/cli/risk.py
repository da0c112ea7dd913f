"""The commands `risk` and `information`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hub_mosaik.cli.common import (
    BAD_INPUT,
    FAILED,
    Assignments,
    Out,
    Overwrite,
    ScenarioArgument,
    exit_on_error,
    fresh_folder,
    load,
    warn,
)
from hub_mosaik.errors import ResultsError

_CONFIDENCES = [0.8, 0.9, 0.95, 0.99]


class _Policy(StrEnum):
    PLAN = "plan"
    RUN = "run"
    FORESIGHT = "foresight"


def risk(
    scenario: ScenarioArgument,
    confidences: Annotated[
        list[float] | None,
        typer.Option("--confidence", help="May be repeated; by default 0.8, 0.9, 0.95 and 0.99."),
    ] = None,
    draws: Annotated[int, typer.Option(min=2, help="Of the uncertain values, at each confidence.")] = 200,
    policy: Annotated[
        _Policy, typer.Option(help="Meet the draws with one schedule, the closed loop, or knowing each.")
    ] = _Policy.PLAN,
    two_point: Annotated[
        bool, typer.Option("--two-point", help="Estimate mean and deviation alone.")
    ] = False,
    out: Out = None,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
) -> None:
    """Give cost against confidence, and the PDF and CDF of cost."""
    import pandas as pd
    from rich.console import Console

    from hub_mosaik.dispatch.assembly import refuse_unheard_arrivals
    from hub_mosaik.scenario.loading import load_case, runnable_case
    from hub_mosaik.studies.risk import confidence as study
    from hub_mosaik.studies.risk.cost_distribution import monte_carlo, two_point_estimate
    from hub_mosaik.studies.risk.realisations import uncertain_forecasts

    folder = out or fresh_folder(f"{Path(scenario).stem}-risk.yaml")
    with exit_on_error(BAD_INPUT):
        case = runnable_case(load_case(scenario, assignments or ()))
        # The study sets the confidence that `quantiles` needs.
        warn(*(doubt for doubt in case.doubts if doubt.key != ("dispatch", "quantiles")))
        uncertain_forecasts(case)
        if policy is _Policy.PLAN:
            refuse_unheard_arrivals(case)
        # A two-stage dispatcher has no confidence, and foresight needs none.
        as_it_is = not confidences and (case.scenario.dispatch.two_stage or policy is _Policy.FORESIGHT)
        levels = [] if as_it_is else sorted(set(confidences or _CONFIDENCES))
        cases = {f"{level:g}": study.at_confidence(case, level) for level in levels} or {"none": case}
        if (folder / study.MANIFEST).exists() and not overwrite:
            raise ResultsError(f"{folder} already holds results; choose another --out, or add --overwrite")
        folder.mkdir(parents=True, exist_ok=True)
    with exit_on_error(FAILED):
        rows, found = {}, {}
        for label, variant in cases.items():
            with Console(stderr=True).status(f"Confidence {label}"):
                if two_point:
                    estimate = two_point_estimate(variant, policy=policy.value)
                    rows[label] = {"mean_cost": estimate.mean, "std_cost": estimate.std}
                else:
                    found[label] = monte_carlo(variant, draws, policy=policy.value)
                    rows[label] = study.figures(found[label])
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("confidence")
        method = {"method": "two-point"} if two_point else {"method": "monte-carlo", "draws": draws}
        about = {"policy": policy.value, "currency": case.scenario.currency, "seed": case.scenario.seed}
        study.write(folder, table, found, method | about)
    typer.echo(table.reset_index().to_string(index=False, float_format="{:,.3f}".format))
    typer.echo(f"Tables and risk.html are in {folder}")


def information(
    scenario: ScenarioArgument,
    scenarios: Annotated[
        int | None, typer.Option(min=1, max=1000, help="By default dispatch.two_stage.scenarios.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Give the value of perfect information (EVPI) and of the stochastic solution (VSS)."""
    import pandas as pd

    from hub_mosaik.dispatch.assembly import refuse_unheard_arrivals
    from hub_mosaik.studies.risk.information import value_of_information
    from hub_mosaik.studies.risk.realisations import uncertain_forecasts

    with exit_on_error(BAD_INPUT):
        case = load(scenario, assignments)
        uncertain_forecasts(case)
        refuse_unheard_arrivals(case)
    with exit_on_error(FAILED):
        found = value_of_information(case, scenarios)
    table = pd.DataFrame(found, [name.replace("_", " ") for name in found._fields])
    typer.echo(table.to_string(float_format="{:z,.3f}".format))
    for name, money in (("EVPI", found.evpi), ("VSS", found.vss)):
        typer.echo(f"{name:4}  {money:z,.3f} {case.scenario.currency}")
    steering = table["objective"] - table["cost"]
    if steering.max() - steering.min() > 0.01 * (found.evpi + found.vss) + 1e-4 * table["cost"].abs().max():
        warn("EVPI and VSS are not money alone: the plans differ in redispatch, penalties or emissions")
