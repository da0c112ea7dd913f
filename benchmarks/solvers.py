"""The papers' comparisons of search methods, over five seeds. About five minutes of CPU."""

import hub_mosaik

# The scenario, the iterations of 50 particles, and the solvers. The dearer comparisons are shorter.
COMPARISONS = [
    ("two-hub", 200, ["decomposed-pso", "pso", "de-hss", "hss", "wpso", "ica", "ga"]),
    ("three-hub", 200, ["decomposed-pso"]),
    ("three-hub", 40, ["decomposed-pso", "pso"]),
    ("micro-grid", 200, ["de-hss"]),
    ("micro-grid", 60, ["de-hss", "hss", "wpso", "ica", "ga"]),
]


def measure(name: str, iterations: int, solvers: list[str]) -> None:
    scenario = hub_mosaik.load_scenario(name, {"dispatch.search.iterations": iterations})
    table = hub_mosaik.compare(scenario, ["exact", *solvers], seeds=5)
    optimum = table.objective[table.solver == "exact"].min()
    print(f"{name}, {iterations} iterations: optimum {optimum:.4f}, proven bound {table.bound.max():.4f}")
    for solver, rows in table.groupby("solver", sort=False):
        above = 100 * (rows.objective / optimum - 1)
        print(
            f"  {solver:15} median {above.median():z6.2f} % above it",
            f"({above.min():z.2f} to {above.max():z.2f}),",
            f"CPU {rows.cpu_s.median():.1f} s (at most {rows.cpu_s.max():.1f}),",
            f"{rows.feasible.sum()} feasible",
            *rows.error[rows.error != ""],
            flush=True,
        )


def main() -> None:
    for comparison in COMPARISONS:
        measure(*comparison)


if __name__ == "__main__":
    main()
