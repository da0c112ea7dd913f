"""Ha's structure choice against its 144 cases, typical days against a whole year, and the hubs' bills."""

import time
from itertools import product

import hub_mosaik

HOUSE = {
    "time": {"start": "2025-01-01", "end": "2026-01-01", "step": "1h"},
    "supplies": {"power": {"carrier": "electricity", "buy_price": 0.32, "sell_price": 0.06}},
    "hubs": {
        "house": {
            "devices": {
                "power": {
                    "type": "demand",
                    "carrier": "electricity",
                    "power_kw": {"vdi4655": "electricity", "annual_kwh": 4500},
                },
                "pv": {"type": "pv", "peak_kw": 1, "irradiance_w_per_m2": {"weather": "irradiance_w_per_m2"}},
                "battery": {
                    "type": "storage",
                    "carrier": "electricity",
                    "capacity_kwh": 1,
                    "charge_efficiency": 0.9,
                },
            }
        }
    },
}
OPTIONS = {
    name: {
        "parts": [f"house.{name}"],
        "investment": 500,
        "lifetime_years": years,
        "size": {"key": key, "max": 20, "investment": price},
    }
    for name, key, price, years in (("pv", "peak_kw", 1200, 25), ("battery", "capacity_kwh", 400, 15))
}


def timed(job, *arguments):
    start = time.process_time()
    return job(*arguments), time.process_time() - start


def structures():
    hub_mosaik.design("hub-structure")  # the imports
    chosen, milp_s = timed(hub_mosaik.design, "hub-structure")
    table, all_s = timed(hub_mosaik.rank_structures, "hub-structure")
    costs = table["cost.total"]
    print(f"one MILP: {chosen.cost['total']:.6f} in {milp_s:.2f} s, with {', '.join(chosen.built)}")
    print(f"{len(table)} cases: {costs.min():.6f} to {costs.max():.6f} in {all_s / milp_s:.0f} times as long")
    built = table.filter(like="built.")
    by_structure = dict(zip(map(tuple, built.to_numpy()), costs, strict=True))
    rises = {}
    for (has, cost), (at, name) in product(by_structure.items(), enumerate(built)):
        if not has[at]:
            rises.setdefault(name, []).append(by_structure[(*has[:at], 1, *has[at + 1 :])] - cost)
    for name, found in rises.items():
        print(f"  adding {name[6:]} to {len(found)} cases: {min(found):z.2f} to {max(found):z.2f}")


def typical_days():
    def house(options=OPTIONS, **keys):
        return HOUSE | {"design": {"options": options, "interest_rate": 0.04, **keys}}

    whole, whole_s = timed(hub_mosaik.design, house())
    print(f"the whole year: {whole.built}, {whole.cost['total']:.1f} in {whole_s:.1f} s")
    for count in (6, 12, 36):
        chosen, seconds = timed(hub_mosaik.design, house(typical_days=count))
        real = hub_mosaik.plan(chosen.scenario).summary["cost"]["total"] + chosen.cost["investment"]
        print(
            f"  {count} days: {chosen.built}, expects {chosen.cost['total']:.1f} and costs {real:.1f} "
            f"over the year, {whole_s / seconds:.0f} times as fast"
        )


def bills():
    for name in ("two-hub", "three-hub", "five-hub", "eleven-hub", "city-hubs"):
        table = hub_mosaik.bills(name)
        off = table["bill"].sum() - hub_mosaik.plan(name).summary["cost"]["total"]
        print(f"{name}: bills − plan = {off:.1e}; least saving {table['saving'].min():z.4f}")


def main():
    structures()
    typical_days()
    bills()


if __name__ == "__main__":
    main()
