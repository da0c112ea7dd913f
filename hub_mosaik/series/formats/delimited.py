"""Splits text into cells, at the separator that makes a table of it."""

from __future__ import annotations

import csv
import io
import re

from hub_mosaik.errors import InputError
from hub_mosaik.series.formats.numbers import is_number
from hub_mosaik.series.formats.sheet import MAX_CELLS, Sheet
from hub_mosaik.series.formats.table import is_comment, sample
from hub_mosaik.series.times.stamps import is_date

# In order of precedence: a line with semicolons also splits at its decimal commas.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", "": "one column", " ": "spaces"}
_SPACE_BUT_BEFORE_CLOCK = re.compile(r"\s+(?!\s|\d\d?:\d\d)")
_QUOTED_ROW = re.compile(r'"((?:[^"]|"")*+)"[,;\t ]*')


def read_delimited(text: str, name: str, encoding: str) -> Sheet:
    lines = text.split("\n")
    if _has_quoted_rows(lines):
        lines = [
            cell[1].replace('""', '"') if (cell := _QUOTED_ROW.fullmatch(line)) else line for line in lines
        ]
        text = "\n".join(lines)
    separator = _find_separator([line for line in lines if line.strip()])
    if len(lines) + (text.count(separator) if separator.strip(" ") else 0) > MAX_CELLS:
        raise InputError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit")
    form = f"text in {encoding}, {_SEPARATORS[separator]}"
    if separator == " ":
        return Sheet(name, form, _split_at_spaces(lines), range(1, len(lines) + 1), separator)
    if not separator:
        return Sheet(name, form, [_split(line, "") for line in lines], range(1, len(lines) + 1), separator)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, numbers = [], []
    try:
        for row in reader:
            rows.append(row)
            numbers.append(reader.line_num)
    except csv.Error as error:
        line = numbers[-1] + 1 if numbers else 1
        raise InputError(f"{name}:{line}: {error}; is a quotation mark left open?") from error
    return Sheet(name, form, rows, numbers, separator)


def _has_quoted_rows(lines: list[str]) -> bool:
    """A spreadsheet that expects another separator takes each row for one cell, and saves it so."""
    tried = [line for line in sample(lines, 40) if line.strip(",;\t ") and not is_comment([line])]
    cells = [row[1].strip() for line in tried if (row := _QUOTED_ROW.fullmatch(line))]
    rows = [cell for cell in cells if re.search(r"[,;|\t]", cell) and not (is_number(cell) or is_date(cell))]
    return 2 * len(rows) > len(tried)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if not separator:
        return [line.strip().strip('"')]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _find_separator(lines: list[str]) -> str:
    """The first that gives about as many rows of data as any; rows with dates count before others."""
    tried = [line[:2000] for line in sample(lines, 40) if not is_comment([line])]
    split = {
        mark: [cells for line in tried if len(cells := _split(line, mark)) > 1 or not mark]
        for mark in _SEPARATORS
    }
    dated = {mark: sum(any(map(is_date, cells[:8])) for cells in rows) for mark, rows in split.items()}
    numeric = {mark: sum(any(map(is_number, cells)) for cells in rows) for mark, rows in split.items()}
    scores = dated if 3 * max(dated.values()) > max(numeric.values()) else numeric
    best = next(
        mark for mark, score in scores.items() if 2 * score > max(scores.values()) or not mark.strip(" ")
    )
    if not best and 2 * scores[""] < scores[" "]:
        return " "
    # Under a header without a comma, 1,5 is one number.
    first = next((index for index, line in enumerate(lines[:50]) if is_number(line.strip())), 0)
    if best == "," and first and "," not in lines[first - 1]:
        return (
            "" if all(is_number(line.strip()) for line in sample(lines[first:], 40) if "," in line) else best
        )
    return best


def _split_at_spaces(lines: list[str]) -> list[list[str]]:
    """A date and its time of day stay one cell, unless the header has a word for each."""
    rows = [line.split() for line in lines]
    filled = [row for row in rows if row]
    first = next((index for index, row in enumerate(filled) if is_date(row[0])), 0)
    if first and len(filled[first - 1]) < len(filled[first]):
        return [_SPACE_BUT_BEFORE_CLOCK.split(line.strip()) for line in lines]
    return rows
