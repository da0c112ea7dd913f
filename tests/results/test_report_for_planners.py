"""What a grid planner reads in the report: the headline, limits, maps, duration curves and comparisons."""

from html import unescape
from pathlib import Path

import numpy as np
import pandapower
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report_reading import cards, drawn, links_of

import hub_mosaik
from hub_mosaik.results import files
from hub_mosaik.results.report import plots
from hub_mosaik.studies.comparison import median_lines

from support import battery, demand, one_hub, period, replay_in_pandapower

RELEASED = Path(__file__).parents[1] / "released/format-1/results"
BUSES = {"near": 2, "far": 3}


def village(lows=(0.98, 0.98, 0.9, 0.9)):
    """Two buses at medium voltage, and two behind a transformer."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 4, [20, 20, 0.4, 0.4], min_vm_pu=lows, max_vm_pu=1.1)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line(net, 0, 1, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pandapower.create_transformer(net, 1, 2, "0.25 MVA 20/0.4 kV")
    pandapower.create_line(net, 2, 3, 0.05, "NAYY 4x50 SE")
    return net


def scenario(net=None, **sections):
    """`far` would charge its 200 kWh in the cheapest hour, over a cable that carries 98 kW."""
    power = {"carrier": "electricity", "buy_price": [0.1, 0.2, 0.5, 0.5], "sell_price": 0.05, "meter": "hub"}
    pv = {"type": "renewable", "power_kw": [0, 0, 30, 0]}
    devices = {
        "near": {"load": demand(10), "pv": pv},
        "far": {"load": demand([0, 0, 100, 100]), "battery": battery(200, initial_kwh=0)},
    }
    hubs = {hub: {"bus": BUSES[hub], "devices": own} for hub, own in devices.items()}
    grid = {"net": net or village()}
    return {"time": period(4), "supplies": {"power": power}, "hubs": hubs, "grid": grid, **sections}


@pytest.fixture(scope="module")
def aware(tmp_path_factory):
    return hub_mosaik.plan(scenario(), tmp_path_factory.mktemp("runs") / "aware")


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    return hub_mosaik.plan(
        scenario(dispatch={"network": "ignore"}), tmp_path_factory.mktemp("runs") / "blind"
    )


@pytest.fixture(scope="module")
def flows(blind):
    """By step, what `runpp` makes of the blind plan."""
    return [
        {
            "vm_pu": net.res_bus.vm_pu.tolist(),
            "line": net.res_line.loading_percent[1],
            "trafo": net.res_trafo.loading_percent[0],
        }
        for _, net in replay_in_pandapower(village(), blind, BUSES, range(4))
    ]


def test_each_limit_is_drawn_with_its_own_buses(blind, flows):
    figure = hub_mosaik.plot(blind, "grid")
    found = {}
    for trace in figure.data:
        if trace.name == "lowest bus":
            limits = tuple(shape.y0 for shape in figure.layout.shapes if shape.yref == trace.yaxis)
            found[limits] = trace.y[0]
    assert found == pytest.approx({(0.98, 1.1): flows[0]["vm_pu"][1], (0.9, 1.1): flows[0]["vm_pu"][3]})


def test_a_point_for_several_steps_keeps_the_peaks_at_the_slack(blind, monkeypatch):
    monkeypatch.setattr(plots, "MOST_POINTS", 1)
    found = {trace.name: trace.y[0] for trace in hub_mosaik.plot(blind, "grid").data}
    slack_kw = blind.series["grid.slack_kw"]
    assert (found["import"], found["export"]) == (slack_kw.max(), slack_kw.min())
    assert found["export"] == pytest.approx(-20, abs=1)


def test_many_different_limits_give_way_to_the_margin(flows):
    net = village(lows=(0.8, 0.999, 0.95, 0.85))
    pandapower.create_line(net, 2, pandapower.create_bus(net, 0.4, min_vm_pu=0.7), 0.01, "NAYY 4x50 SE")
    figure = hub_mosaik.plot(hub_mosaik.plan(scenario(net, dispatch={"network": "ignore"})), "grid")
    (margin,) = (trace for trace in figure.data if trace.name == "least margin")
    expected = [min(np.subtract(flow["vm_pu"], (0.8, 0.999, 0.95, 0.85))) for flow in flows]
    assert list(margin.y[:4]) == pytest.approx(expected, abs=1e-5)
    assert {shape.y0 for shape in figure.layout.shapes} == {100, 0}


def test_the_map_has_the_transformer_and_each_bus_margin_to_its_own_limit(blind, flows):
    figure, vm_pu = hub_mosaik.plot(blind, "grid_diagram"), np.array([flow["vm_pu"] for flow in flows])
    margins = np.minimum(vm_pu.min(axis=0) - village().bus.min_vm_pu, 1.1 - vm_pu.max(axis=0))
    assert list(figure.data[-1].marker.color) == pytest.approx(margins.tolist(), abs=1e-6)
    assert [shape.type for shape in figure.layout.shapes] == ["circle", "circle"]
    assert [note.text for note in figure.layout.annotations] == [
        f"bus 1: {margins[1]:.4f} pu from its limit",
        f"transformer 0: {flows[0]['trafo']:.1f} %",
        f"line 1: {flows[0]['line']:.1f} %",
    ]


@settings(max_examples=15)
@given(st.integers(1, 3000), st.sampled_from([5.0, 5000.0]))
def test_a_duration_curve_has_each_value_at_the_hours_that_pass_it(aware, steps, most_kw):
    import_kw = np.random.default_rng(steps).uniform(most_kw / 2, most_kw, steps)
    series = aware.series[["grid.slack_kw"]].iloc[[0] * steps].assign(**{"grid.slack_kw": import_kw})
    summary = aware.summary | {"steps_recorded": steps, "time": aware.summary["time"] | {"step_s": 900}}
    figure = hub_mosaik.plot(files.Results(summary, series, None, aware._system), "duration")
    (curve,) = figure.data
    values_kw = curve.y
    assert figure.layout.annotations[-1].text == "<b>Import of electricity</b> kW"
    assert [(import_kw > kw + 1e-6).sum() / 4 for kw in values_kw[:-1]] == pytest.approx(
        curve.x[:-1], abs=0.26
    )
    assert (values_kw[0], values_kw[-1], curve.x[-1]) == pytest.approx(
        (max(import_kw), min(import_kw), steps / 4)
    )


def test_large_powers_read_in_mw_on_the_page_alone_and_the_sankey_has_numbers(show):
    pump = {"type": "heat_pump", "cop": 4, "max_heat_kw": 9000}
    results = hub_mosaik.plan(one_hub({"town": demand(2400, "heat"), "pump": pump}, 1, price=0.1))
    page = show(results)
    assert min(drawn(page, "dispatch", "Heat MW")["town"].values()) == pytest.approx(-2.4)
    assert drawn(page, "duration", "Import of electricity kW")
    figure = hub_mosaik.plot(results, "dispatch")
    assert "<b>Heat</b> kW" in {note.text for note in figure.layout.annotations}
    assert {trace.name: trace.y[0] for trace in figure.data}["town"] == pytest.approx(-2400)
    labels = hub_mosaik.plot(results, "flows").data[0].node.label
    assert {"pump<br>600.0 kWh → 2.40 MWh", "<b>heat</b><br>2.40 MWh", "power bought<br>600.0 kWh"} <= set(
        labels
    )


@pytest.mark.parametrize(
    ("hub", "names"), [(None, ("power bought", "power sold")), ("near", ("exchange", "fed back"))]
)
def test_bought_and_sold_differ_in_colour(blind, hub, names):
    colours = {trace.name: trace.line.color for trace in hub_mosaik.plot(blind, "dispatch", hub).data}
    assert len({colours[name] for name in names}) == 2
    assert 20 in links_of(hub_mosaik.plot(blind, "flows", hub)).values()


def test_the_headline_says_that_a_limit_binds(aware, show):
    page = show(aware, width=380)
    verdict, loading, *rest = cards(page)
    assert verdict.startswith("Network limits reached")
    assert loading.startswith(
        ("Peak loading 100.0 % limit 100 % line 1, ", "Peak loading 99.9 % limit 100 % line 1, ")
    )
    for expected in (
        "Binding limits 2 steps line 1 in 2 steps",
        "Curtailed 0.00 kWh 0.0 % of the 30.0 kWh available",
        "Self-consumption 33.3 % of the 30.0 kWh made",
    ):
        assert expected in rest
    assert [text.split()[:2] for text in rest[:3]] == [
        ["Lowest", "voltage"],
        ["Highest", "voltage"],
        ["Peak", "import"],
    ]
    assert "no room left" in page.inner_text("#warnings")
    page.click("#warnings summary")
    assert "Upper loading limit, line 1: 2 steps, from 2024-01-01 00:00" in page.inner_text("#warnings")
    assert "transformer 0" in page.locator("#grid figure").first.inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_comparison_leads_with_violations_and_overlays_the_runs(aware, blind, flows, show):
    page = show([aware, blind])
    peak = max(flow["line"] for flow in flows)
    assert cards(page)[1].startswith(f"blind limits broken loading in 1 of 4 steps Peak loading {peak:.1f} %")
    assert page.locator("#figures th[scope=row]").first.inner_text() == "Network limits"
    assert page.locator("td.bad").all_inner_texts() == ["broken", "1 step", f"{peak:.1f} %"]

    loading = drawn(page, "compare", "Highest line loading")
    assert max(loading["aware"].values()) == pytest.approx(100, abs=0.2)
    assert loading["blind"]["2024-01-01T00:00:00"] == pytest.approx(peak, abs=0.01)
    voltage = drawn(page, "compare", "Lowest voltage, where the limit is 0.9 pu")
    assert (voltage.keys(), min(voltage["blind"].values())) == (
        {"aware", "blind"},
        pytest.approx(flows[0]["vm_pu"][3], abs=1e-5),
    )
    curve = drawn(page, "duration", "Highest transformer loading")["blind"]
    assert [curve[hours] for hours in range(4)] == pytest.approx(
        sorted((flow["trafo"] for flow in flows), reverse=True), abs=1e-3
    )

    # 200 kWh at 0.1; and 10 kWh at each of 0.1, 0.2 and 0.5, less 20 kWh sold at 0.05.
    assert drawn(page, "households")["blind"] == pytest.approx({"far": 20, "near": 7})
    page.click("#households summary")
    assert page.locator("#households tr").last.inner_text().split() == ["near", "7.00", "7.00", "load,", "pv"]
    page.locator("#duration figure").first.get_by_role("button", name="aware").click()
    assert drawn(page, "duration", "Highest line loading").keys() == {"blind"}


def test_the_operators_rule_shows_what_it_took(show):
    results = hub_mosaik.run(scenario(dispatch={"network": "ignore"}, operator={"dim_to_kw": 4}))
    dimmed_kw = results.series["grid.dimmed_kw"]
    assert results.summary["headline"]["dimmed_kwh"] == pytest.approx(dimmed_kw.sum())
    page = show(results)
    assert f"Dimmed {dimmed_kw.sum():.1f} kWh load that the operator held back" in cards(page)
    held = drawn(page, "grid", "Held back")
    assert (held.keys(), max(held["loads dimmed"].values())) == (
        {"loads dimmed"},
        pytest.approx(dimmed_kw.max(), abs=0.02),
    )
    assert dimmed_kw.max() > 100


def test_results_of_the_release_get_a_headline_and_compare(aware, show):
    """3 kW of heat at 90 % through 100 kW/bar, and 2 kW of load beside 2 of charging."""
    page = show([RELEASED, aware])
    rows = [" ".join(text.split()) for text in page.locator("#figures tr").all_inner_texts()]
    assert f"Lowest gas pressure {(1.06**2 - (3 / 0.9 / 100) ** 2) ** 0.5:.4f} bar –" in rows
    assert any(row.startswith("Peak import 4.00 kW") for row in rows)
    assert list(drawn(page, "duration", "Import")["results"].values())[:3] == [4, 4, 0]


def test_compare_shows_the_overload_before_the_cost(flows, tmp_path, browser):
    table = hub_mosaik.compare(scenario(), variants=[{"dispatch.network": "ignore"}], out=tmp_path)
    head, _, ignoring = median_lines(table)
    assert table["broken"].tolist() == ["", "loading"]
    assert head[1:3] == ["Limits broken", "Peak loading"]
    assert ignoring[1:3] == ["loading", f"{flows[0]['line']:.1f} %"]
    with browser.new_page() as page:
        page.goto((tmp_path / "comparison.html").as_uri())
        assert page.inner_text("td.bad") == "loading"
        page.click("a", timeout=120_000)
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        peaks = {name: max(line.values()) for name, line in drawn(page, "compare", "line loading").items()}
    expected = {"exact": 100, 'exact dispatch.network="ignore"': flows[0]["line"]}
    assert {unescape(name): peak for name, peak in peaks.items()} == pytest.approx(expected, abs=0.2)


def test_compare_leaves_no_gaps_in_the_row_of_a_run_without_a_grid():
    """Programs drop the failed runs by their gaps."""
    assert len(hub_mosaik.compare(one_hub({"load": demand(1)}, 1, price=1)).dropna()) == 1
