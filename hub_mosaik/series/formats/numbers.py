"""Reads a column of numbers, with the decimal mark that the column as a whole shows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

import numpy as np

from hub_mosaik.series.advice import Remedy
from hub_mosaik.series.formats.sheet import CellError, Typed
from hub_mosaik.values import Array

_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SIGNS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width digits and marks
_MONEY = r"[€$£¥]|EUR|USD|GBP|CHF"
_UNIT = rf"(?:{_MONEY}|ct|p)(?:/[kM]Wh)?|[kMG]?Wh?|°C"
_AMOUNT = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[-+]?) ?(?P<before>{_MONEY})? ?(?P<digits>-?[\d.,][\d.,' ]*?(?:[eE][-+]?\d+)?)"
    rf"(?P<minus>-)? ?(?P<after>{_UNIT})?(?(open)\))"
)
_BARE = re.compile(r"-?[0-9.,]+")


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {"point": _spelling(r"\.", ","), "comma": _spelling(",", r"\.")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


def _split_unit(cell: str) -> tuple[str, str]:
    """The signed digits of a cell such as `(1,200.50 €)`, and its unit."""
    if _BARE.fullmatch(cell) or len(cell) > 60 or not (match := _AMOUNT.fullmatch(cell.translate(_SIGNS))):
        return cell, ""
    sign = "-" if match["open"] or match["minus"] else ""
    return sign + match["sign"] + match["digits"], match["before"] or match["after"] or ""


def _marks(digits: str) -> list[str]:
    """The decimal marks with which this is a number."""
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits)]


def is_number(cell: str) -> bool:
    return bool(_marks(_split_unit(cell)[0]))


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if the cells show just one."""
    shown = {marks[0] for cell in cells if not isinstance(cell, Typed) and len(marks := _marks(cell)) == 1}
    return shown.pop() if len(shown) == 1 else None


def read_numbers(
    cells: list[str], decimal: str | None, file_mark: Callable[[str], str | None]
) -> tuple[Array, str | None]:
    """The values, NaN where a cell is no number, and the decimal mark if one was needed.

    `file_mark` is asked about a cell such as 1,234 if the column itself does not settle it.
    """
    texts = dict.fromkeys(cell for cell in cells if not isinstance(cell, Typed))
    digits: dict[str, str] = {}
    units: dict[str, str] = {}
    shown: dict[str, str] = {}
    for cell in texts:
        bare, unit = _split_unit(cell)
        if marks := _marks(bare):
            digits[cell] = bare
            units.setdefault(unit, cell)
            if len(marks) == 1:
                shown.setdefault(marks[0], cell)
    units.pop("", None)
    for found, what in (
        (units, "are in different units"),
        ({} if decimal else shown, "differ in their decimal mark"),
    ):
        if len(found) > 1:
            first, second, *_ = found.values()
            raise CellError(cells.index(second), f"'{second}' and the earlier '{first}' {what}")
    mark = decimal or next(iter(shown), None)
    if mark is None and (unclear := next((cell for cell in digits if "." in cell or "," in cell), None)):
        mark = file_mark(unclear)
        if mark is None:
            message = f"'{unclear}' may have decimals or thousands"
            raise CellError(cells.index(unclear), message, Remedy.one_of("decimal", _SPELLINGS))
    spelling, to_python = _SPELLINGS[mark or "point"], _TO_PYTHON[mark or "point"]
    known = {
        cell: float(bare.translate(to_python)) for cell, bare in digits.items() if spelling.fullmatch(bare)
    }
    values = np.array([float(cell) if isinstance(cell, Typed) else known.get(cell, np.nan) for cell in cells])
    return np.where(np.isfinite(values), values, np.nan), mark
