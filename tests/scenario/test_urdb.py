"""Tariffs of OpenEI's Utility Rate Database."""

import json

import numpy as np
import pandas as pd
import pytest

import hub_mosaik
from hub_mosaik.plant.billing import Billing
from hub_mosaik.plant.trading import open_meters
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case
from hub_mosaik.studies.sweep.payload import Packer, unpack

from support import demand, one_hub, problems, total

AFTERNOONS = [[0] * 12 + [1] * 6 + [0] * 6] * 12
NEVER = [[0] * 24] * 12
RATE = {
    "name": "Example",
    "energyratestructure": [
        [
            {"rate": 0.1, "adj": 0.01, "max": 1, "unit": "kWh daily", "sell": 0.03},
            {"rate": 0.16, "sell": 0.03},
        ],
        [{"rate": 0.3, "max": 1, "unit": "kWh daily"}, {"rate": 0.35}],
    ],
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": NEVER,
    "fueladjustmentsmonthly": [0.02] + [0] * 11,
    "demandratestructure": [[{"rate": 0}], [{"rate": 7}]],
    "demandweekdayschedule": AFTERNOONS,
    "demandweekendschedule": NEVER,
    "demandwindow": 120,
    "demandratchetpercentage": [0] * 12,
    "fixedchargefirstmeter": 0.5,
    "fixedchargeunits": "$/day",
}
# A Monday with 2 kW, but 4 kW from noon to one: energy at night, by day and beyond 31 kWh; demand; fixed.
BILL = 36 * 0.13 + 14 * 0.32 + 19 * 0.05 + 3 * 7 + 0.5


def scenario(folder, rate=RATE, encoding="utf-8", **keys):
    (file := folder / "rate.json").write_text(rate if isinstance(rate, str) else json.dumps(rate), encoding)
    supplies = {"power": {"carrier": "electricity", "urdb": file, **keys}}
    return one_hub({"load": demand([2] * 12 + [4] + [2] * 11)}, 24, supplies=supplies)


@pytest.mark.parametrize(
    ("name", "fixed"),
    [
        ("sce_gs2_tou_b", 259.2),
        ("entergy_large_power_tou", 468.6),
        ("south_central_lp1", 0),
        ("reopt_tiered_test", 0),
    ],
)
def test_monthly_bills_are_pysams_with_the_fixed_charge_that_it_drops(shared, name, fixed):
    folder = shared / "data/tariffs"
    load = pd.read_csv(folder / "load_kw.csv", index_col=0, parse_dates=True).load_kw
    supplies = {"power": {"carrier": "electricity", "urdb": folder / f"{name}.json"}}
    time = {"start": "2018-01-01", "end": "2019-01-01", "step": "1h"}
    case = load_case(one_hub({"load": demand(1)}, 1, supplies=supplies) | {"time": time})
    billing, bills = Billing(case, case.meters), np.zeros(12)
    for step, (month, kw) in enumerate(zip(load.index.month, load.to_numpy()[:, None], strict=True)):
        values = billing.step(step, open_meters(case.meters, case.inputs.at(step)), kw).values
        bills[month - 1] += sum(money for key, money in values.items() if key.startswith("cost."))
    theirs = pd.read_csv(folder / "pysam_bills.csv").query("tariff == @name").total.to_numpy()
    assert bills == pytest.approx(theirs + fixed, abs=0.00501, rel=0)


@pytest.mark.parametrize(("rate", "encoding"), [(RATE, "utf-8-sig"), ({"items": [RATE]}, "utf-16")])
def test_a_day_is_billed_as_by_hand(tmp_path, rate, encoding):
    results = hub_mosaik.run(scenario(tmp_path, rate, encoding))
    assert total(results) == pytest.approx(BILL)
    sales = load_case(scenario(tmp_path))
    assert sales.inputs.array(sales.scenario.supplies["power"].sell_price)[11:13].tolist() == [0.03, 0]


def test_it_is_written_out_and_packed_as_its_file(tmp_path):
    source = scenario(tmp_path, initial_peak_kw=1)
    assert to_data(load_case(source))["supplies"]["power"].keys() == {"carrier", "urdb", "initial_peak_kw"}
    packer = Packer(source, "plan")
    job = packer.job({})
    (tmp_path / "rate.json").unlink()
    assert total(hub_mosaik.plan(unpack(packer.payload, job, tmp_path))) == pytest.approx(BILL - 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mincharge": 10}, "`mincharge` is a minimum charge, which cannot be represented"),
        ({"lookbackPercent": 0.8}, "`lookbackpercent` is a demand ratchet"),
        ({"coincidentratestructure": [[{"rate": 2}]]}, "`coincidentratestructure` is a charge on"),
        ({"demandreactivepowercharge": 0.3}, "a charge on reactive power"),
        ({"demandrateunit": "kVA"}, "`demandrateunit` is 'kVA'"),
        ({"fixedmonthlycharg": 3}, "(did you mean `fixedmonthlycharge`?)"),
        ({"fixedmonthlycharge": 3}, "differ; keep the one that holds"),
        ({"demandweekendschedule": None}, "`demandweekendschedule` is missing"),
        ({"demandweekendschedule": NEVER[1:]}, "must have 12 months of 24 hours each"),
        ({"demandratestructure": [[{"rate": 1}]]}, "names the period 1, but there are 1"),
        ({"demandratestructure": [[{"rate": "1,5"}]]}, "`demandratestructure[0][0].rate` must be a number"),
        ({"demandratestructure": [[{"rate": 1, "max": 5}]]}, "has a `max`, but no price beyond it"),
        (
            {"energyratestructure": [[{"rate": 1, "max": 5, "unit": "kWh/hp"}, {"rate": 1}]]},
            "counts in kWh/hp",
        ),
        ({"energyratestructure": [RATE["energyratestructure"][0], [{"rate": 1}]]}, "differ in their tiers"),
        ({"demandwindow": float("nan")}, "`demandwindow` must be a number, but is nan"),
        ({"items": [RATE, RATE]}, "there are 2 tariffs"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, change, message):
    (line,) = problems(scenario(tmp_path, RATE | change))
    assert line.startswith("supplies.power.urdb: in rate.json, ")
    assert message in line


def test_net_metering_gets_a_warning_where_there_is_something_to_sell(tmp_path):
    source = scenario(tmp_path, RATE | {"energyratestructure": [[{"rate": 1}]] * 2, "usenetmetering": True})
    assert not load_case(source).doubts
    source["hubs"]["home"]["devices"]["pv"] = {"type": "renewable", "power_kw": 5}
    assert "`usenetmetering` is not taken over" in str(load_case(source).doubts[0])


def test_other_mistakes(tmp_path):
    assert "rate.json is not valid JSON" in problems(scenario(tmp_path, "{'a': 1}"))[0]
    assert "buy_price: comes from the `urdb` file" in problems(scenario(tmp_path, buy_price=1))[0]
