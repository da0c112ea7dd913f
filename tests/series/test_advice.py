"""A message suggests only keys with which the file can be read."""

import re

import pytest
import yaml

from hub_mosaik import ScenarioError

DAY = "2024-01-13", "2024-01-13 02:00"
SPRING = "2024-03-31", "2024-03-31 04:00", "Europe/Berlin"


def hours(day, *rows, header="time;kw"):
    return "\n".join([header, *(f"{day} {row}" for row in rows)])


def advised(message):
    """The keys of a message, each with the first of its choices."""
    keys = {key: yaml.safe_load(value) for key, value in re.findall(r"`(\w+): ([^`]+)`", message)}
    keys |= dict(re.findall(r"`(\w+)`(?: to|, such as) ([\w/+-]+)", message))
    return keys | ({"fill": "hold"} if "`fill`" in message else {})


@pytest.mark.parametrize(
    ("content", "run", "keys", "expected"),
    [
        (hours("2024-03-31", "01:00;1", "02:00;2", "04:00;3"), SPRING, {"labels": "end"}, [1, 2, 3]),
        (
            hours("2024-03-31", *(f"0{h}:00;{h}" for h in range(4))),
            SPRING,
            {"timezone": "Etc/GMT-1"},
            [0, 1, 2],
        ),
        (
            hours("2024-10-27", "01:00;1", "02:00;2", "03:00;3", "03:00;3"),
            ("2024-10-27", "2024-10-27 03:00", "Europe/Berlin"),
            {"labels": "end"},
            [1, 2, 3, 3],
        ),
        (hours("13.01.2024", "00:00;1", "01:00;-"), DAY, {"fill": "hold"}, [1, 1]),
        (hours("13.01.2020", "00:00;1", "01:00;2"), DAY, {"typical_year": True}, [1, 2]),
        (
            hours("13.01.2020", "00:00;1.234", "01:00;2"),
            DAY,
            {"decimal": "point", "typical_year": True},
            [1.234, 2],
        ),
        (
            hours(
                "13.01.2024",
                *(f"0{h}:00;{n};{k};{h}.5" for h in (0, 1) for n in "AB" for k in "xy"),
                header="time;node;part;kw",
            ).replace("B;y;0.5", "B;y;7.5"),
            DAY,
            {"where": {"node": "A", "part": "x"}},
            [0.5, 1.5],
        ),
        (
            hours(
                "13.01.2024",
                "00:00;In night;1",
                "00:00;Out night;0",
                "01:00;In day;2",
                "01:00;Out day;0",
                header="time;register;kw",
            ),
            DAY,
            {"where": {"register": ["In night", "In day"]}},
            [1, 2],
        ),
    ],
)
def test_advice_is_followed(load, content, run, keys, expected):
    with pytest.raises(ScenarioError) as refusal:
        load(content, *run)
    assert advised(str(refusal.value)) == keys
    assert load(content, *run, **keys).values == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (hours("13.01.2024", "00:00;1", "00:00;2", "01:00;3"), "is given twice"),
        (hours("13.01.2024", "00:00;1.234", "00:00;2"), "decimals or thousands; beyond that, .* given twice"),
        ("time;kw\n00:00;1\n", "times of day but no dates"),
    ],
)
def test_no_key_is_suggested_where_none_helps(load, content, cause):
    with pytest.raises(ScenarioError, match=cause) as refusal:
        load(content, *DAY)
    assert not advised(str(refusal.value))


@pytest.mark.parametrize(
    ("values", "keys", "expected"),
    [
        (range(100, 108), {"cumulative": True, "fill": "hold"}, [1] * 8),
        ([3, -999, 1, 1, 1, 1, 1, 1], {"missing": -999, "fill": "hold"}, [3, 3, *[1] * 6]),
    ],
)
def test_a_warning_names_all_the_keys_that_it_takes(load, values, keys, expected):
    content = hours("2024-01-13", *(f"0{hour}:00;{value}" for hour, value in enumerate(values)))
    run = "2024-01-13", "2024-01-13 08:00"
    assert advised(load(content, *run, offset=1000).warnings) == keys
    assert load(content, *run, **keys).values == expected
