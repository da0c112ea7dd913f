"""One SimBench grid of each voltage level, in scenarios 0, 1 and 2, against simbench's own profiles.

It needs the `simbench` extra. `python benchmarks/simbench_profiles.py [CODE ...]` plans a summer day with
`profiles: true`, solves some of its steps with `simbench.get_absolute_values` and `runpp`, and fails
if they differ by more than 1e-6: in pu, as a share of a rating, or as a share of the grid's load. It does so
twice: with the loads in the grid's tables, and with each of them made a hub by `populate`.
"""

import copy
import sys
import warnings

import numpy as np
import pandapower
import simbench

import hub_mosaik

GRIDS = ("LV-rural1", "MV-semiurb", "HV-urban", "EHV-mixed")
CODES = [f"1-{grid}--{scenario}-sw" for grid in GRIDS for scenario in range(3)]
TIME = {"start": "2016-06-20 06:00", "end": "2016-06-20 14:00", "step": "15min", "timezone": "Europe/Berlin"}
STEPS = (0, 13, 25)


def differences(net, populated):
    """The largest in voltage, loading and slack power, and whether the fast power flow was used."""
    idle = {"type": "demand", "carrier": "electricity", "power_kw": 0}
    scenario = {
        "time": TIME,
        "supplies": {"power": {"carrier": "electricity", "buy_price": 1}},
        "grid": {"net": net, "profiles": True},
        "hubs": {"idle": {"bus": int(net.load.bus.iloc[0]), "devices": {"load": idle}}},
        "dispatch": {"network": "ignore"},
    }
    if populated:
        scenario |= {"hubs": {}, "populate": {"home": {}}}
    results, net = hub_mosaik.plan(scenario), copy.deepcopy(net)
    net.load[net.load.filter(like="const_").columns] = 0.0
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    labels, worst = net.profiles["load"].time.tolist(), np.zeros(3)
    for step in STEPS:
        ours = results.series.iloc[step]
        row = labels.index(f"{ours.name:%d.%m.%Y %H:%M}")
        for (table, column), values in profiles.items():
            if len(values.columns):
                net[table].loc[values.columns, column] = values.iloc[row]
        pandapower.runpp(net, numba=False)
        slack_mw = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
        found = [
            apart(ours, net, "bus", "vm_pu"),
            max(apart(ours, net, table, "loading_percent") for table in ("line", "trafo")) / 100,
            abs(ours["grid.slack_kw"] / 1000 - slack_mw) / net.res_load.p_mw.sum(),
        ]
        worst = np.maximum(worst, found)
    return worst, not results.summary["notes"]


def apart(row, net, table, key):
    ours = row[[f"grid.{table}.{index}.{key}" for index in net[table].index]].to_numpy(float)
    theirs = net[f"res_{table}"][key].to_numpy()
    return np.abs(np.nan_to_num(ours, nan=-1.0) - np.nan_to_num(theirs, nan=-1.0)).max(initial=0.0)


def main():
    warnings.filterwarnings("ignore", category=FutureWarning, module="simbench")
    agree = True
    print(f"{'code':22}{'loads':8}{'voltage':>10}{'loading':>10}{'slack':>10}  power flow")
    for code in sys.argv[1:] or CODES:
        net = simbench.get_simbench_net(code)
        for loads in ("grid", "hubs"):
            worst, fast = differences(net, populated=loads == "hubs")
            figures = "".join(f"{value:10.0e}" for value in worst)
            print(f"{code:22}{loads:8}{figures}  {'fast' if fast else 'runpp'}", flush=True)
            agree &= bool((worst <= 1e-6).all())
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
