"""What choosing the supply temperature saves on `heat-district`, against the best constant one.

    python benchmarks/heat_district.py

All figures are the plant's. Every run starts with the same water in the pipes. Its cost is corrected for what
it leaves in the pipes, the stores and the ground, against the run that chooses.
"""

import warnings
from time import process_time

import numpy as np

import hub_mosaik
from hub_mosaik.results.end_state import allowance
from hub_mosaik.scenario.loading import load_case

FINE_K, COARSE_K, DAYS = 0.05, 1.0, 3
PUMP = "hubs.works.devices.pump"


def solved(solve, constant_c=None):
    changes = ["heat_network.supply_range_c=null", f"heat_network.supply_c={constant_c}"]
    return solve(load_case("heat-district", [] if constant_c is None else changes).scenario)


def by_day(low_c, high_c):
    """Much as a heating curve would have it: each day in turn gets the coldest constant that does."""
    days_c = [high_c] * DAYS

    def plan():
        return solved(hub_mosaik.plan, np.repeat(days_c, 24).tolist())

    for day in range(DAYS):
        too_cold_c, enough_c = low_c, high_c
        while enough_c - too_cold_c > 2 * FINE_K:
            days_c[day] = (too_cold_c + enough_c) / 2
            too_cold_c, enough_c = (
                (too_cold_c, days_c[day]) if keeps_limits(plan()) else (days_c[day], enough_c)
            )
        days_c[day] = enough_c
    return days_c, plan()


def with_cop_of(constant_c):
    """A run that chooses, but whose pump gains nothing by it."""
    changes = [f"{PUMP}.follows_network=false", f"{PUMP}.supply_c={constant_c}"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{PUMP}: feeds the heat network at the COP of its own")
        return hub_mosaik.run(load_case("heat-district", changes).scenario)


def keeps_limits(results):
    return not any(results.summary["violations"].values()) and results.summary["unserved_kwh"] < 1e-6


def corrected(results, base):
    """Heat from the ground counts at the most that the dispatcher ever thought it worth."""
    more_kwh = np.subtract(*(one.series["borehole.field.extraction_kw"].sum() for one in (results, base)))
    ground = more_kwh * base.series["borehole.field.heat_price"].max()
    return results.summary["cost"]["total"] - allowance(results.summary, base.summary).money + ground


def describe(name, results, base):
    series, summary = results.series, results.summary
    heat_kwh, drive_kwh = (abs(series[f"works.pump.{key}_kw"].sum()) for key in ("heat", "electricity"))
    print(
        f"{name:<22}{summary['cost']['total']:9.2f}{corrected(results, base):11.2f}"
        f"{series['heat_network.loss_kw'].sum():10.0f}{heat_kwh / drive_kwh:7.2f}"
        f"{sum(summary['violations'].values()):8d}{summary['unserved_kwh']:10.1f}"
    )


def main():
    began_s = process_time()
    chosen = solved(hub_mosaik.run)
    print(f"run takes {process_time() - began_s:.1f} s of CPU")
    print(f"{'':<22}{'cost':>9}{'corrected':>11}{'loss kWh':>10}{'COP':>7}{'broken':>8}{'unserved':>10}")
    describe("chosen, run", chosen, chosen)
    describe("chosen, plan", solved(hub_mosaik.plan), chosen)

    # `plan` sees the whole period, so no constant is held back by its windows.
    constants = {}

    def best_of(temperatures_c):
        for constant_c in temperatures_c.round(2).tolist():
            constants[constant_c] = constants.get(constant_c) or solved(hub_mosaik.plan, constant_c)
        kept = [constant_c for constant_c, results in constants.items() if keeps_limits(results)]
        return min(kept, key=lambda constant_c: corrected(constants[constant_c], chosen))

    low_c, high_c = load_case("heat-district").scenario.heat_network.supply_range_c
    best_c = best_of(np.arange(low_c, high_c + FINE_K, COARSE_K))
    best_c = best_of(np.arange(best_c - COARSE_K, best_c + COARSE_K, FINE_K))
    for constant_c in sorted({*list(constants)[:34:4], round(best_c - FINE_K, 2), best_c}):
        describe(f"{constant_c:g} °C, plan", constants[constant_c], chosen)
    describe(f"{best_c:g} °C, run", by_run := solved(hub_mosaik.run, best_c), chosen)

    days_c, daily = by_day(low_c, best_c)
    describe("by day, plan", daily, chosen)
    print("  at", ", ".join(f"{day_c:.1f}" for day_c in days_c), "°C")
    describe("chosen, COP held", with_cop_of(best_c), chosen)
    for name, results in (("chosen", chosen), (f"{best_c:g} °C", by_run)):
        print(f"{name}:", ", ".join(f"{key} {money:.0f}" for key, money in results.summary["cost"].items()))

    least = min(corrected(results, chosen) for results in (constants[best_c], by_run))
    saved = least - corrected(chosen, chosen)
    print(
        f"the best of {len(constants)} constants is {best_c:g} °C; choosing saves {100 * saved / least:.1f} %"
    )
    if saved <= 0 or not keeps_limits(chosen):
        raise SystemExit("choosing breaks a limit, or does not pay")


if __name__ == "__main__":
    main()
