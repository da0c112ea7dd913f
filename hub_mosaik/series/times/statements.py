"""What a file says about its clock: in its columns' names, around its table, or by its publisher's form."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hub_mosaik.series.formats.table import Table, plain
from hub_mosaik.series.times.dates import split_date
from hub_mosaik.series.times.zones import fixed_zone, kin_of, zones_in, zones_of_cell
from hub_mosaik.values.file import Labels


def words(choices: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{choices})(?![a-z])")


def _compound(word: str) -> str:
    before = "(gmt|utc|local)?(period(en)?|intervall?|hour|date)?(time)?"
    return f"{before}(?:{word})(date)?(time|zeit|datum)?(gmt|utc)?"


TIME = words(r"(date|local|utc|unix)?time(stamp)?|dates?|datum|zeit(stempel|punkt)?|uhrzeit|epoch|fecha|ts")
_ABOUT_THE_FILE = "creat|generat|export|download|retriev|updat|modif|publish|issue|print|erstell"
BOOKKEEPING = re.compile(r"creat|updat|publish|modif|issue|retriev|lastchanged")
END = words(rf"to|bis|until|he|tot|fin|hasta|eindtijd|sluttid|{_compound('end|ending|ended|ende')}")
_START = words(rf"from|von|{_compound('start|starting|begin|beginning|beginn')}")
_MIDDLE = words(r"mid|middle|midpoint|cent(re|er)|mitte")
ZONE_KEY = re.compile(
    r"((time[ _]?zone|tz)([ _]?offset)?|zeitzone|tijdzone|fuseau horaire|(utc|gmt)[ _]?offset"
    r"|(time )?offset (from|to) (utc|gmt))( von| from| ?[\[(].*)?"
)

_SPAN = (
    r"(?:\d+[ -]?(?:min|minutes?|h|hours?) )?(?:(?:averaging|integration|measurement|metering|time) )?"
    r"(?:period|interval|hour|time ?step|(?:half|quarter).hour)s?"
)
_TIMES = r"(?:time ?stamps?|times?|labels?|zeitstempel)"


def _saying(noun: str, adjective: str, german: str, *others: str) -> re.Pattern[str]:
    return words(
        rf"(?:{noun})[ -]of[ -](?:the |each |an? |its |their )?{_SPAN}|{_SPAN}[ _-]?(?:{adjective})"
        rf"|{_TIMES}(?: (?:\w+ ){{1,3}}the |: )(?:{noun})(?! of)|(?:intervall|perioden)(?:{german})"
        rf"|(?:{german}) de[sr] \w*(?:intervalls|zeitraums|periode|stunde)"
        + "".join(f"|{other}" for other in others)
    )


_SAYINGS: dict[Labels, re.Pattern[str]] = {
    "start": _saying("start|beginning", "start|starting|beginning", "beginn|anfang", "left.labell?ed"),
    "middle": _saying("middle|midpoint|centre|center", "middle|midpoint|centre|center", "mitte"),
    "end": _saying(
        "end",
        "end|ending",
        "ende",
        "right.labell?ed",
        rf"(?:values|data) are \w+ (?:of|over) the (?:preceding|previous) {_SPAN}",
    ),
}
_LOCAL_STANDARD = re.compile(r"(?<![a-z])lst(?![a-z])|local standard time")
_ABOUT_TIMES = words(
    r"time(s|stamps?|[ _]?zone)?|dates?|hours?|\w*zeit(en|zone|stempel|angaben|bezug|basis)?|tz|tijd\w*"
)
# "Exported 2024-03-05 10:00 CET" says nothing about the table.
_ZONE_OF_A_TIME = re.compile(
    rf"(?:(?i:\b(?:{_ABOUT_THE_FILE}))[^;]{{0,40}}?)?"
    r"(?<![-+\d])\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?(?: ?\(?[A-Z]{2,4}(?:[-+][\d:]+)?)?"
    rf"|(?i:\b(?:{_ABOUT_THE_FILE}))[^;,:]{{0,30}}[:,] ?\d{{1,4}}[-./]\d\d?[-./]\d+"
)
_TMY3_STATION = re.compile(r"\d+,[^,]+,[^,\d]+,(-?\d\d?(?:\.\d+)?),-?\d+\.\d+,-?\d+\.\d+,-?[\d.]+(?:,\D.*)?")

# Publishers whose files do not say it, known by their columns.
_CUSTOMS: tuple[tuple[str, set[str], str, Labels | None], ...] = (
    ("AEMO", {"settlementdate", "region"}, "Etc/GMT-10", "end"),
    ("AEMO", {"settlementdate", "regionid"}, "Etc/GMT-10", "end"),
    ("DWD", {"stations_id", "mess_datum"}, "UTC", None),
    ("DWD", {"sdo_id", "zeitstempel"}, "UTC", None),
)


@dataclass(frozen=True)
class StatedZone:
    readings: tuple[str, ...]
    """The zones that may be meant. None at all stands for local standard time."""
    place: str
    """Where it is said, as the subject of a sentence."""
    ranked: bool = False
    """Whether the first reading holds unless the rows speak against it."""
    custom: bool = False
    """Whether it is only the publisher's habit, which a fixed offset as `timezone` may overrule."""
    kin_s: tuple[int, ...] = ()
    """The user's zone may be meant too, if its standard offset is one of these."""

    @classmethod
    def by(cls, text: str, readings: tuple[str, ...], place: str) -> StatedZone:
        return cls(readings, place, kin_s=kin_of(text, readings))


@dataclass(frozen=True)
class StatedLabels:
    labels: Labels
    place: str
    custom: bool = False


def zone_in_names(table: Table, columns: Sequence[int]) -> StatedZone | None:
    """In the columns' own names, or in a note such as "time in UTC, local_time in Europe/Berlin"."""
    for column in columns:
        place = f"its column '{table.names[column]}'"
        name = _name(table, column)
        if zones := zones_in(name):
            return StatedZone.by(name, zones, place)
        if _LOCAL_STANDARD.search(name):
            return StatedZone((), place)
        for line, text in _prose(table):
            match = _about_column(table, column).search(text)
            if match and (zones := zones_in(match[1], prose=True)):
                return StatedZone(zones, f"line {line}")
    return None


def _name(table: Table, column: int) -> str:
    """Without a title such as "Load from 2023 to 2024", which may pass for an upper row of the header."""
    labels = table.labels(column)
    own = max((row for row, label in enumerate(labels) if TIME.search(label)), default=0)
    return " ".join(label for row, label in enumerate(labels) if row >= own or len(label.split()) <= 3)


def _about_column(table: Table, column: int) -> re.Pattern[str]:
    return re.compile(rf"(?:^|[#:,;] ?){re.escape(table.names[column])} (?:is )?in ([^,;]+)", re.IGNORECASE)


def zone_in_notes(table: Table, other_times: Sequence[int]) -> StatedZone | None:
    """For the whole table. What a note says about the columns `other_times` does not count."""
    pairs = list(_pairs(table))
    named = [
        StatedZone.by(cell, zones, f"line {line}")
        for line, key, cell in pairs
        if ZONE_KEY.fullmatch(key) and (zones := zones_of_cell(cell))
    ]
    for line, key, cell in pairs:
        # Open-Meteo names a zone, but keeps one offset through the year.
        if key == "utc_offset_seconds" and (zones := zones_of_cell(cell, 1)):
            return StatedZone(zones + (named[0].readings if named else ()), f"line {line}", ranked=True)
    if named:
        return named[0]
    found: dict[str, int] = {}
    said = ""
    for line, text in _prose(table):
        if match := _TMY3_STATION.fullmatch(text.replace(", ", ",")):
            return StatedZone(zones_of_cell(match[1]), f"line {line}")
        for column in other_times:
            text = _about_column(table, column).sub("", text)
        if _ABOUT_TIMES.search(text.lower()) or re.search(r"(\bin |^\W*)(UTC|GMT)", text):
            zones = zones_in(_ZONE_OF_A_TIME.sub("", text), prose=True)
            if not zones and _LOCAL_STANDARD.search(text.lower()):
                return StatedZone(_solar_zone(table), f"line {line}")
            found = dict.fromkeys(zones, line) | found
            said += f" {text}" * bool(zones)
    if found:
        return StatedZone.by(said, tuple(found), f"line {min(found.values())}")
    return next((StatedZone((zone,), who, custom=True) for who, zone, _ in _customs(table)), None)


def unknown_zone(table: Table) -> str | None:
    """For a table whose notes gave no zone: what stands where they should."""
    return next(
        (
            f"line {line} names the zone '{cell.strip()}'"
            for line, key, cell in _pairs(table)
            if ZONE_KEY.fullmatch(key)
            and re.search(r"\w", cell)
            and not re.search("(?i)lo[ck]al|ortszeit", cell)
        ),
        None,
    )


def _solar_zone(table: Table) -> tuple[str, ...]:
    """NASA POWER's LST is local solar time, to the hour. Anyone else's is local standard time."""
    text = " ".join(text for _, text in _prose(table))
    match = re.search(r"(?i)NASA/POWER.*?longitude[ ,]+(-?\d{1,3}(?:\.\d+)?)", text)
    return (fixed_zone(3600 * round(float(match[1]) / 15)),) if match else ()


def labels_in_name(table: Table, column: int) -> StatedLabels | None:
    names, own = _name(table, column), "".join(table.labels(column)[-1:])
    found: dict[Labels, object] = {
        "end": END.search(names),
        "middle": _MIDDLE.search(own),
        "start": _START.search(own),
    }
    said = next((labels for labels, match in found.items() if match), None)
    return StatedLabels(said, f"its column '{table.names[column]}'") if said else None


def labels_in_notes(table: Table) -> StatedLabels | None:
    found = {
        labels: line
        for line, text in _prose(table)
        for labels, pattern in _SAYINGS.items()
        for match in pattern.finditer(text.lower())
        # "End of period: 31 Dec 2024" and "published at the end of each hour" are about the download.
        if not split_date(text.lower()[match.end() :].lstrip(" :,="))
        and not re.search(rf"(?:{_ABOUT_THE_FILE})\w*ed (?:\w+ ){{1,3}}$", text.lower()[: match.start()])
    }
    if len(found) == 1:
        return next(StatedLabels(labels, f"line {line}") for labels, line in found.items())
    return next((StatedLabels(labels, who, True) for who, _, labels in _customs(table) if labels), None)


def _customs(table: Table) -> Iterator[tuple[str, str, Labels | None]]:
    names = {label for column in range(table.width) for label in table.labels(column)}
    for publisher, columns, zone, labels in _CUSTOMS:
        if columns <= names:
            yield f"the custom of {publisher}", zone, labels


def _prose(table: Table) -> Iterator[tuple[int, str]]:
    for line, cells in table.notes:
        # A title with a comma may pass for a row of the header, but names are no sentences.
        if line not in table.header_lines or any(re.search(r" (in|are|is|of) |: ", cell) for cell in cells):
            yield line, ", ".join(" ".join(cell.split()) for cell in cells if cell.strip())[:2000]


def _pairs(table: Table) -> Iterator[tuple[int, str, str]]:
    """Each line, key and value that the notes may hold: in one cell, side by side, or one under the other."""
    for (line, cells), (next_line, below) in zip(table.notes, [*table.notes[1:], (0, [])], strict=False):
        for index, cell in enumerate(cells):
            key, *value = re.split("[:=]", cell.lstrip("#/ "), maxsplit=1)
            if "".join(value).strip():
                yield line, plain(key), value[0]
            elif index and index < len(below) and len(cells) > 2:
                yield next_line, plain(key), below[index]
            else:
                yield line, plain(key), "".join(cells[index + 1 : index + 2])
