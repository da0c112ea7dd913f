"""Dates in their usual spellings."""

from __future__ import annotations

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

NO_YEAR = 2000
"""Stands in where dates have no year. It is a leap year."""

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WORD = r"[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_YEAR = r"(?:\d{4}|\d\d)(?![\d:])"
_SPELLINGS = (
    r"\d{4}[-./] ?\d\d?[-./] ?\d\d?",
    r"\d\d?[-./] ?\d\d?[-./] ?(?:\d{4}|\d\d(?![\d:]))",
    r"(?:19|2[01])\d\d[01]\d[0-3]\d",
    rf"{_DAY}[-./ ]*{_WORD}[-/, ]*(?:\d{{4}}|{_YEAR})",
    rf"{_WORD}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
    rf"\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?",
    r"\d{4}年\d\d?月\d\d?日",
    # Months, and days without a year.
    rf"(?:\d{{4}}[-/]\d\d|\d\d?/\d{{4}}|{_WORD}[- ]\d{{4}})$",
    rf"(?:\d\d?[-./]\d\d?\.?|{_DAY}[-. ]*{_WORD}|{_WORD} {_DAY},?)(?=\s+\d\d?:)",
)
_DATE = re.compile(rf"(?:[^\W\d_]{{2,10}}\.?,? +)??({'|'.join(_SPELLINGS)})")
_PART = re.compile(r"(\d+)(?:st|nd|rd|th|[年月日])?|([^\W\d_]+)")


class Date(NamedTuple):
    parts: tuple[int, int, int]
    orders: tuple[str, ...]
    """The orders of year, month and day that this spelling may have."""
    has_year: bool = True

    def day(self, order: str) -> int | None:
        """Since 1970; None if there is no such date. `order` counts only if the spelling leaves a choice."""
        order = order if order in self.orders else self.orders[0]
        year, month, day = (self.parts[order.index(letter)] for letter in "ymd")
        if year < 100:
            year += 2000 if year < 70 else 1900
        try:
            return (date(year, month, day) - date(1970, 1, 1)).days if 1700 < year < 2250 else None
        except ValueError:
            return None


def split_date(cell: str) -> tuple[Date, str] | None:
    """The date that a cell starts with, after any weekday, and the rest of the cell."""
    match = _DATE.match(cell)
    found = _read_date(match[1]) if match else None
    return (found, cell[match.end() :]) if match and found else None


@lru_cache(maxsize=4096)
def _read_date(text: str) -> Date | None:
    if text.isdecimal():
        return Date((int(text[:4]), int(text[4:6]), int(text[6:])), ("ymd",))
    pieces = _PART.findall(text.lower())
    if any(word and word not in _MONTHS for _, word in pieces):
        return None
    parts = [int(digits) if digits else _MONTHS[word] for digits, word in pieces]
    named = next((index for index, (_, word) in enumerate(pieces) if word), None)
    year_first = len(pieces[0][0]) == 4
    if len(parts) == 2 and (year_first or len(pieces[1][0]) == 4):
        year, month = parts if year_first else parts[::-1]
        return Date((year, month, 1), ("ymd",))
    if year_first:
        orders: tuple[str, ...] = ("ymd",)
    elif named is not None:
        orders = ("mdy",) if named == 0 else ("dmy",)
    else:
        orders = ("dmy", "mdy", "ymd") if len(parts) == 3 and len(pieces[2][0]) == 2 else ("dmy", "mdy")
    return Date((parts[0], parts[1], parts[2] if len(parts) == 3 else NO_YEAR), orders, len(parts) == 3)
