"""Structure choice and sizing, against hand calculations and against trying every structure."""

import copy
from itertools import product

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import hub_mosaik
from hub_mosaik.cli import app

from support import battery, demand, feeder, gas, one_hub, period, total

YEAR_H = 8760


def option(*parts, **keys):
    return {
        "parts": [part if part == "wire" else f"home.{part}" for part in parts],
        "lifetime_years": 1,
        **keys,
    }


def problems(scenario):
    with pytest.raises(hub_mosaik.ScenarioError) as caught:
        hub_mosaik.design(scenario)
    return str(caught.value)


@pytest.fixture(scope="module")
def ha_cases():
    return hub_mosaik.rank_structures("hub-structure")


def test_the_milp_finds_the_best_of_has_144_cases(ha_cases, tmp_path):
    chosen = hub_mosaik.design("hub-structure")
    assert len(ha_cases.filter(like="built.").drop_duplicates()) == len(ha_cases) == 144
    assert ha_cases["feasible"].all()
    assert ha_cases["cost.total"].round(4).is_monotonic_increasing
    assert chosen.cost["total"] == pytest.approx(ha_cases["cost.total"].min(), rel=1e-7)
    assert not chosen.warnings
    chosen.write(tmp_path / "best.yaml")
    assert total(hub_mosaik.run(tmp_path / "best.yaml")) == pytest.approx(chosen.cost["total"], rel=1e-6)


def test_a_device_that_may_stay_idle_never_raises_the_operating_cost(ha_cases):
    names = list(ha_cases.filter(like="built."))
    costs = dict(zip(map(tuple, ha_cases[names].to_numpy()), ha_cases["cost.operating"], strict=True))
    # The stores leak and must keep a minimum, so they cannot stay idle.
    idle = [at for at, name in enumerate(names) if name not in ("built.battery", "built.tank", "built.ice")]
    rises = [
        costs[(*built[:at], 1, *built[at + 1 :])] - cost
        for (built, cost), at in product(costs.items(), idle)
        if not built[at]
    ]
    assert len(rises) == 4 * 48 + 72
    assert max(rises) < 1e-6


def test_has_first_case_by_hand(ha_cases):
    """With no store and no absorber each hour stands alone: the turbine or the boiler gives its heat."""
    scenario = hub_mosaik.load_scenario("hub-structure")
    devices, cost = scenario.hubs["hub"].devices, 0.0
    for hour, price in enumerate(scenario.supplies["power"].buy_price.daily):
        power, heat, cooling = (
            devices[name].power_kw.daily[hour // 2] for name in ("power", "heat", "cooling")
        )
        power += cooling / 0.88
        cost += min(
            power / 0.95 * price + heat / 0.9 * 0.05, (power - heat * 0.8) / 0.95 * price + heat / 0.5 * 0.05
        )
    built = ha_cases.filter(like="built.")
    row = ha_cases[(built.sum(axis=1) == 2) & (built["built.boiler"] + built["built.air_conditioner"] == 2)]
    assert row["cost.total"].item() == pytest.approx(cost)


@pytest.mark.parametrize("step_min", [15, 60])
@pytest.mark.parametrize(("per_kwh", "size"), [(0.3, 4), (0.5, None)])
def test_a_battery_is_as_large_as_pays(step_min, per_kwh, size):
    """Each kWh moved from the first hour to the second saves 0.4, for the 4 kWh needed then."""
    repeat = 60 // step_min
    devices = {"load": demand(4), "store": battery(1, initial_kwh=0, max_charge_kw=2)}
    sized = option("store", size={"key": "capacity_kwh", "max": 50, "investment": per_kwh * YEAR_H / 2})
    prices = [0.1] * repeat + [0.5] * repeat
    chosen = hub_mosaik.design(
        one_hub(devices, 2 * repeat, price=prices, step_min=step_min, design={"options": {"store": sized}})
    )
    assert chosen.built == ({"store": pytest.approx(size)} if size else {})
    assert chosen.cost["total"] == pytest.approx(0.8 + 4 * per_kwh if size else 2.4)
    store = chosen.scenario.hubs["home"].devices.get("store")
    assert (store and (store.capacity_kwh, store.max_charge_kw)) == (size and pytest.approx((4, 8)))


def test_the_annuity_is_that_of_the_tables():
    """At 5 % over 20 years the capital recovery factor is 0.080243."""
    pv = option("pv", required=True, investment=1000, lifetime_years=20, upkeep_per_year=0.01)
    devices = {"load": demand(1), "pv": {"type": "renewable", "power_kw": 1}}
    scenario = one_hub(devices, 24, price=1, design={"interest_rate": 0.05, "options": {"pv": pv}})
    assert hub_mosaik.design(scenario).cost["investment"] == pytest.approx(90.243 / 365, rel=1e-5)


def test_a_least_load_grows_with_the_size():
    """At 10 kW it could not follow the 2 kW. At 4 kW it runs in all three hours, and at 10 kW in one."""
    engine = {"type": "generator", "max_kw": 1, "min_load": 0.5, "start_cost": 0.01}
    design = {"options": {"engine": option("engine", size={"key": "max_kw", "max": 20})}}
    prices = [5, 5, 1]
    chosen = hub_mosaik.design(
        one_hub({"load": demand([2, 2, 10]), "engine": engine}, 3, price=prices, design=design)
    )
    assert chosen.built["engine"] == pytest.approx(4)
    assert chosen.cost["total"] == pytest.approx(6 + 0.04)
    assert not chosen.warnings


def test_a_link_is_built_if_it_pays():
    scenario = one_hub(
        {"load": demand(2, "heat"), "own": {"type": "generator", "carrier": "heat", "cost": 1}}, 1
    )
    scenario["hubs"]["works"] = {
        "devices": {"waste": {"type": "renewable", "carrier": "heat", "power_kw": 9}}
    }
    scenario["links"] = {"wire": {"carrier": "heat", "from": "works", "to": "home", "max_kw": 5}}
    for investment, built, cost in ((1.5, {"pipe": 1}, 1.5), (2.5, {}, 2)):
        scenario["design"] = {"options": {"pipe": option("wire", investment=investment * YEAR_H)}}
        chosen = hub_mosaik.design(scenario)
        assert (chosen.built, chosen.cost["total"]) == (built, pytest.approx(cost))
        assert len(chosen.scenario.links) == len(built)


def test_weighted_days_cannot_lend_each_other_energy():
    """The first day is cheap throughout, so only the second day's own spread is worth a battery."""
    devices = {"load": demand(1), "store": battery(12, initial_kwh=6)}
    days = {"2024-01-01": 100, "2024-01-03": 265}
    design = {"options": {"store": option("store", investment=50)}, "days": days}
    scenario = one_hub(devices, 6, step_min=720, price=[0.1, 0.1, 9, 9, 0.5, 0.7], design=design)
    chosen = hub_mosaik.design(scenario)
    assert chosen.days == days
    assert chosen.cost["investment"] == pytest.approx(50)
    assert chosen.cost["operating"] == pytest.approx(100 * 2.4 + 265 * (18 * 0.5 + 6 * 0.7))


def test_typical_days_of_a_period_with_three_kinds_of_day_are_exact():
    kinds = [0, 1, 1, 2, 0, 1, 1, 0]
    load = [kw for kind in kinds for kw in ([1, 2], [5, 3], [0, 9])[kind]]
    devices = {"load": demand(load), "pv": {"type": "renewable", "power_kw": {"daily": [0, 1]}}}
    design = {"options": {"pv": option("pv", size={"max": 20, "investment": 2000})}}
    whole, typical = (
        hub_mosaik.design(one_hub(devices, 16, step_min=720, price=1, design=design | more))
        for more in ({}, {"typical_days": 3})
    )
    assert typical.days == {"2024-01-01": 3, "2024-01-02": 4, "2024-01-04": 1}
    assert typical.built == whole.built == {"pv": pytest.approx(3)}
    assert typical.cost == pytest.approx(whole.cost)


def test_typical_days_tell_apart_the_days_on_which_a_charge_applies():
    charges = {"busy": {"price_per_kw": 5, "period": "day", "when": {"days": ["wed", "thu"]}}}
    supplies = {"power": {"carrier": "electricity", "buy_price": 0.1, "demand_charges": charges}}
    devices = {"load": demand(2), "pv": {"type": "renewable", "power_kw": 1}}
    design = {"options": {"pv": option("pv", required=True)}, "typical_days": 2}
    chosen = hub_mosaik.design(one_hub(devices, 14, step_min=720, supplies=supplies, design=design))
    assert chosen.cost["total"] == pytest.approx(7 * 24 * 0.1 + 2 * 5)


@pytest.mark.parametrize("days", [{}, {"typical_days": 1}])
@pytest.mark.parametrize("standing", [{"fixed_charge": 6, "fixed_period": "day"}, {"cost_per_h": 0.25}])
@pytest.mark.parametrize(
    ("price", "cooking_kw", "built", "a_day"),
    [(0.6, None, "pump", 24 * 0.2), (1.2, None, "boiler", 6 + 2.4), (0.6, 1, "boiler", 6 + 2 * 2.4)],
)
def test_a_meter_that_nothing_needs_has_no_standing_charge(days, standing, price, cooking_kw, built, a_day):
    devices = {
        "rooms": demand(1, "heat"),
        "boiler": {"type": "boiler", "efficiency": 1, "max_heat_kw": 5},
        "pump": {"type": "heat_pump", "cop": 3, "max_heat_kw": 5},
    } | ({"stove": demand(cooking_kw, "gas")} if cooking_kw else {})
    supplies = {"gas": gas(0.1)["gas"] | standing}
    design = {"options": {name: option(name, investment=365) for name in ("boiler", "pump")}} | days
    chosen = hub_mosaik.design(
        one_hub(devices, 4, step_min=720, price=price, supplies=supplies, design=design)
    )
    assert (chosen.built, chosen.warnings) == ({built: 1}, ())
    assert chosen.cost["total"] == pytest.approx(2 * (a_day + 1))


def test_a_grid_limit_bounds_the_size():
    devices = {"pv": {"type": "renewable", "power_kw": 1, "curtailable": False}}
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "sell_price": 0.5}}
    design = {"options": {"pv": option("pv", size={"max": 500, "investment": 100})}}
    grid = {"net": feeder(), "limits": {"max_vm_pu": 1.03}}
    chosen = hub_mosaik.design(
        one_hub(devices, 2, hub={"bus": "end"}, supplies=supplies, grid=grid, design=design)
    )
    assert hub_mosaik.plan(chosen.scenario).series["grid.bus.2.vm_pu"].max() == pytest.approx(1.03, abs=1e-3)


def test_weighed_emissions_count_in_the_choice():
    supplies = {"power": {"carrier": "electricity", "buy_price": 1, "emissions_g_per_kwh": {"co2": 1000}}}
    devices = {"load": demand(1), "pv": {"type": "renewable", "power_kw": 1}}
    design = {"options": {"pv": option("pv", investment=1.5 * YEAR_H)}}
    cheap, dear = (
        hub_mosaik.design(
            one_hub(devices, 1, supplies=supplies, design=design, emission_prices_per_kg={"co2": price})
        )
        for price in (0.4, 0.6)
    )
    assert (cheap.built, cheap.cost["emissions"], dear.built) == ({}, pytest.approx(0.4), {"pv": 1})


CANDIDATES = {
    "store": battery(6, min_kwh=1, loss_per_h=0.05, charge_efficiency=0.9, standby_kw=0.1),
    "worn": battery(4, wear={"price_per_kwh": 20}),
    "chp": {"type": "chp", "electric_efficiency": 0.35, "heat_efficiency": 0.5, "max_electric_kw": 3}
    | {"min_load": 0.4, "min_up_time": "2h", "start_cost": 0.1, "initially_on": True, "ramp_kw_per_h": 1},
    "boiler": {"type": "boiler", "part_load": "huo", "max_heat_kw": 8},
    "engine": {"type": "generator", "min_kw": 0.5, "max_kw": 2, "cost": 0.2, "cost_per_h": 0.1},
    "pv": {"type": "renewable", "power_kw": [0, 2, 4, 1], "curtailment_cost": 0.05},
    "caes": {
        "type": "caes",
        "capacity_kwh": 8,
        "max_charge_kw": 4,
        "max_discharge_kw": 4,
        "cooling_share": 0,
    },
}


@st.composite
def systems(draw, sized):
    def four(low, high):
        return draw(st.lists(st.integers(low, high), min_size=4, max_size=4))

    names = draw(
        st.lists(st.sampled_from(list(CANDIDATES)), min_size=2, max_size=2 if sized else 3, unique=True)
    )
    devices = {
        "load": demand(four(1, 6)),
        "heating": demand(four(0, 5), "heat"),
        "heater": {"type": "electric_heater"},
        "cooker": demand(0.1, "gas"),
        "vent": {"type": "dump", "carrier": "heat"},
        **{name: CANDIDATES[name] for name in names},
    }
    options = {name: option(name, investment=100 * draw(st.integers(0, 15))) for name in names}
    if sized:
        options[names[0]]["size"] = {"min": 0.5, "max": 2, "investment": 100 * draw(st.integers(0, 15))}
    sections = {"supplies": gas(0.05), "design": {"options": options}, "dispatch": {"gap": 1e-7}}
    return one_hub(devices, 4, price=[cents / 100 for cents in four(1, 90)], **sections)


@settings(max_examples=10)
@given(systems(sized=False))
def test_the_milp_equals_the_best_structure_for_any_devices(scenario):
    chosen = hub_mosaik.design(scenario)
    assert not chosen.warnings
    best = hub_mosaik.rank_structures(scenario).iloc[0]
    assert chosen.cost["total"] == pytest.approx(best["cost.total"], abs=1e-3)


@settings(max_examples=6)
@given(systems(sized=True))
def test_no_fixed_size_beats_the_chosen_one(scenario):
    chosen = hub_mosaik.design(scenario)
    assert not chosen.warnings
    for size in (0.5, 1.2, 2):
        fixed = copy.deepcopy(scenario)
        next(iter(fixed["design"]["options"].values()))["size"] |= {"min": size, "max": size}
        other = hub_mosaik.design(fixed)
        assert not other.warnings
        assert chosen.cost["total"] <= other.cost["total"] + 1e-3


def test_structures_that_leave_demand_unserved_rank_last():
    devices = {
        "load": demand(2),
        **{name: {"type": "generator", "max_kw": kw, "cost": 1} for name, kw in (("a", 1), ("b", 3))},
    }
    design = {"options": {name: option(name) for name in "ab"}, "at_most_one": [["a", "b"]]}
    table = hub_mosaik.rank_structures(one_hub(devices, 1, design=design))
    assert table[["feasible", "unserved_kwh", "cost.total"]].to_numpy().tolist() == [
        [1, 0, 2],
        [0, 1, 1],
        [0, 2, 0],
    ]
    devices["load"] = demand(5)
    chosen = hub_mosaik.design(one_hub(devices, 1, design=design))
    assert (chosen.built, chosen.warnings) == ({"b": 1}, ("the best design leaves 2 kWh of demand unserved",))


def test_many_options_are_chosen_at_once_but_not_enumerated():
    """Engine n costs n cents a kWh, so the three cheapest serve the 3 kW."""
    engines = {f"e{n}": {"type": "generator", "max_kw": 1, "cost": n / 100} for n in range(1, 41)}
    design = {"options": {name: option(name, investment=1) for name in engines}}
    scenario = one_hub({"load": demand(3), **engines}, 1, design=design)
    assert list(hub_mosaik.design(scenario).built) == ["e1", "e2", "e3"]
    with pytest.raises(hub_mosaik.ScenarioError, match="over 10,000 structures"):
        hub_mosaik.rank_structures(scenario)
    design |= {"at_least_one": [["e39"], ["e40"]], "at_most_one": [["e39", "e40"]]}
    assert "no structure keeps all" in problems(scenario)


def test_a_device_that_does_not_scale_is_told():
    """The printed form of wear falls with the capacity, which the choice cannot see."""
    store = battery(1, initial_kwh=0, wear={"price_per_kwh": 20, "form": "printed"})
    design = {"options": {"store": option("store", size={"min": 4, "max": 4})}}
    chosen = hub_mosaik.design(
        one_hub({"load": demand(4), "store": store}, 2, price=[0.1, 0.9], design=design)
    )
    assert "does not grow in proportion" in chosen.warnings[0]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "design.options: there is nothing to choose"),
        ({"options": {"a": option("stor")}}, "no device or link 'home.stor'; did you mean 'home.store'?"),
        ({"options": {"a": option("store"), "b": option("store")}}, "already belongs to the option 'a'"),
        ({"options": {"a": option("engine")}}, "hubs.home.devices.engine: needs a maximum power"),
        ({"options": {"a": option("store", size={"key": "capacity", "max": 1})}}, "mean 'capacity_kwh'?"),
        ({"options": {"a": {"parts": ["home.store"], "investment": 1}}}, "a.lifetime_years: is needed"),
        ({"options": {"a": option("store")}, "at_least_one": [["b"]]}, "there is no option 'b'"),
        ({"options": {"a": option("store")}, "days": {"2025-01-01": 1}}, "days are 2024-01-01 to 2024-01-02"),
        ({"options": {"a": option("store")}, "typical_days": 3}, "is more than the 2 whole days"),
        ({"options": {"a": option("store")}, "typical_days": 1}, "final_kwh: must be the initial energy"),
        (
            {
                "options": {"a": option("store", required=True), "b": option("load", required=True)},
                "at_most_one": [["a", "b"]],
            },
            "no structure keeps all of its rules",
        ),
    ],
)
def test_bad_input_is_named(design, message):
    devices = {"load": demand(1), "store": battery(2, final_kwh=0), "engine": {"type": "generator"}}
    assert message in problems(one_hub(devices, 1, price=1, design=design) | {"time": period(48)})


def test_the_command_writes_a_scenario_that_runs_from_anywhere(in_tmp, monkeypatch):
    (in_tmp / "sun.csv").write_text("kw\n0\n1\n")
    (in_tmp / "s.yaml").write_text(
        """
        version: 1
        time: {start: 2024-01-01, end: "2024-01-01 02:00", step: 1h}
        supplies: {power: {carrier: electricity, buy_price: 1}}
        hubs:
          home:
            devices:
              load: {type: demand, carrier: electricity, power_kw: 3}
              pv: {type: renewable, power_kw: {file: sun.csv}}
        design: {options: {pv: {parts: [home.pv], size: {max: 9, investment: 100}, lifetime_years: 1}}}
        """
    )
    runner = CliRunner()
    assert "built, size 3" in runner.invoke(app, ["design", "s.yaml"]).stdout
    again = runner.invoke(app, ["design", "s.yaml"])
    assert (again.exit_code, "exists already" in again.stderr) == (2, True)
    assert runner.invoke(app, ["design", "s.yaml", "--enumerate"]).exit_code == 0
    assert pd.read_csv("s-structures.csv")["built.pv"].tolist() == [3, 0]
    assert runner.invoke(app, ["design", "two-hub"]).exit_code == 2
    monkeypatch.chdir(in_tmp.parent)
    assert total(hub_mosaik.run(in_tmp / "s-design.yaml")) == pytest.approx(3)


def test_a_pump_that_is_left_out_does_not_bind_the_ground_of_another():
    pump = {"type": "heat_pump", "borehole": "field", "max_heat_kw": 10}
    devices = {"heating": demand(8, "heat"), "old": pump | {"supply_c": 55}, "new": pump | {"supply_c": 35}}
    for investment, built in ((1000, {"new": 1}), (90000, {})):
        design = {"options": {"new": option("new", investment=investment)}}
        sections = {"boreholes": {"field": {"count": 1, "depth_m": 100}}, "design": design}
        chosen = hub_mosaik.design(one_hub({"new": devices["new"]} | devices, 6, price=1, **sections))
        assert (chosen.built, chosen.warnings) == (built, ())
        assert chosen.cost["operating"] == pytest.approx(total(hub_mosaik.plan(chosen.scenario)), rel=1e-4)
