"""A sweep on local processes and on a Dask cluster that loses a worker: the same table, and the times."""

import argparse
import time

import numpy as np
import pandas as pd

from hub_mosaik.studies.sweep.payload import Packer
from hub_mosaik.studies.sweep.runs import grid, opened

from cluster import cluster_on_loopback


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--set", action="append", default=[], metavar="a.b=value", help="as in time.end=...")
    parser.add_argument("--plan", action="store_true", help="in place of the closed loop")
    parser.add_argument("--only-killed", action="store_true", help="leave out the cluster that stays whole")
    options = parser.parse_args()
    points = grid({"dispatch.confidence": np.linspace(0.5, 0.99, options.runs)})

    def timed(label, workers=None, scheduler=None, victim=None):
        start = time.perf_counter()
        packer = Packer("city-hubs", "plan" if options.plan else "run", options.set)
        with opened(packer, None, workers, scheduler, overwrite=False) as runs:
            runs.progress = lambda done, count: victim and done == count // 2 and victim.kill()
            table = runs.table(points)
        complete, costs = (table["status"] == "complete").sum(), table["cost.total"]
        print(
            f"{label}: {complete} of {len(table)} complete in {time.perf_counter() - start:.0f} s; "
            f"{costs.nunique()} different costs from {costs.min():.4f} to {costs.max():.4f}",
            flush=True,
        )
        return table

    local = timed("two local processes", workers=2)
    with cluster_on_loopback() as (address, workers):
        for label, victim in (("Dask", None), ("Dask, a worker killed midway", workers[0]))[
            options.only_killed :
        ]:
            pd.testing.assert_frame_equal(timed(label, None, address, victim), local, check_exact=True)
            print("  the same table, to the last bit")


if __name__ == "__main__":
    main()
