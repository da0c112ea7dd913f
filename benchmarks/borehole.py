"""The ground models' accuracy and speed, and what foresight is worth. Times are CPU times.

python benchmarks/borehole.py [models] [community] [foresight] [seasons]
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import factorized

import hub_mosaik
from hub_mosaik.ground.finite_elements import CrossSection
from hub_mosaik.ground.models import response_of
from hub_mosaik.ground.stepping import Ground
from hub_mosaik.messages import GroundState

FIELD = "boreholes.field"
FITTED = {f"{FIELD}.model": "transfer_function", f"{FIELD}.fit_to": "finite_elements"}


def timed(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return job(*arguments), time.process_time() - start


def cost(results: hub_mosaik.Results) -> float:
    return float(results.summary["cost"]["total"])


def on_the_mesh(section: CrossSection, w_per_m: float, hours: int, substeps: int = 60) -> np.ndarray:
    """The wall's drop after each hour, by implicit Euler on all nodes."""
    inertia = section.mass_j_per_m_k * (substeps / 3600)
    solve, drop_k, walls_k = factorized(inertia + section.stiffness_w_per_m_k), 0 * section.wall_weights, []
    for _ in range(hours):
        for _ in range(substeps):
            drop_k = solve(inertia @ drop_k + section.fluid_weights * w_per_m)
        walls_k.append(section.wall_weights @ drop_k)
    return np.array(walls_k)


def stepped(field: hub_mosaik.Borehole, kw: float, hours: int) -> np.ndarray:
    ground = Ground("field", field, response_of(field, 1.0, 30.0), 1.0, GroundState(field.initial_c))
    return np.array([20 - ground.step(kw).values["borehole.field.wall_c"] for _ in range(hours)])


def models() -> None:
    elements = hub_mosaik.Borehole(model="finite_elements")
    fitted = hub_mosaik.Borehole(fit_to="finite_elements")
    w_per_m = 1000 * math.pi * 0.075**2
    kw = w_per_m * elements.length_m / 1000
    (modes, modes_s), (fit, fit_s) = (timed(response_of, field, 1.0, 30.0) for field in (elements, fitted))
    print(f"set-up: finite elements {modes_s:.2f} s, the fit {fit_s:.2f} s more")
    section = CrossSection(elements)
    mesh_k, mesh_s = timed(on_the_mesh, section, w_per_m, 30)
    modes_k, fit_k = stepped(elements, kw, 30), stepped(fitted, kw, 30)
    modes_s, fit_s = (timed(stepped, field, kw, 30_000)[1] / 1000 for field in (elements, fitted))
    print(f"30 h at 1000 W/m³: the wall cools by {modes_k[-1]:.3f} K")
    for label, drop_k, seconds in (
        (f"mesh of {len(section.wall_weights)} nodes, in minutes", mesh_k, mesh_s),
        (f"its {len(modes.time_constants_h)} modes", modes_k, modes_s),
        (f"fitted function of order {len(fit.time_constants_h) - 1}", fit_k, fit_s),
    ):
        error_k = np.abs(drop_k - modes_k).mean()
        print(f"  {label}: {error_k:.4f} K from the modes, {seconds / fit_s:.1f} times the fit's time")


def community() -> None:
    hub_mosaik.run(hub_mosaik.load_scenario("borehole-community", FITTED))  # imports and set-up
    for sharing in (0, 1):
        (elements, elements_s), (fitted, fitted_s) = (
            timed(
                hub_mosaik.run,
                hub_mosaik.load_scenario("borehole-community", {"series.sharing": sharing} | keys),
            )
            for keys in ({}, FITTED)
        )
        apart_percent = 100 * abs(cost(fitted) / cost(elements) - 1)
        print(f"sharing {sharing}: finite elements {cost(elements):.4f}, fitted {cost(fitted):.4f}")
        print(f"  {apart_percent:.5f} % apart; the run takes {elements_s / fitted_s:.2f} times as long")


def foresight() -> None:
    undersized = {f"{FIELD}.count": 1, "time.end": "2025-01-27"}
    for label, solve, sight in (
        ("constant COP", hub_mosaik.run, "none"),
        ("anticipated", hub_mosaik.run, "horizon"),
        ("seen to the run's end", hub_mosaik.run, "year"),
        ("one plan of the week", hub_mosaik.plan, "horizon"),
    ):
        scenario = hub_mosaik.load_scenario("borehole-community", undersized | {f"{FIELD}.foresight": sight})
        results, seconds = timed(solve, scenario)
        print(f"a week on one borehole, {label}: {cost(results):.2f} in {seconds:.1f} s")


def seasons() -> None:
    def run(keys: dict[str, Any]) -> hub_mosaik.Results:
        return hub_mosaik.run(hub_mosaik.load_scenario("borehole-seasons", keys))

    plain, one_year = {f"{FIELD}.foresight": "horizon"}, {"time.end": "2026-05-01"}
    run({"time.end": "2025-06-01"})  # imports and the g-function, which would flatter the ratio
    years_s = [timed(run, one_year)[1] for _ in range(2)]
    for label, keys in (
        ("seasonal plan", {}),
        ("24 h horizon", plain),
        ("no recharge", plain | {"hubs.block.devices.recharge": None}),
    ):
        results, seconds = timed(run, keys)
        series = results.series
        years = series.groupby(np.arange(len(series)) * 10 // len(series)).mean()
        cop = -years["block.pump.heat_kw"] / years["block.pump.electricity_kw"]
        sent_mwh = abs(series.filter(like="recharge.heat_kw").to_numpy().sum()) * 6 / 1000
        print(f"{label}: {cost(results):,.0f}, {sent_mwh:.0f} MWh recharged, in {seconds:.0f} s")
        print("  mean wall, °C:", *years["borehole.field.wall_c"].round(1))
        print("  seasonal COP: ", *cop.round(2))
        print(f"  coldest fluid: {series['borehole.field.fluid_c'].min():.2f} °C")
        if not keys:
            years_s += [timed(run, one_year)[1] for _ in range(2)]  # before and after, as the load drifts
            print(f"  ten years take {seconds / np.mean(years_s):.1f} times as long as one")


def main() -> None:
    parts = {part.__name__: part for part in (models, community, foresight, seasons)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
