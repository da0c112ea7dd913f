import pytest

import hub_mosaik

from support import period, read_series

CLEAN = "time,kw\n2024-01-01 00:00,1.5\n2024-01-01 01:00,2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, time=None, **keys):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(
            {"file": str(tmp_path / "a.csv"), "column": "kw", **keys}, time or period(2)
        ).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace("kw", " KW "),
        "kw,time\n2,2024-01-01T02:00+01:00\n1.5,2024-01-01T00:00Z\n",
        "hour,kw\n1,1.5\n2,2\n",
    ],
)
def test_forms_of_the_same_file(read, content):
    assert read(content) == [1.5, 2]


def test_scale_offset_and_the_series_own_timezone(read):
    assert read(CLEAN, period(1), scale=2, offset=1, timezone="Europe/Berlin") == [5]


def test_the_doubled_autumn_hour_in_local_time(read):
    rows = "".join(f"2024-10-27 0{hour}:00,{value}\n" for value, hour in enumerate([1, 2, 2, 3]))
    time = {"start": "2024-10-27 01:00", "end": "2024-10-27 04:00", "step": "1h", "timezone": "Europe/Berlin"}
    assert read("time,kw\n" + rows, time) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace(",2\n", ",n/a\n"), "a.csv:3: 'n/a' is no number"),
        (CLEAN.replace("1.5", "1,5"), "a.csv:2 has 3 fields"),
        (CLEAN.replace("kw", "kwh"), "no column 'kw'; did you mean 'kwh'"),
        (CLEAN.replace("2024-01-01", "01/02/2024"), "is not a time"),
        ("kw\n1\n\n2\n", "a.csv:3: '' is no number"),
        ("kw\n1\n", "1 rows, but the run has 2 steps"),
        (b"\x89PNG\x00\x00", "not a text file"),
    ],
)
def test_what_is_not_certain_is_refused(read, content, expected):
    with pytest.raises(hub_mosaik.ScenarioError, match=expected):
        read(content)
