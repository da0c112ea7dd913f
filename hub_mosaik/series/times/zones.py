"""Time zones, by the names that files give them."""

from __future__ import annotations

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from hub_mosaik.series.resampling import DAY_S, Seconds
from hub_mosaik.timeline import local_times

# A zone with summer time, its standard offset in hours, and the names of its winter, its summer and both.
_REGIONS = (
    ("Europe/Lisbon", 0, "WET", "WEST", "WET/WEST"),
    ("Europe/London", 0, "", "BST", "GMT/BST|UK time"),
    ("Europe/Brussels", 1, "CET|MEZ|Central European Time", "CEST|MESZ", "CET/CEST|MEZ/MESZ|CE\\(S\\)T"),
    ("Europe/Athens", 2, "EET", "EEST", "EET/EEST"),
    ("Australia/Sydney", 10, "AEST|Australian Eastern Standard Time", "AEDT", "AEST/AEDT"),
    ("Pacific/Auckland", 12, "NZST", "NZDT", "NZST/NZDT"),
    ("America/New_York", -5, "EST|Eastern Standard Time", "EDT", "EST/EDT|EPT|Eastern (Prevailing )?Time"),
    ("America/Chicago", -6, "CST|Central Standard Time", "CDT", "CST/CDT|CPT|Central (Prevailing )?Time"),
    ("America/Denver", -7, "MST|Mountain Standard Time", "MDT", "MST/MDT|MPT|Mountain (Prevailing )?Time"),
    ("America/Los_Angeles", -8, "PST|Pacific Standard Time", "PDT", "PST/PDT|PPT|Pacific (Prevailing )?Time"),
)
_OFFSET = (
    r"(?P<sign>[-+−]) ?(?P<hours>1[0-4]|0?\d)(?::?(?P<minutes>00|30|45)|[.,](?P<share>0+|50*|750*))?(?![\d:])"
)
_BARE_OFFSET = re.compile(rf"{_OFFSET}(?: ?(?:h|hrs?|hours?))?")
# What the times are not in, and a point of the compass.
_NO_ZONE = re.compile(
    r"(?i:\b(?:from|not|nicht|instead of|ahead of|behind|offset to) (?:in )?(?:UTC|GMT)\b)"
    r"|(?<!\bin )(?<!: )(?<![(/])\bWEST\b"
)
_WITH_CITIES = re.compile(r"\((?:UTC|GMT)[-+\d:]*\) [A-Z][a-z]")
_LOCAL_CLOCK = re.compile(r"(?i)\b(?:lo[ck]al|ortszeit|daylight|dst\b|summer|sommer)")
_DENIAL = re.compile(r"(?i)\b(?:no|not|without|ohne|keine?|nicht|false|off|standard|ignor\w+)\b")
# Names that are also used where the clocks do not change, or on another continent.
_NAMESAKES_H = {"EST": 10, "CST": 9.5, "Mountain Time": -7, "Central Time": -6}


def fixed_zone(offset_s: float) -> str:
    hours, minutes = divmod(abs(round(offset_s / 60)), 60)
    if minutes or not -12 * 3600 <= offset_s <= 14 * 3600:
        return f"UTC{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"
    return f"Etc/GMT{-round(offset_s / 3600):+d}" if hours else "UTC"  # these zones have their sign reversed


def in_words(timezone: str) -> str:
    return f"UTC{-int(timezone[7:]):+d}" if re.fullmatch(r"Etc/GMT[-+]\d+", timezone) else timezone


def is_fixed(timezone: str) -> bool:
    return timezone.startswith(("Etc/", "UTC"))


def offsets_s(timezone: str, times_s: Seconds) -> Seconds:
    """How far a zone is ahead of UTC at these times."""
    return np.asarray(local_times(times_s, timezone), "datetime64[s]").astype(np.int64) - times_s


def standard_offset_s(timezone: str, time_s: int) -> int:
    """How far a zone is ahead of UTC in that year, without summer time.

    The database's own flag does not tell: it calls Ireland's summer standard, and its winter the exception.
    """
    year = pd.Timestamp(time_s, unit="s").year
    seasons = np.array([f"{year:04}-01-15", f"{year:04}-07-15"], "datetime64[s]").astype(np.int64)
    return int(offsets_s(timezone, seasons).min())


def like_a_clock_change(repeated_s: Seconds) -> bool:
    """Whether these readings lie within an hour of a night on which some zone may put its clocks back."""
    days, clock_s = np.divmod(repeated_s + 3600, DAY_S)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    sunday_night = ((days + 3) % 7 == 6) & (clock_s <= 5 * 3600) & np.isin(months, (2, 3, 4, 9, 10, 11))
    return bool(sunday_night.all()) and all(np.ptp(clock_s[days == day]) <= 3600 for day in np.unique(days))


def _offset_s(match: re.Match[str]) -> float:
    hours = float(f"{match['hours']}.{match['share'] or 0}") + int(match["minutes"] or 0) / 60
    return 3600 * hours * (1 if match["sign"] == "+" else -1)


@cache
def _names() -> list[tuple[re.Pattern[str], tuple[str, ...]]]:
    """Longer names first. A name for winter time is often used all year, so it has two readings."""
    both = [(names.replace("/", " ?[/_] ?"), (zone,)) for zone, _, _, _, names in _REGIONS]
    winter: list[tuple[str, tuple[str, ...]]]
    winter = [(names, (fixed_zone(3600 * hours), zone)) for zone, hours, names, _, _ in _REGIONS if names]
    summer = [(names, (fixed_zone(3600 * (hours + 1)),)) for _, hours, _, names, _ in _REGIONS]
    others = [("(?-i:UT)|Universal Time", ("UTC",)), ("JST", ("Asia/Tokyo",)), ("NEM time", ("Etc/GMT-10",))]
    winter = [(names, zones + ("Asia/Shanghai",) * ("CST" in names)) for names, zones in winter]
    return [
        (re.compile(rf"(?<![^\W_])(?:{names})(?![^\W_])", re.IGNORECASE), zones)
        for names, zones in (*both, *winter, *summer, *others)
    ]


@cache
def _database() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zones_in(text: str, *, prose: bool = False) -> tuple[str, ...]:
    """Each zone that a text may mean. In `prose`, `est` and `west` are words."""
    found: list[str] = []

    def take(match: re.Match[str], *zones: str) -> str:
        if not zones or (prose and match[0].isalpha() and not match[0].isupper()):
            return match[0]
        found.extend(zones)
        return " "

    def from_database(match: re.Match[str]) -> str:
        name = _database().get(match[0].lower())
        return take(match, name) if name else match[0]

    def from_offset(match: re.Match[str]) -> str:
        # Windows names a zone by its winter and its cities, as in "(UTC+01:00) Amsterdam, Berlin".
        cities = re.match(r"\) [A-Z]", match.string[match.end() :])
        regions = [zone for zone, hours, *_ in _REGIONS if cities and 3600 * hours == _offset_s(match)]
        return take(match, fixed_zone(_offset_s(match)), *regions)

    if prose:
        text = _NO_ZONE.sub(" ", text)
    areas = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
    text = re.sub(rf"(?i)\b(?:{areas})(?:/[\w+-]+)+", from_database, text)
    text = re.sub(rf"(?i)(?:utc|gmt) ?{_OFFSET}", from_offset, text)
    for pattern, zones in _names():
        text = pattern.sub(lambda match, zones=zones: take(match, *zones), text)  # type: ignore[misc]
    # Names of columns run their words together, as in HourUTC.
    before, after = ("(?<![a-z])", "") if prose else ("", "time|date|interval|")
    if re.search(rf"(?i){before}(utc|gmt)({after}(?![a-z]| ?[-+] ?\d|[ _]?offset))", text):
        found.append("UTC")
    return tuple(dict.fromkeys(found))


def kin_of(text: str, zones: tuple[str, ...]) -> tuple[int, ...]:
    """The standard offsets of other zones that a text may mean, as "UTC+1 with summer time" does."""
    if any(zone in text for zone in zones if not is_fixed(zone)):
        return ()
    kin_s = [
        round(3600 * hours) for name, hours in _NAMESAKES_H.items() if re.search(rf"(?i)\b{name}\b", text)
    ]
    local = _LOCAL_CLOCK.search(text) and not _DENIAL.search(text) and "UTC" not in zones
    if local or _WITH_CITIES.search(text):
        kin_s += [standard_offset_s(zone, 0) for zone in zones if is_fixed(zone)]
    return tuple(kin_s)


def zones_of_cell(cell: str, unit_s: int = 3600) -> tuple[str, ...]:
    """For a cell that is known to hold a zone, so that a bare number is an offset."""
    cell = cell.strip()
    if unit_s != 3600 and re.fullmatch(r"[-+]?\d{1,5}(\.0)?", cell):
        return (fixed_zone(float(cell) * unit_s),) if abs(float(cell)) * unit_s <= 14 * 3600 else ()
    match = _BARE_OFFSET.fullmatch(f"+{cell}" if cell[:1].isdecimal() else cell)
    return (fixed_zone(_offset_s(match)),) if match else zones_in(cell)
