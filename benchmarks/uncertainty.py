"""Whether the promised probabilities hold, and what hedging costs in money and time.

Usage: python benchmarks/uncertainty.py [coverage] [wind] [mismatch] [speed]
`wind` and `mismatch` read the folder that HUB_MOSAIK_SHARED names.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hub_mosaik
from hub_mosaik.dispatch.dispatcher import Dispatcher
from hub_mosaik.dispatch.model.forecasts import Forecasts
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.uncertainty.quantiles import upper_quantile
from hub_mosaik.values.turbine import Turbine

CONFIDENCES = (0.8, 0.9, 0.95, 0.99)
DRAWS = 2000


def binding(case):
    """The steps and places whose limits hold the plan back."""
    dispatcher, state = Dispatcher(case, whole_run=True), case.initial_state()
    for step in range(case.timeline.steps):
        events = dispatcher.step(step, state)[1].events
        yield from ((step, event.place) for event in events if event.kind == "binding")


def coverage():
    """One plan for the hours around the evening peak, against fresh draws through AC and gas flow."""
    hours = ["time.start=2025-03-03 15:00", "time.end=2025-03-03 19:00"]
    for confidence in CONFIDENCES:
        day = hub_mosaik.plan(load_case("city-hubs", [f"dispatch.confidence={confidence}"]))
        case = load_case("city-hubs", [f"dispatch.confidence={confidence}", *hours])
        found = hub_mosaik.monte_carlo(case, DRAWS).coverage.rename(
            columns=lambda name: name.rpartition(".")[0]
        )
        held = pd.DataFrame([(place, found[place].iloc[step]) for step, place in binding(case)])
        planned = day.summary["dispatch"]["planned_cost"]
        print(f"confidence {confidence}: the day is planned to cost {planned:.2f}")
        print(held.groupby(0)[1].agg(["count", "min", "max"]).to_string(header=False), flush=True)
        print(f"least of all limits: {found.to_numpy().min():.4f}")


def wind():
    """A bound on three farms' joint shortfall, fitted on even weeks and tried on odd ones."""
    path = Path(os.environ["HUB_MOSAIK_SHARED"], "data/series/wind_nyc_2013.csv")
    speeds = pd.read_csv(path, index_col=0, parse_dates=True)
    even = (speeds.index - speeds.index[0]).days // 7 % 2 == 0
    tried = speeds[~even].mask(speeds > 75).dropna()
    total = Turbine().share(tried.to_numpy()).sum(axis=1)
    print(f"{len(tried)} hours tried; coverage at {CONFIDENCES}")
    for family, correlation, method in (
        ("weibull", "pearson", "auto"),
        ("weibull", None, "auto"),
        ("weibull", "line", "auto"),
        ("empirical", "pearson", "auto"),
        ("empirical", None, "auto"),
        ("weibull", "pearson", "cornish-fisher"),
    ):
        series = {
            name: {"distribution": family, "history": speeds[name][even], "turbine": {}} for name in speeds
        }
        for name in ("EWR_m_per_s", "LGA_m_per_s") if correlation else ():
            series[name] |= {"correlated_with": "JFK_m_per_s", "correlation": correlation}
        case = load_case(
            {"time": {"start": "2014-01-01", "end": "2014-01-02", "step": "1h"}, "series": series}
        )
        forecasts = Forecasts(case)
        draw = forecasts.draws(0, slice(0, 24), forecasts.paths(24, 8192))
        drawn = sum(draw(value) for value in case.scenario.series.values()).T
        for label, side in (("shortfall", -1), ("surplus", 1)):
            bounds = (upper_quantile(side * drawn, level, method).values for level in CONFIDENCES)
            shares = [np.mean(side * total <= bound[tried.index.hour] + 1e-9) for bound in bounds]
            print(
                f"{family:9} {correlation or 'none':8} {method:14} {label:9}", *(f"{s:.3f}" for s in shares)
            )


def mismatch():
    """A week of the village with 20 % error on every series."""
    path = Path(os.environ["HUB_MOSAIK_SHARED"], "cases/village.yaml")
    for forecast in ("exact", {"error": 0.2}, {"error": 0.2, "lead": "0h"}, {"persistence": "24h"}):
        names = ("spot", "heat", "home_a", "home_b", "home_c", "sun")
        scenario = hub_mosaik.load_scenario(path, {f"series.{name}.forecast": forecast for name in names})
        summary = hub_mosaik.run(scenario).summary
        print(forecast, summary["cost"]["total"], summary["unserved_kwh"], summary["dispatch"]["deviation"])


def speed():
    """CPU time of a run of city-hubs, against the same run on the mean alone."""
    variants = {
        "mean": ["dispatch.confidence=null"],
        "confidence": [],
        "3 scenarios": [
            "dispatch.confidence=null",
            "dispatch.absorb=null",
            "dispatch.two_stage={scenarios: 3}",
        ],
    }
    hub_mosaik.run(load_case("city-hubs", ["time.end=2025-03-03 01:00"]))
    seconds = {}
    for name, assignments in variants.items():
        case, start = load_case("city-hubs", assignments), time.process_time()
        hub_mosaik.run(case)
        seconds[name] = time.process_time() - start
        print(
            f"{name}: {seconds[name]:.1f} s, {seconds[name] / seconds['mean']:.2f} times the mean's",
            flush=True,
        )


def main():
    for part in (coverage, wind, mismatch, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()


if __name__ == "__main__":
    main()
