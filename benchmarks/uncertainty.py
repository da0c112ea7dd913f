"""Whether the promised probabilities hold, and what hedging costs in money and time.

Usage: python benchmarks/uncertainty.py [coverage] [stores] [wind] [mismatch] [speed]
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


def with_a_store(name, steps, confidence, **dispatch):
    """A hub whose one limit is worth using in full. Its forecasts err by 6 kW, correlated over two hours."""
    error = {"absolute_error": 6, "lead": "0h", "correlation_time": "2h"}
    store = {"type": "storage", "capacity_kwh": 60, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    load, unit = (
        {"type": "demand", "carrier": "electricity"},
        {"type": "generator", "cost": 0.5, "max_kw": 80},
    )
    hub = {"max_import_kw": {"electricity": 30}}
    scenario = {
        "time": {
            "start": "2025-01-01",
            "end": str(pd.Timestamp("2025") + pd.Timedelta(hours=steps)),
            "step": "1h",
        },
        "supplies": {"power": {"carrier": "electricity", "buy_price": 0.1}},
        "hubs": {"home": hub},
        "dispatch": {"horizon": "6h", "confidence": confidence, **dispatch},
    }
    if "tank" in name:
        hub["devices"] = {
            "load": load | {"power_kw": 30},
            "heat": {"type": "demand", "carrier": "heat", "power_kw": {"daily": [30], "forecast": error}},
            "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 120},
            "store": store | {"carrier": "heat", "capacity_kwh": 8 if "small" in name else 60},
            "unit": unit,
        }
    else:
        hub["devices"] = {
            "load": load | {"power_kw": {"daily": [50], "forecast": error}},
            "store": store | {"carrier": "electricity"},
            "unit": unit,
        }
        scenario["dispatch"]["absorb"] = {"electricity": {"home.store": 1}}
    if "peak" in name:  # with no generator, the store must hold the errors of a whole peak beforehand
        del hub["devices"]["unit"]
        hub["devices"]["load"]["power_kw"]["daily"] = [15] * 8 + [38] * 4 + [15] * 8 + [38] * 4
        hub["devices"]["store"] |= {"capacity_kwh": 150, "loss_per_h": 0.01, "initial_kwh": 20}
        hub["max_import_kw"] = {"electricity": 35}
        scenario["supplies"]["power"]["sell_price"] = 0
    if "line" in name:
        del hub["max_import_kw"]
        hub["bus"] = "b"
        scenario["grid"] = {
            "buses": {"a": {"vn_kv": 0.4, "vm_pu": 1}, "b": {"vn_kv": 0.4}},
            "lines": {"l": {"from": "a", "to": "b", "r_ohm": 0.05, "x_ohm": 0.02, "max_ka": 0.044}},
        }
    return scenario


def stores():
    """The closed loop with a store that absorbs: the share of steps that keep the limit, and the cost."""
    for name, interval in (
        ("tank, line", "1h"),
        ("small tank", "1h"),
        ("battery", "1h"),
        ("battery", "3h"),
        ("battery, peak", "1h"),
    ):
        for confidence in (None, 0.9, 0.95):
            summary = hub_mosaik.run(with_a_store(name, DRAWS, confidence, interval=interval)).summary
            kinds = {warning["kind"]: warning["steps"] for warning in summary["warnings"]}
            figures = f"held {summary['limits_held']['least']:.3f}, cost {summary['cost']['total']:,.0f}"
            print(f"{name}, every {interval}, confidence {confidence}: {figures}", kinds, flush=True)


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
    for part in (coverage, stores, wind, mismatch, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()


if __name__ == "__main__":
    main()
