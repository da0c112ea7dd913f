"""Whether pandapower confirms `suburb`'s uncontrolled capacity, and grid-aware hosts the most."""

import argparse
import random
import sys
import time

import pandapower
import pandapower.networks
import pandas as pd

import hub_mosaik
from hub_mosaik.studies.hosting.text import limit_text

DEVICES = ["car", "pump"]


def in_pandapower(seed, share, weeks):
    """The highest loading and the voltage range that `runpp` finds for the homes' uncontrolled power."""
    random.seed(0)  # the Kerber grids draw their cables
    net, found = pandapower.networks.create_kerber_dorfnetz(), []
    net.load["q_mvar"] = 0.0
    for start, end in weeks:
        keys = {f"populate.home.shares.{device}": share for device in DEVICES}
        scenario = hub_mosaik.load_scenario(
            "suburb", keys | {"seed": seed, "time.start": start, "time.end": end}
        )
        series = hub_mosaik.run(scenario, dispatch=False).series
        for power_kw in series[
            [f"home_{load}.exchange.electricity_kw" for load in net.load.index]
        ].to_numpy():
            net.load["p_mw"] = power_kw / 1000
            pandapower.runpp(net, numba=False)
            loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
            found.append((loading, net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()))
    loadings, lows, highs = zip(*found, strict=True)
    return max(loadings), min(lows), max(highs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--placements", type=int, default=1)
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out")
    began_s = time.perf_counter()
    found = hub_mosaik.hosting("suburb", DEVICES, resolution=0, **vars(parser.parse_args()))
    print(f"{len(found.curve)} shares in {time.perf_counter() - began_s:.0f} s\n{found.weeks}")
    table = found.placements.assign(limit=found.placements.apply(limit_text, axis=1))
    print(table.drop(columns=["placement", "element", "detail"]).round(4).to_string(index=False))

    limits, weeks = hub_mosaik.load_scenario("suburb").grid.limits, found.weeks[["start", "end"]].to_numpy()
    for row in found.placements.query("regime == 'uncontrolled'").itertuples():
        if pd.isna(row.next_share):
            sys.exit("the grid hosts every home, so there is no other side to confirm")
        for share, hosted in ((row.share, True), (row.next_share, False)):
            loading, low, high = in_pandapower(row.seed, share, weeks)
            print(f"runpp, seed {row.seed}, share {share:.3f}: {loading:.2f} %, {low:.5f} to {high:.5f} pu")
            # With the tolerances that every run's limits have.
            holds = loading <= 100.1 and limits.min_vm_pu - 1e-4 <= low <= high <= limits.max_vm_pu + 1e-4
            if holds != hosted:
                sys.exit("pandapower disagrees")
    homes = found.placements.pivot(index="seed", columns="regime", values="homes")
    if (homes["grid-aware"] < homes.max(axis=1)).any():
        sys.exit("another regime hosts more than grid-aware")
    print("pandapower confirms both sides, and grid-aware hosts at least as much as any other regime")


if __name__ == "__main__":
    main()
