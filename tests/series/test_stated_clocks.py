"""What a file says about its clock is used, and a key that contradicts it is refused."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik import ScenarioError

NOON = "2024-07-15 12:00Z", "2024-07-15 13:00Z"
HOUR = timedelta(hours=1)


def day(header="time,kw", row="2024-07-15 {h:02}:00,{h}"):
    """Each value is the hour that its row shows. They fall back to 0, so as not to look like a register."""
    return "\n".join(
        [
            header,
            *(row.format(h=hour) for hour in range(24)),
            row.format(h=0).replace("15", "16").replace("197", "198"),
        ]
    )


NSRDB = "Source,Location ID,Latitude,Time Zone,Elevation,Local Time Zone\nNSRDB,81,39.7,{},1600,-7\n"
OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n52.5,13.4,38.0,{}\n\n"
)
POWER = (
    "-BEGIN HEADER-\nNASA/POWER Source Native Resolution Hourly Data\n"
    "Dates (month/day/year): 07/15/2024 through 07/16/2024 in {}\n"
    "Location: Latitude  32.9   Longitude -97.04\n-END HEADER-\n"
)


@pytest.mark.parametrize(
    ("notes", "hour"),
    [
        ("# All times are in UTC\n", 12),
        ("Hourly means, times in UTC\n", 12),
        ("# Time reference: Universal time (UT)\n", 12),
        ("Time zone: Europe/Athens\n", 15),
        ("Zeitzone,MESZ\n\n", 14),
        ("# timezone = UTC-03:00\n", 9),
        ("UTC offset,+3\nHeight,45\n", 15),
        ("# Times are Pacific Prevailing Time\n", 5),
        ("# Units: time in UTC, kw in kW\n", 12),
        (NSRDB.format(-7), 5),
        (NSRDB.format(0), 12),
        (NSRDB.format(5.5), 17.5),
        (OPEN_METEO.format("3600,Europe/Berlin,GMT+1"), 13),
        (POWER.format("UTC"), 12),
        (POWER.format("LST"), 6),
        ('723650,"ALBUQUERQUE",NM,-7.0,35.04,-106.62,1619\n', 5),
        ("# Times in local standard time\n", 13),
        ('0,Town,NA,-5,44.46,-73.2,41,"Averaging Method: End of Period / Copyright 2010-2022"\n', 8),
        # These say nothing about the table, which stays on the scenario's clock.
        ("# Export time: 2024-08-01 10:00 UTC\n", 14),
        ("# Export time (UTC): 2024-08-01 10:00\n", 14),
        ("# Wet hours in the west, for mgmt\n", 14),
        ("End of period: 16 Jul 2024\n\n", 14),
        ("# Each time is the end of its interval\n", 15),
        ("# Timestamps: end of period, UTC\n", 13),
        ("# Zeitstempel = Ende des Messintervalls\n", 15),
        ("# Times mark the middle of each hour\n", 14.5),
        ("# Time denotes the end of the 60-minute interval\n", 15),
        ("# Values are averages over the preceding hour\n", 15),
        ("# Time offset from UTC: -5 h\n", 7),
        ("# Zeitbezug: UTC\n", 12),
        ("# UTC\n", 12),
        ("# Local time, UTC+1, without daylight saving\n", 13),
        # These only seem to speak of the table's clock.
        ("# Times converted from UTC to local time\n", 14),
        ("# Time is local, not UTC\n", 14),
        ("# Last modified time (UTC): 2024-08-01\n", 14),
        ("# Prices are published at the end of each hour\n", 14),
        ("Hourly load of feeder WEST, by date\n", 14),
        ("Export from 2023 to 2024,Meter 7\n", 14),
    ],
)
def test_notes_above_the_table(load, notes, hour):
    assert load(notes + day(), *NOON, "Europe/Berlin") == ([hour], "")


@pytest.mark.parametrize(
    ("header", "row", "hour"),
    [
        ("datetime_ept,kw", "2024-07-15 {h:02}:00,{h}", 8),
        ("Time (UTC+05:30),kw", "2024-07-15 {h:02}:00,{h}", 17.5),
        ("Date/Time (LST),kw", "2024-07-15 {h:02}:00,{h}", 13),
        ("Time Stamp,Time Zone,kw", "07/15/2024 {h:02}:00:00,EDT,{h}", 8),
        ("time,utc_offset,kw", "2024-07-15 {h:02}:00,+03:00,{h}", 15),
        ("STATIONS_ID;MESS_DATUM;kw;eor", "433;20240715{h:02};{h};eor", 12),
        ("REGION,SETTLEMENTDATE,kw,PERIODTYPE", "NSW1,2024/07/15 {h:02}:00:00,{h},TRADE", 23),
        ("Datum;von;Zeitzone von;kw", "15.07.2024;{h:02}:00;UTC;{h}", 12),
        ("Local date,Local time,Date (UTC),Time (UTC),kw", "2024-07-15,09:00,2024-07-15,{h:02}:00,{h}", 12),
        ("DateTimeEnd,kw", "2024-07-15 {h:02}:00,{h}", 15),
        ("Intervallende,kw", "2024-07-15 {h:02}:00,{h}", 15),
        ("dt_iso,kw", "2024-07-15 {h:02}:00:00 +0000 UTC,{h}", 12),
        ("Year,m,d,Time,Time zone,kw", "2024,7,15,{h:02}:00,UTC,{h}", 12),
        ('"Plot Title: 7"\n"#","Date Time, GMT-04:00",kw', "{h},2024-07-15 {h:02}:00,{h}", 8),
        (
            "From;To;Height\n2008-01-01;2024-12-31;26.0\n\nDatum;Tid (UTC);kw;Quality",
            "2024-07-15;{h:02}:00;{h};G",
            12,
        ),
        ("YEAR,DOY,HR,kw", "2024,197,{h},{h}", 14),
        ("Year,Month,Day,Hour,Minute,GHI,kw", "2024,7,15,{h},30,0,{h}", 14),
    ],
)
def test_columns_that_tell_the_clock(load, header, row, hour):
    assert load(day(header, row), *NOON, "Europe/Berlin", column="kw") == ([hour], "")


def test_seconds_since_1970_under_a_table_about_the_site(load):
    rows = [f"{1721001600 + 3600 * hour},{hour % 24}" for hour in range(30)]
    content = OPEN_METEO.format("7200,Europe/Berlin,CEST") + "\n".join(["time,kw", *rows])
    assert load(content, *NOON, "Europe/Berlin") == ([12], "")


@pytest.mark.parametrize(
    ("note", "zone", "hour"),
    [
        ("UTC+1 with daylight saving", "Europe/Berlin", 14),
        ("(UTC) Dublin Edinburgh Lisbon London", "Europe/London", 13),
        ("(UTC-04:00) Atlantic Time (Canada)", "America/Halifax", 9),
        ("Mountain Time", "America/Phoenix", 5),
        ("EST", "Australia/Brisbane", 22),
    ],
)
def test_a_loose_name_may_mean_the_users_zone(load, note, zone, hour):
    content = f"# Time zone: {note}\n" + day()
    values, warnings = load(content, *NOON, zone)
    assert (values, "unless you set `timezone`" in warnings) == ([hour], True)
    assert load(content, *NOON, timezone=zone) == ([hour], "")


@pytest.mark.parametrize(
    ("content", "keys", "hour"),
    [
        ("# in UTC\n" + day(), {"timezone": "Europe/Berlin"}, 14),
        (day("time (GMT),kw"), {"timezone": "Europe/London"}, 13),
        (day("hour ending,kw"), {"labels": "start"}, 12),
    ],
)
def test_a_key_may_overrule_the_file(load, content, keys, hour):
    with pytest.raises(ScenarioError, match="out, or if the file is wrong, set `overrule: true`"):
        load(content, *NOON, **keys)
    assert load(content, *NOON, **keys, overrule=True) == ([hour], "")
    with pytest.raises(ScenarioError, match="needs the `timezone` or the `labels`"):
        load(content, *NOON, overrule=True)


def test_a_zone_that_is_not_known_is_pointed_out(load):
    assert "line 1 names the zone 'IST'" in load("Time zone: IST\n" + day(), *NOON).warnings
    assert load("Time zone: IST\n" + day(), *NOON, timezone="Asia/Kolkata") == ([17.5], "")


def test_a_column_of_offsets_must_agree_with_the_key(load):
    content = "time,tz,kw\n2023-11-05 01:00,EDT,2\n2023-11-05 01:00,EST,1\n"
    run = "2023-11-05 05:00", "2023-11-05 07:00"
    assert load(content, *run, timezone="America/New_York").values == [2, 1]
    with pytest.raises(ScenarioError, match="its column 'tz' says"):
        load(content, *run, timezone="America/Chicago")


def test_a_note_below_the_table(load):
    assert load(day() + "\n\nAll times are in UTC\n", *NOON, "Europe/Berlin") == ([12], "")


def test_an_hour_that_ends_at_0_closes_its_own_day(load):
    rows = [f"2024-07-15,{hour % 24},{24 - hour}" for hour in range(1, 25)]
    assert load("\n".join(["date,hour ending,kw", *rows]), "2024-07-15 22:00", "2024-07-16").values == [1, 0]


def two_clocks(header, zone, shifts_h=(0, 0)):
    """Each value is the hour in UTC at which its row starts."""
    starts = [datetime(2024, 7, 15, tzinfo=UTC) + hour * HOUR for hour in range(30)]
    utc, local = (shift * HOUR for shift in shifts_h)
    rows = [f"{at + utc:%F %R},{(at + local).astimezone(ZoneInfo(zone)):%F %R},{at.hour}" for at in starts]
    return "\n".join([header, *rows])


@pytest.mark.parametrize("key", [None, "America/Chicago"])
@pytest.mark.parametrize(
    ("header", "shifts_h"),
    [
        ("begin_utc,begin_cpt,kw", (0, 0)),
        ("time,local_time,kw", (0, 0)),
        ("# Units: time in UTC, local_time in America/Chicago\ntime,local_time,kw", (0, 0)),
        ("GMTIntervalEnd,Interval,kw", (1, 1)),
        ("UTC Interval Ending,Local Interval Ending,kw", (1, 1)),
    ],
)
def test_utc_beside_local_time(load, header, shifts_h, key):
    content = two_clocks(header, "America/Chicago", shifts_h)
    assert load(content, *NOON, "America/Chicago", timezone=key).values == [12]


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (
            day("time_utc,kw"),
            {"timezone": "Europe/Berlin"},
            "column 'time_utc' says that the times are in UTC",
        ),
        ("# in UTC\n" + day(), {"timezone": "Europe/Berlin"}, "line 1 says that the times are in UTC"),
        (NSRDB.format(-7) + day(), {"timezone": "America/Denver"}, r"line 2 says .* UTC-7"),
        (two_clocks("utc,local,kw", "Asia/Tokyo"), {"timezone": "Europe/Berlin"}, "but `timezone` is Europe"),
        (day("hour ending,kw"), {"labels": "start"}, "says that a time is the end"),
        ("# start of interval\n" + day(), {"labels": "end"}, "line 1 says that a time is the start"),
    ],
)
def test_a_key_that_contradicts_the_file_is_refused(load, content, keys, said):
    with pytest.raises(ScenarioError, match=f"{said}.*; leave `{next(iter(keys))}` out"):
        load(content, *NOON, **keys)


def test_a_key_that_agrees_or_chooses_is_taken(load):
    assert load(day("time (CET/CEST),kw"), *NOON, timezone="Europe/Vienna") == ([14], "")
    assert load(OPEN_METEO.format("3600,Europe/Berlin,CET") + day(), *NOON, timezone="Europe/Berlin")[0] == [
        13
    ]
    # In July, EST may be meant to the letter or stand for New York's clock.
    summer = day("time (EST),kw")
    with pytest.raises(ScenarioError, match=r"set `timezone` to Etc/GMT\+5 or America/New_York"):
        load(summer, *NOON)
    assert load(summer, *NOON, timezone="Etc/GMT+5") == ([7], "")
    values, warnings = load(summer, *NOON, "America/New_York")
    assert (values, "unless you set `timezone`" in warnings) == ([8], True)


@pytest.mark.parametrize(("hours", "expected"), [([0, 1, 3, 4, 5], 5), ([0, 1, 2, 3, 4], 4)])
def test_a_clock_change_settles_what_cet_means(load, hours, expected):
    content = "time (CET),kw\n" + "".join(f"2024-03-31 {hour:02}:00,{hour}\n" for hour in hours)
    assert load(content, "2024-03-31 03:00", "2024-03-31 04:00") == ([expected], "")


@pytest.mark.parametrize(
    ("header", "before", "first", "second", "after"),
    [
        ("Hour Ending", " 01:00", " 02:00", " 02:00 DST", " 03:00"),
        ("DeliveryDate,HourEnding,DSTFlag", ",01:00,N", ",02:00,N", ",02:00,Y", ",03:00,N"),
        ("Date,Hour Ending,Repeated Hour Flag", ",1,N", ",2,N", ",2,Y", ",3,N"),
        ("Date,Hr_End", ",01", ",02", ",02X", ",03"),
        ("time,is_dst", " 00:00,1", " 01:00,1", " 01:00,0", " 02:00,0"),
        ("time,Time Zone", " 00:00,CDT", " 01:00,CDT", " 01:00,CST", " 02:00,CST"),
    ],
)
def test_flags_order_the_repeated_hour(load, header, before, first, second, after):
    rows = [f"2023-11-05{time},{value}" for value, time in enumerate([before, first, second, after])]
    for order in ([0, 1, 2, 3], [0, 2, 1, 3]):
        content = "\n".join([f"{header},kw", *(rows[index] for index in order)])
        assert load(content, "2023-11-05", "2023-11-05 03:00", "America/Chicago", column="kw")[0] == [
            0,
            1,
            2,
            3,
        ]


def test_a_flag_shows_which_day_is_meant(load):
    content = "Hour Ending,kw\n11/05/2023 01:00,4\n11/05/2023 02:00,5\n11/05/2023 02:00 DST,6\n"
    assert load(content, "2023-11-05", "2023-11-05 02:00", "America/Chicago").values == [4, 5, 6]


def test_hours_with_numbered_quarters_and_an_hour_25(load):
    rows = [f"07/15/2024,{hour + 1},{part + 1},{4 * hour + part}" for hour in range(24) for part in range(4)]
    content = "\n".join(["DeliveryDate,DeliveryHour,DeliveryInterval,kw", *rows])
    assert load(content, "2024-07-15", "2024-07-16", step="15min").values == list(range(96))
    rows = [f"2023-11-05,{hour},{value}" for value, hour in enumerate([1, 2, 25, *range(3, 25)])]
    content = "\n".join(["date,hour,kw", *rows])
    assert load(content, "2023-11-05", "2023-11-06", "America/Los_Angeles").values == list(range(25))


@given(
    st.sampled_from(["America/Chicago", "Europe/Berlin", "Europe/London", "Australia/Sydney"]),
    st.integers(2015, 2030),
    st.tuples(st.booleans(), st.booleans()),
    st.sampled_from(["Hour Ending,kw|{:%F} {:02}:00,{}", "Date,HE,kw|{:%F},{},{}"]),
)
def test_hours_that_end_across_both_clock_changes(load, zone, year, on_new_clock, form):
    """Each change may be written on the clock that the hour began with, or the one that it ends with."""
    (header, row), clock = form.split("|"), ZoneInfo(zone)
    noons = [datetime(year, 1, 1, 12, tzinfo=clock) + timedelta(days=days) for days in range(365)]
    changes = [noon for noon in noons if noon.utcoffset() != (noon - timedelta(days=1)).utcoffset()]
    rows, runs = [header], []
    for noon, new in zip(changes, on_new_clock, strict=True):
        first = (noon - timedelta(hours=36)).astimezone(UTC)
        runs.append((first, list(range(len(rows), len(rows) + 60))))
        for start in (first + hours * HOUR for hours in range(60)):
            begun = (start + HOUR * new).astimezone(clock).replace(tzinfo=None) - HOUR * new
            rows.append(row.format(begun, begun.hour + 1, len(rows)))
    for first, expected in runs:
        assert (
            load("\n".join(rows), first.isoformat(), (first + 60 * HOUR).isoformat(), zone).values == expected
        )


def test_values_in_the_skipped_hour_of_a_file_that_keeps_the_clock(load):
    times = [f"2024-03-31 0{hour}:00" for hour in range(5)] + [
        f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)
    ]
    content = "time,kw\n" + "".join(f"{time},{9 - row}\n" for row, time in enumerate(times))
    values, warnings = load(content, "2024-03-31", "2024-03-31 05:00", "Europe/Berlin")
    assert (values, "that Europe/Berlin skips are left out" in warnings) == ([9, 8, 6, 5], True)


def test_middles(load):
    halves = day(row="2024-07-15 {h:02}:30,{h}")
    assert load(halves, *NOON, labels="middle") == ([12], "")
    assert "may be the middles" in load(halves, *NOON).warnings
    spring = "time,kw\n2024-03-31 00:30,3\n2024-03-31 01:30,1\n2024-03-31 03:30,2\n"
    assert load(spring, "2024-03-31", "2024-03-31 04:00", "Europe/Berlin", labels="middle")[0] == [3, 1, 2]
    days = "time,kw\n2024-03-30 12:00,3\n2024-03-31 12:00,1\n"
    assert load(days, "2024-03-30", "2024-04-01", "Europe/Berlin", labels="middle")[0] == [3] * 24 + [1] * 23
