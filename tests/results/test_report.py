"""The plots, and the report in a real browser."""

import numpy as np
import pandapower
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_reading import drawn, links_of

import hub_mosaik
from hub_mosaik.results import recorder
from hub_mosaik.results.reader import Reader
from hub_mosaik.results.report.digest import Digest, Series, steps_a_point

from support import battery, demand, gas, one_hub, period

MARKUP = '</script><img src="x" onerror="alert(1)"><a href="#x">%{y}</a>'


def feeder():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 0.4, name=["station", MARKUP, None])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_lines(net, [0, 1], [1, 2], 0.2, "NAYY 4x50 SE")
    return net


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """For 40 days: `a` draws as many kW as the day's number, and `b` heats by gas but for one hour."""
    steps = 40 * 24
    heat_kw = [12.0 if step == 30 * 24 + 5 else 8.0 for step in range(steps)]
    boiler = {"type": "boiler", "efficiency": 0.8, "max_heat_kw": 10}
    scenario = {
        "time": period(steps) | {"timezone": "Asia/Tokyo"},
        "currency": MARKUP,
        "supplies": {"power": {"carrier": "electricity", "buy_price": 0.25}, **gas(0.05)},
        "hubs": {
            "a": {"bus": 2, "devices": {"load": demand([1 + step // 24 for step in range(steps)])}},
            "b": {"gas_node": "end", "devices": {"radiator": demand(heat_kw, "heat"), "boiler": boiler}},
            MARKUP: {"bus": 1, "devices": {MARKUP: demand(1), "cold": demand(1, MARKUP)}},
        },
        "grid": {"net": feeder(), "limits": {"min_vm_pu": 0.95}},
        "gas": {
            "nodes": {"source": {"pressure_bar": 1.3}, "end": {}},
            "pipes": {MARKUP: {"from": "source", "to": "end", "k_kw_per_bar": 25}},
        },
        "dispatch": {"network": "ignore"},
    }
    return hub_mosaik.plan(scenario, tmp_path_factory.mktemp("street"))


def arbitrage(out=None, **options):
    """2 kWh bought at 0.1 instead of 0.5."""
    devices = {"load": demand(2), "battery": battery(2, initial_kwh=0)}
    return hub_mosaik.run(one_hub(devices, 2, price=[0.1, 0.5]), out, **options)


def test_the_sankey_diagram_follows_gas_through_the_boiler(street):
    heat_kwh = 8 * 960 + 2
    assert links_of(hub_mosaik.plot(street.directory, "flows", "b")) == pytest.approx(
        {
            ("gas taken", "gas"): heat_kwh / 0.8,
            ("gas", "boiler"): heat_kwh / 0.8,
            ("boiler", "heat"): heat_kwh,
            ("unserved", "heat"): 2,
            ("heat", "radiator"): heat_kwh + 2,
        }
    )


def test_a_store_shows_both_ways_and_makes_no_loop():
    results = arbitrage()
    assert links_of(hub_mosaik.plot(results, "flows")) == pytest.approx(
        {
            ("power bought", "electricity"): 4,
            ("electricity", "load"): 4,
            ("electricity", "to battery"): 2,
            ("from battery", "electricity"): 2,
        }
    )
    dispatch = [(trace.name, list(trace.y[:2])) for trace in hub_mosaik.plot(results, "dispatch").data]
    for expected in [("power, to buy", [0.1, 0.5]), ("battery", [-2, 0]), ("battery", [0, 2])]:
        assert expected in dispatch
    (stored,) = hub_mosaik.plot(results, "stores", "home").data
    assert (pd.Timestamp(stored.x[0]), list(stored.y)) == (pd.Timestamp("2024-01-01 01:00"), [2, 0])


def test_network_diagrams_are_coloured_by_the_worst_step(street):
    net = feeder()
    pandapower.create_loads(net, [1, 2], [0.001, 0.04])
    pandapower.runpp(net, numba=False)
    buses = hub_mosaik.plot(street, "grid_diagram").data[-1].marker
    assert list(buses.color) == pytest.approx((net.res_bus.vm_pu - 0.95).tolist(), abs=1e-6)
    assert [colour == buses.line.color[0] for colour in buses.line.color] == (
        net.res_bus.vm_pu > 0.95
    ).tolist()
    nodes = hub_mosaik.plot(street, "gas_diagram").data[-1].marker
    assert list(nodes.color) == pytest.approx([1.3, 1.2])  # 12.5 = 25 · √(1.3² − 1.2²)


def test_plots_take_up_columns_by_their_names():
    results = arbitrage()
    more = {
        "price.home.electricity": [0.1, 0.3],
        "home.battery.pressure_bar": [60.0, 40.0],
        "borehole.field.fluid_c": [4.0, np.nan],
        "emissions.co2_kg": [1.0, 0.0],
        "gas.compressor.c1.ratio": [1.0, 1.2],
        "dispatch.planned_cost": [0.3, 0.05],
        "Probe-0.Probe.level": [1.0, 2.0],
    }
    for name, values in more.items():
        results.series[name] = values
    for plot, label, values in [
        ("dispatch", "marginal electricity", [0.1, 0.3]),
        ("stores", "battery", [60, 40]),
        ("boreholes", "field, fluid", [4, np.nan]),
        ("emissions", "co2", [1, 0]),
        ("gas", "c1, ratio", [1, 1.2]),
        ("plan", "plant − plan", [0.1, 0.05]),
    ]:
        found = [list(trace.y[:2]) for trace in hub_mosaik.plot(results, plot).data if trace.name == label]
        assert pytest.approx(values, nan_ok=True) in found


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["dispach"], "did you mean 'dispatch'"),
        (["flows", "c"], "there is no hub 'c'"),
        (["grid", "a"], "takes no hub"),
        (["boreholes"], "nothing to show"),
    ],
)
def test_a_plot_that_does_not_exist_is_refused(street, arguments, expected):
    with pytest.raises(hub_mosaik.ResultsError, match=expected):
        hub_mosaik.plot(street, *arguments)


def test_points_that_span_parts_are_what_pandas_makes_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_PART_STEPS", 7)
    load_kw = np.random.default_rng(1).uniform(0, 5, 50).tolist()
    hub_mosaik.plan(one_hub({"load": demand(load_kw)}, 50, price=1), tmp_path)
    column = ("supply.power.bought_kw",)
    wanted = [Series(column), Series(column, "min"), Series(column, "max"), Series(column, cumulative=True)]
    digest = Digest(Reader(tmp_path), wanted, 13, column)
    groups = pd.Series(load_kw).groupby(np.arange(50) // 4)
    expected = [groups.mean(), groups.min(), groups.max(), groups.sum().cumsum()]
    np.testing.assert_allclose([digest.points[series] for series in wanted], expected)
    assert digest.ranges[column[0]] == pytest.approx((min(load_kw), max(load_kw)))


@given(st.integers(1, 20_000_000), st.integers(1, 1440), st.integers(1, 9000))
def test_no_run_has_more_points_than_allowed_and_a_short_one_keeps_all(steps, step_min, most):
    size = steps_a_point(steps, 60 * step_min, most)
    assert -(-steps // size) <= most
    assert size == 1 or steps > most


def test_a_report_replaces_a_report_and_no_other_file(tmp_path):
    results, file = arbitrage(), tmp_path / "index.html"
    for _ in range(2):
        hub_mosaik.write_report(results, file)
    file.write_text("mine")
    with pytest.raises(hub_mosaik.ResultsError, match="is no report"):
        hub_mosaik.write_report(results, file)
    assert file.read_text() == "mine"


def dates(page):
    return page.input_value("#from"), page.input_value("#to")


def test_hub_and_time_range_can_be_changed(street, show):
    page = show(street.directory)
    assert dates(page) == ("2024-01-01", "2024-02-09")
    assert "One point for 1 d" in page.inner_text("#note")
    assert drawn(page)["radiator"]["2024-01-31T00:00:00"] == pytest.approx(-(8 + 4 / 24))
    page.select_option("#hub", "a")
    assert drawn(page).keys() == {"power, to buy", "marginal electricity", "load", "exchange"}
    page.fill("#from", "2024-01-10")
    page.fill("#to", "2024-01-11")
    load_kw = drawn(page)["load"]
    assert (load_kw["2024-01-10T23:00:00"], load_kw["2024-01-11T00:00:00"], len(load_kw) < 60) == (
        -10,
        -11,
        True,
    )
    page.click("[data-move='1']")
    assert dates(page) == ("2024-01-12", "2024-01-13")

    plot = page.locator("#dispatch .nsewdrag").first
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 100, steps=3)
    page.mouse.up()
    assert dates(page) == ("2024-01-13", "2024-01-13")
    assert min(drawn(page, "grid")["lowest bus"]) > "2024-01-13"

    page.locator(".jump[data-hub=b]").click()
    assert (page.input_value("#hub"), dates(page)) == ("b", ("2024-01-31", "2024-01-31"))
    assert drawn(page)["unserved"]["2024-01-31T05:00:00"] == 2


def test_names_stay_text_and_a_phone_needs_no_sideways_scrolling(street, show):
    page = show(street, width=380)
    page.select_option("#hub", index=3)
    plot = page.locator("#dispatch .nsewdrag").nth(1)
    plot.hover(force=True)
    page.wait_for_selector("#dispatch .hoverlayer text")
    for part in (
        "#warnings",
        "#figures",
        "#flows svg",
        "#dispatch figcaption",
        "#dispatch .hoverlayer",
        "#grid svg",
    ):
        assert MARKUP in "".join(page.locator(part).all_text_contents()), part
    assert page.locator("img, a").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_runs_are_compared_with_the_baseline(show, tmp_path):
    short = hub_mosaik.plan(one_hub({"load": demand(1)}, 1, price=1), tmp_path / "short")
    page = show([arbitrage(tmp_path / "smart"), short], baseline=arbitrage(dispatch=False))
    cards = page.locator(".card").all_inner_texts()
    assert "0.80 EUR (66.7 %) less than merit order" in cards[0]
    assert "not comparable" in cards[1]
    totals = {name: list(cost.values())[-1] for name, cost in drawn(page, "compare", "Cost so far").items()}
    assert totals == pytest.approx({"smart": 0.4, "short": 1, "merit order": 1.2})
    assert "battery" in drawn(page)
    page.select_option("#run", "merit order")
    assert "battery" not in drawn(page)
