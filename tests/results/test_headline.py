"""The summary's figures for planners, against hand calculations and pandapower."""

import itertools

import pandapower
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hub_mosaik
from hub_mosaik.results import recorder
from hub_mosaik.results.headline_text import summary_lines
from hub_mosaik.results.text import against

from support import battery, column, demand, one_hub, period, replay_in_pandapower, total


def pv(power_kw, **keys):
    return {"type": "renewable", "power_kw": power_kw, **keys}


def village():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, [20, 0.4, 0.4])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pandapower.create_line(net, 1, 2, 0.05, "NAYY 4x50 SE")
    return net


def test_extremes_are_those_of_runpp_wherever_the_parts_end(monkeypatch):
    monkeypatch.setattr(recorder, "_PART_STEPS", 2)
    devices = {"load": demand([10, 20, 120, 0, 30]), "pv": pv([0, 0, 0, 50, 0])}
    scenario = one_hub(devices, 5, hub={"bus": 2}, grid={"net": village()})
    scenario["supplies"] = {"power": {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1}}
    scenario["time"]["timezone"] = "Asia/Tokyo"
    results = hub_mosaik.run(scenario, dispatch=False)
    flows = replay_in_pandapower(village(), results, {"home": 2}, [2, 3])
    _, net = next(flows)
    expected = {
        "max_loading_percent": net.res_line.loading_percent[0],
        "max_line_loading_percent": net.res_line.loading_percent[0],
        "max_trafo_loading_percent": net.res_trafo.loading_percent[0],
        "min_vm_pu": net.res_bus.vm_pu[2],
        "peak_import_kw": 1000 * net.res_ext_grid.p_mw[0],
    }
    _, net = next(flows)
    expected |= {"max_vm_pu": net.res_bus.vm_pu[2], "peak_export_kw": -1000 * net.res_ext_grid.p_mw[0]}
    expected |= {"renewable_kwh": 50, "curtailed_kwh": 0, "self_consumption": 0}
    assert results.summary["headline"] == pytest.approx(expected, rel=1e-5, abs=1e-9)
    at = results.summary["headline_at"]
    assert at["max_loading_percent"] == {
        "place": "grid.line.0",
        "time": "2024-01-01T02:00+09:00",
        "limit": "broken",
    }
    assert at["max_vm_pu"] == {"place": "grid.bus.2", "time": "2024-01-01T03:00+09:00", "limit": "kept"}
    first, _, _, second, *_ = (" ".join(line.split()) for line in summary_lines(results.summary))
    assert first == "Network limits broken loading in 1 of 5 steps"
    assert second == f"Peak loading {expected['max_loading_percent']:.1f} % line 0, 2024-01-01 02:00"


@pytest.mark.parametrize(
    ("room_percent", "verdict"), [(0.2, "reached line 0 stood at its limit in 1 step"), (1, "kept")]
)
def test_a_limit_can_be_reached_with_no_dispatcher(room_percent, verdict):
    net = village()
    pandapower.create_load(net, 2, 0.05)
    pandapower.runpp(net, numba=False)
    limits = {"max_loading_percent": float(net.res_line.loading_percent[0]) + room_percent}
    scenario = one_hub(
        {"load": demand(50)}, 1, price=1, hub={"bus": 2}, grid={"net": village(), "limits": limits}
    )
    first = summary_lines(hub_mosaik.run(scenario, dispatch=False).summary)[0]
    assert " ".join(first.split()) == f"Network limits {verdict}"


def test_each_bus_reaches_its_own_limit_and_a_slack_none():
    net = village()
    pandapower.create_load(net, 2, 0.05)
    pandapower.runpp(net, numba=False)
    limited = village()
    limited.bus["min_vm_pu"], limited.bus["max_vm_pu"] = [1, net.res_bus.vm_pu[1] - 2e-4, 0.9], [1, 1.1, 1.1]
    scenario = one_hub({"load": demand([50, 5, 50])}, 3, price=1, hub={"bus": 2}, grid={"net": limited})
    summary = hub_mosaik.run(scenario, dispatch=False).summary
    assert summary["limits_reached"] == [{"place": "grid.bus.1", "steps": 2}]
    assert [summary["headline_at"][key]["limit"] for key in ("min_vm_pu", "max_vm_pu")] == ["kept", "kept"]
    assert summary_lines(summary)[0].endswith("reached  bus 1 stood at its limit in 2 steps")


def test_extremes_say_that_they_leave_out_a_diverged_step():
    scenario = one_hub({"load": demand([1, 9000])}, 2, price=1, hub={"bus": 2}, grid={"net": village()})
    summary = hub_mosaik.run(scenario, dispatch=False).summary
    assert summary["headline"]["peak_import_kw"] < 2
    assert summary_lines(summary)[0].endswith("1 of 2 steps; the extremes leave out steps with no solution")


def test_a_resumed_run_has_the_headline_of_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_PART_STEPS", 2)
    devices = {"load": demand([10, 0, 60, 0, 5]), "pv": pv([0, 200, 0, 150, 0])}
    scenario = one_hub(devices, 5, hub={"bus": 2}, grid={"net": village()})
    scenario["supplies"] = {"power": {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1}}
    whole, add = hub_mosaik.run(scenario).summary, recorder.Recorder.add

    def interrupted(self, *arguments):
        add(self, *arguments)
        if next(steps) == 3:
            raise KeyboardInterrupt

    steps = itertools.count(1)
    monkeypatch.setattr(recorder.Recorder, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hub_mosaik.run(scenario, tmp_path)
    resumed = hub_mosaik.run(scenario, tmp_path, resume=True).summary
    assert resumed["headline"] == pytest.approx(whole["headline"], rel=1e-3)
    assert resumed["limits_reached"] == [{"place": "grid.line.0", "steps": 2}]
    assert resumed["binding_steps"] == 2


def test_a_limit_that_binds_is_not_called_kept():
    devices = {"load": demand([0, 0, 150]), "battery": battery(200, initial_kwh=0)}
    scenario = one_hub(devices, 3, price=[0.1, 0.2, 0.5], hub={"bus": 2}, grid={"net": village()})
    aware, blind = hub_mosaik.run(scenario).summary, hub_mosaik.run(scenario, dispatch=False).summary
    assert aware["binding_steps"] == 1
    assert aware["headline"]["max_loading_percent"] == pytest.approx(100, abs=0.5)
    text = " ".join(" ".join(summary_lines(aware)).split())
    assert text.startswith("Network limits reached")
    assert "Binding limits 1 step line 0 in 1" in text
    assert "than base; network limits are broken in base" in against(aware, blind, "base")


@pytest.mark.parametrize("curtailment_cost", [0, 0.01])
@pytest.mark.parametrize(("meter", "curtailed_kwh", "fed_kwh"), [("hub", 2.5, 1.5), ("community", 1.5, 1.5)])
def test_curtailment_and_self_consumption_follow_the_meters(meter, curtailed_kwh, fed_kwh, curtailment_cost):
    """For half an hour 10 kW meet 2 kW at home and 2 next door, and 3 may be sold. Then all of 1 is used."""
    power = {"carrier": "electricity", "buy_price": 0.3, "sell_price": 0.1, "max_sell_kw": 3, "meter": meter}
    roof = pv([10, 1], curtailment_cost=curtailment_cost)
    hubs = {"a": {"devices": {"load": demand(2), "pv": roof}}, "b": {"devices": {"load": demand(2)}}}
    results = hub_mosaik.run({"time": period(2, 30), "supplies": {"power": power}, "hubs": hubs})
    assert [curtailed_kwh, 0] == column(results, "a.pv.curtailed_kwh")
    made_kwh = 5.5 - curtailed_kwh
    assert results.summary["headline"] == pytest.approx(
        {
            "peak_import_kw": 3,
            "peak_export_kw": 1 if meter == "hub" else 3,
            "renewable_kwh": made_kwh,
            "curtailed_kwh": curtailed_kwh,
            "self_consumption": 1 - fed_kwh / made_kwh,
        }
    )


@settings(max_examples=8)
@given(st.lists(st.tuples(st.floats(0, 9), st.floats(0, 9)), min_size=2, max_size=4))
def test_each_hub_with_a_meter_pays_what_it_would_alone(pairs):
    power = {"carrier": "electricity", "buy_price": [0.3, 0.2], "sell_price": 0.1, "meter": "hub"}
    power |= {"peak_price_per_kw": 2, "fixed_charge": 744}
    hubs = {
        f"h{n}": {"devices": {"load": demand([kw, 1]), "pv": pv([0, sun])}}
        for n, (kw, sun) in enumerate(pairs)
    }
    results = hub_mosaik.run({"time": period(2), "supplies": {"power": power}, "hubs": hubs}, dispatch=False)
    bills = [0.3 * kw + (0.2 if sun < 1 else 0.1) * (1 - sun) + 2 * max(kw, 1 - sun) + 2 for kw, sun in pairs]
    assert [results.series[f"supply.power.{hub}.cost"].sum() for hub in hubs] == pytest.approx(
        bills, abs=1e-5
    )
    assert total(results) == pytest.approx(sum(bills), abs=1e-5)
