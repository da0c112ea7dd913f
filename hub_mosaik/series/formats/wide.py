"""Tables with a row for each day and a column for each time of day, as meters and exchanges write them."""

from __future__ import annotations

import re

from hub_mosaik.series.formats.sheet import Sheet
from hub_mosaik.series.formats.table import Table
from hub_mosaik.series.times.stamps import is_clock, is_date

_HOUR = re.compile(r"(?:hour|he|h|stunde)? ?(\d\d?)[ab]?")
_FEWEST_COLUMNS = 23


def one_row_a_time(table: Table) -> Table:
    """Such a table with the columns date, hour and value; any other table as it is."""
    if table.width <= _FEWEST_COLUMNS or table.sheet.header is not None:
        return table
    hours = {}
    for column in range(table.width):
        for label in table.labels(column):
            match = _HOUR.fullmatch(label)
            if match or is_clock(label):
                hours[column] = match[1] if match else label
    dates = next((column for column in range(table.width) if table.mostly(column, is_date)), None)
    if dates is None or len(hours) < _FEWEST_COLUMNS:
        return table
    days = table.cells(dates)
    # Columns that are merely numbered, such as households, stand beside times rather than days.
    if any(re.search(r"[1-9]\d?:\d\d:|[ T](0?[1-9]|[12]\d):", day) for day in days):
        return table
    values = {column: table.cells(column) for column in hours}
    # The spare column for the autumn's extra hour is empty on all other days.
    cells = [(row, column) for row, day in enumerate(days) for column in hours if day and values[column][row]]
    rows = [[days[row], hours[column], values[column][row]] for row, column in cells]
    lines = [table.line(row) for row, _ in cells]
    form = f"{table.sheet.form}, one row a day"
    header = ["date", "hour", "value"]
    sheet = table.sheet
    notes = [note for note in table.notes if note[0] not in table.header_lines]
    return Table(Sheet(table.name, form, rows, lines, sheet.separator, sheet.title, header, notes=notes))
