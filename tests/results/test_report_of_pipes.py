"""Heat networks and line pack in the summary and the report."""

import math

import pytest
from heat_cases import pipe, town
from report_reading import cards, drawn, links_of

import hub_mosaik
from hub_mosaik.results.headline_text import summary_lines

from support import demand, gas, one_hub


def test_a_steady_heat_network_has_the_losses_and_temperatures_of_a_hand_calculation(show):
    results = hub_mosaik.run(
        town(12, pump_hub="works", nodes={"street": {"min_supply_c": 60}}), dispatch=False
    )
    arriving_c = 70.0
    for _ in range(20):  # the flow follows from what arrives, and that from the flow
        kept = math.exp(-0.3 * 2000 / (500e3 / (arriving_c - 40)))
        arriving_c = 10 + 60 * kept
    loss_kw = 500 / (arriving_c - 40) * (60 + 30) * (1 - kept)
    headline = results.summary["headline"]
    assert headline["min_supply_c"] == pytest.approx(arriving_c, abs=0.05)
    assert headline["heat_loss_kwh"] == pytest.approx(12 * loss_kw, rel=0.01)
    assert headline["pump_kwh"] == pytest.approx(results.series["supply.electricity.bought_kw"].sum())

    links = links_of(hub_mosaik.plot(results, "flows"))
    assert links["heat", "network losses"] == pytest.approx(12 * loss_kw, rel=0.01)
    assert links["electricity", "network_pump"] == pytest.approx(headline["pump_kwh"])
    into, out_of = (sum(kwh for ends, kwh in links.items() if ends[side] == "heat") for side in (1, 0))
    assert into == pytest.approx(out_of)

    page = show(results)
    assert cards(page)[1].startswith(f"Lowest supply {arriving_c:.1f} °C limit 60 °C heat node street")
    assert f"heat node street: {arriving_c - 60:.1f} K from its limit" in page.inner_text("#heat_network")
    last = "2024-01-01T11:00:00"
    assert drawn(page, "heat_network", "Return")["plant"][last] == pytest.approx(10 + 30 * kept, abs=0.05)
    assert drawn(page, "heat_network", "Losses")["lost to the ground"][last] == pytest.approx(
        loss_kw, rel=0.01
    )


def test_water_that_cools_at_an_idle_node_breaks_nothing():
    house = {"rooms": demand([500] * 2 + [0] * 20, "heat")}
    results = hub_mosaik.run(town(22, house=house, nodes={"street": {"min_supply_c": 60}}), dispatch=False)
    street_c = results.series["heat_network.node.street.supply_c"]
    assert street_c.min() < 60 < results.summary["headline"]["min_supply_c"] == street_c[:2].min()
    (margin_k,) = hub_mosaik.plot(results, "heat_network_diagram").data[-1].marker.color
    assert margin_k == pytest.approx(street_c[:2].min() - 60)


def test_heat_that_arrives_too_cold_is_shown_with_its_cause(show):
    results = hub_mosaik.run(town(6, nodes={"street": {"min_supply_c": 69.5}}), dispatch=False)
    lacking_kwh = 6 * 500 - results.series["house.exchange.heat_kw"].sum()
    assert results.summary["headline"]["heat_unserved_kwh"] == pytest.approx(lacking_kwh)
    assert results.summary["violations"]["temperature_steps"] > 0
    found = cards(show(results))
    assert found[0].startswith("Network limits broken temperature in")
    assert any(card.startswith("Unserved heat") and "too cold at 'street'" in card for card in found)


@pytest.mark.parametrize(("share", "verdict"), [(0.99, "reached heat pipe main stood"), (0.97, "kept")])
def test_a_pipe_at_its_flow_limit_has_reached_it(share, verdict):
    """With no loss, 500 kW at a spread of 30 K. The pipe is named against the flow."""
    main = pipe("street", "plant", 100, 0.1, 0, max_kg_per_s=500 / 30 / 4.181 / share)
    first = summary_lines(hub_mosaik.run(town(2, pipes={"main": main}), dispatch=False).summary)[0]
    assert " ".join(first.split()).startswith(f"Network limits {verdict}")


def test_line_pack_swings_by_what_goes_in_less_what_comes_out(show):
    pipes = {"main": {"from": "s", "to": "t", "length_m": 50_000, "diameter_m": 0.3}}
    network = {"nodes": {"s": {"pressure_bar": 50}, "t": {"min_pressure_bar": 40}}, "pipes": pipes}
    devices = {"town": demand([50e3, 250e3, 250e3], "gas")}
    scenario = one_hub(devices, 3, hub={"gas_node": "t"}, gas=network, supplies=gas(0.05))
    results = hub_mosaik.run(scenario, dispatch=False)
    drawn_kwh = 500e3 - results.series["gas.pipe.main.inflow_kw"][1:].sum()
    page = show(results)
    assert any(card.startswith(f"Line pack swing {drawn_kwh / 1000:.2f} MWh") for card in cards(page))
    first_gwh, _, last_gwh = drawn(page, "gas", "Line pack GWh")["all pipes"].values()
    assert 1e6 * (first_gwh - last_gwh) == pytest.approx(drawn_kwh, rel=1e-3)
