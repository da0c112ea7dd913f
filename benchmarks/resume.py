"""Kills a run at random moments and resumes it, against the same run left alone. Also sizes its report.

python benchmarks/resume.py $HUB_MOSAIK_SHARED/cases/village.yaml 2016-01-01 2017-01-01
"""

import argparse
import random
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import hub_mosaik
from hub_mosaik.results.files import holds_results, read_summary


def recorded(folder: Path) -> int:
    return read_summary(folder)["steps_recorded"] if holds_results(folder) else 0


def compare(run: list[str], folder: Path, kills: int, seed: int) -> None:
    began_s = time.monotonic()
    subprocess.run([*run, "--out", folder / "whole"], check=True, stdout=subprocess.DEVNULL)
    whole_s = time.monotonic() - began_s
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    report_mb = (folder / "whole/report.html").stat().st_size / 1e6
    print(f"unbroken: {whole_s:.0f} s, peak memory {peak_mb:.0f} MB, report {report_mb:.1f} MB")

    broken, chance = folder / "broken", random.Random(seed)
    resume = [*run, "--out", broken, "--resume", "--no-report"]
    for _ in range(kills):
        before = recorded(broken)
        with subprocess.Popen(resume, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            # Start-up would take most of the kills of a short run, so the clock starts at the first flush.
            while process.poll() is None and recorded(broken) <= before:
                time.sleep(0.05)
            time.sleep(chance.uniform(0, whole_s / kills / 2))
            process.kill()
        if process.returncode >= 0:
            break
        print(f"killed with {recorded(broken):,} steps stored")
    subprocess.run(resume, check=True, stdout=subprocess.DEVNULL)

    whole, resumed = (hub_mosaik.load_results(folder / name) for name in ("whole", "broken"))
    once = resumed.series.index.equals(whole.series.index) and resumed.series.index.is_unique
    costs = [results.summary["cost"]["total"] for results in (whole, resumed)]
    print(f"each of {len(whole.series):,} steps once: {once}")
    print(f"cost {costs[0]:.6f} unbroken, {costs[1]:.6f} resumed: {abs(costs[1] / costs[0] - 1):.1e} apart")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("scenario", "start", "end"):
        parser.add_argument(name)
    parser.add_argument("--kills", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the results")
    given = parser.parse_args()
    run = [sys.executable, "-m", "hub_mosaik", "run", given.scenario]
    run += ["--set", f"time.start={given.start}", "--set", f"time.end={given.end}"]
    with TemporaryDirectory() as folder:
        compare(run, given.keep or Path(folder), given.kills, given.seed)


if __name__ == "__main__":
    main()
