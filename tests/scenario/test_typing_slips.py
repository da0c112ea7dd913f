"""A slip in typing a scenario is named in the user's terms."""

import pytest

import hub_mosaik

SCENARIO = """version: 1
time: {start: 2024-01-01, end: 2024-01-02, step: 1h}
supplies:
  power: {carrier: electricity, buy_price: 1}
hubs:
  home:
    devices:
      pump: {type: heat_pump, cop: 3.5, max_heat_kw: 9}
      tank:
        type: storage
        carrier: heat
        capacity_kwh: 10
"""


def load(folder, text):
    (folder / "a.yaml").write_text(text, encoding="utf-8")
    return hub_mosaik.load_scenario(folder / "a.yaml")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("3.5", '"3.5"', "cop: '3.5' is text, not a number; write it without quotes$"),
        ("3.5", '"3"', "cop: '3' is text, not a number; write it without quotes$"),
        ("3.5", "3,5", "write a point for the comma"),
        ("3.5", "350%", "write a share"),
        ("kwh: 10", "kwh: 10,5", "write it with a decimal point"),
        ("kwh: 10", "kwh: 10 kWh", "write it without a unit"),
        ("  power", "\tpower", "a.yaml:4: this line has a tab"),
        ("type: storage", "type:\tstorage", "a.yaml:10: this line has a tab"),
        ("  power", "\xa0\xa0power", "a.yaml:4: this line has a no-break space"),
        ("carrier: heat", "carrier:\xa0heat", "a.yaml:11: this line has a no-break space"),
        ("cop: 3.5", "cop:\xa03.5", "a.yaml:8: this line has a no-break space"),
        ("type: storage", "type: xyz", "choose from (?=.* pv,)(?=.* storage,)"),
        ("capacity_kwh", "max_kwh", r"max_kwh: unknown key; did you mean 'capacity_kwh'\?$"),
    ],
)
def test_slips(tmp_path, right, wrong, message):
    with pytest.raises(hub_mosaik.ScenarioError, match=message):
        load(tmp_path, SCENARIO.replace(right, wrong))


def test_odd_spaces_do_no_harm_in_comments(tmp_path):
    load(tmp_path, SCENARIO + "# note:\xa0\tthis\n")
