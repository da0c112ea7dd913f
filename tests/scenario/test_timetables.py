"""Sessions as they are listed, read from a file and drawn from a habit."""

import json
from datetime import UTC, datetime

import pytest

import hub_mosaik
from hub_mosaik.scenario.export import to_data
from hub_mosaik.scenario.loading import load_case

from support import one_hub, problems, total

START_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
HABIT = {"arrive": "18:00", "leave": "07:00", "energy_kwh": 10}


def garage(sessions, steps=48, **sections):
    car = {"type": "ev", "capacity_kwh": 60, "max_charge_kw": 10, "sessions": sessions}
    return one_hub({"car": car}, steps, price=1, **sections)


def spans(scenario, key="home.car"):
    """In hours from the start of 2024."""
    found = load_case(scenario).timetables.actual[key].spans
    return [((start - START_S) / 3600, (end - START_S) / 3600, kwh) for start, end, kwh in found]


def from_text(folder, text, **keys):
    (folder / "sessions.csv").write_text(text, encoding="utf-8")
    return garage({"file": str(folder / "sessions.csv"), **keys})


def session(arrive, leave, energy_kwh=5):
    return {"arrive": f"2024-01-01 {arrive}", "leave": f"2024-01-01 {leave}", "energy_kwh": energy_kwh}


@pytest.mark.parametrize(
    ("sessions", "message"),
    [
        ([session("10:00", "09:00")], "sessions.0: `leave` (2024-01-01 09:00:00) is not after `arrive`"),
        ([session("09:00", "12:00"), session("08:00", "10:00")], "sessions.0: it begins before the one from"),
        ([session("08:00", "10:00", 61)], "sessions.0: its 61 kWh are above capacity_kwh (60)"),
        ([session("08:00", "10:00", -1)], "sessions.0.energy_kwh: must be greater than or equal to 0"),
        ({"weekli": []}, "did you mean 'weekly'"),
        ({"weekly": [HABIT | {"arrive": 1080}]}, "weekly.0.arrive: 1080 is no time of day"),
        ({"weekly": [HABIT | {"spread": "7h"}]}, "could leave before it arrives"),
        (
            {"weekly": [HABIT | {"days": "sun"}, HABIT | {"days": "mon", "arrive": "06:00"}]},
            "on mon it begins",
        ),
        ({"file": "absent.csv"}, "absent.csv"),
    ],
)
def test_mistakes_are_named(sessions, message):
    (line,) = problems(garage(sessions))
    assert message in line


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("arrival,departure,energy_kwh\n2024-01-01 18:00,2024-01-02 07:30,12.5\n", {}),
        (
            "Von;Bis;kWh\n01.01.2024 18:00;02.01.2024 07:30;12,5\n",
            {"arrive": "Von", "leave": 2, "energy_kwh": "kWh"},
        ),
        ("arrive,leave,energy_kwh\n1/1/2024 6:00 PM,1/2/2024 7:30 AM,12.5\n", {"date_order": "mdy"}),
        (
            "arrive,leave,Wh\n2024-01-01T19:00+01:00,2024-01-02T07:30Z,12500\n",
            {"energy_kwh": "Wh", "scale": 0.001},
        ),
        ("arrive,leave,energy_kwh\n2024-01-01 19:00,2024-01-02 08:30,12.5\n", {"timezone": "Europe/Oslo"}),
        ("arrive (JST),leave (JST),energy_kwh\n2024-01-02 03:00,2024-01-02 16:30,12.5\n", {}),
    ],
)
def test_files_in_several_spellings(tmp_path, text, keys):
    assert spans(from_text(tmp_path, text, **keys)) == [(18, 31.5, 12.5)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "1/1/2024 18:00,1/2/2024 07:30,1",
            "sessions.csv:2: '1/2/2024 07:30' may have its day or its month first",
        ),
        ("2024-01-01 18:00,soon,1", "sessions.csv:2: 'soon' is not a time"),
        ("2024-01-01 18:00,2024-01-01 19:00,-1", "sessions.csv:2: '-1' is no energy"),
        ("2024-01-01 18:00,2024-01-01 19:00,900 Wh", "set the `scale`"),
        ("2024-01-01,2024-01-02,1", "needs a year and a time of day"),
    ],
)
def test_files_that_cannot_be_trusted(tmp_path, row, message):
    assert message in problems(from_text(tmp_path, f"arrive,leave,energy_kwh\n{row}\n"))[0]


def test_odd_sessions_in_a_file_are_told_and_their_energy_is_accounted_for(tmp_path):
    rows = [
        "01:00,03:00,5",
        "01:00,03:00,5",
        "01:30,02:00,2",
        "02:00,04:00,15",
        "06:00,05:00,1",
        "08:00,18:00,70",
    ]
    lines = [f"2024-01-01 {row.replace(',', ',2024-01-01 ', 1)}" for row in rows] + ["2024-01-01 20:00,,3"]
    scenario = from_text(tmp_path, "\n".join(["arrive,leave,energy_kwh", *lines]))
    assert spans(scenario) == [(1, 3, 5), (3, 3, 2), (3, 4, 15), (8, 18, 60)]
    with pytest.warns(UserWarning, match="of the period's sessions") as caught:
        results = hub_mosaik.run(scenario)
    assert sorted(str(w.message).split("sessions.csv:")[1][0] for w in caught) == list("34678")
    assert (total(results), results.summary["unserved_kwh"]) == pytest.approx((75, 7))


def test_a_sweep_takes_the_file_along(tmp_path):
    scenario = from_text(tmp_path, "arrive,leave,energy_kwh\n2024-01-01 18:00,2024-01-01 20:00,12\n")
    table = hub_mosaik.sweep(
        scenario, {"hubs.home.devices.car.max_charge_kw": [2, 10]}, mode="plan", workers=0
    )
    assert table["unserved_kwh"].tolist() == pytest.approx([8, 0])


def test_a_habit_keeps_to_the_local_clock_across_a_change():
    scenario = garage({"weekly": [HABIT | {"days": ["sat"]}]})
    scenario["time"] = {"start": "2024-03-25", "end": "2024-04-02", "step": "1h", "timezone": "Europe/Oslo"}
    assert spans(scenario) == [(89 * 24 + 17, 90 * 24 + 5, 10)]


def test_a_habit_is_drawn_by_seed_hub_and_date():
    sessions = {"weekly": [HABIT | {"spread": "2h", "spread_kwh": 4, "probability": 0.5}]}
    scenario = garage(sessions, 24 * 400)
    scenario["hubs"]["next"] = scenario["hubs"]["home"]
    found = spans(scenario)[1:-1]
    assert 170 < len(found) < 230
    assert all(16 <= start % 24 <= 20 and 5 <= end % 24 <= 9 and 6 <= kwh <= 14 for start, end, kwh in found)
    assert sum(kwh for *_, kwh in found) / len(found) == pytest.approx(10, abs=0.5)
    assert not set(found) & {*spans(scenario, "next.car"), *spans(scenario | {"seed": 1})}
    scenario["time"]["start"] = "2024-06-01"
    assert set(spans(scenario)[1:-1]) < set(found)


@pytest.mark.parametrize("sessions", [[session("08:00", "10:00")], {"weekly": [HABIT | {"spread": "1h"}]}])
def test_sessions_reach_another_process_unchanged(sessions):
    assert spans(json.loads(json.dumps(to_data(load_case(garage(sessions)))))) == spans(garage(sessions))
