"""A value that comes from a file."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from hub_mosaik.spec import FilePath, Mistakes, Number, Zone
from hub_mosaik.values.profile import Profile

_Label = Annotated[str, Field(coerce_numbers_to_str=True)]
DateOrder = Literal["dmy", "mdy", "ymd"]
Labels = Literal["start", "middle", "end"]
Fill = Literal["hold", "linear", "zero"]


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


def _as_entries(value: object) -> object:
    """In YAML, the entry true is no text."""
    entries = _as_list(value)
    if isinstance(entries, list | tuple):
        return [str(entry) if isinstance(entry, bool) else entry for entry in entries]
    return entries


class FileColumn(Profile):
    """A column of a CSV, Excel, Parquet or EPW file."""

    file: FilePath
    """Relative to the scenario."""
    column: _Label | None = None
    """Its name, or its position from 1. May be left out if the file has only one column of values."""
    where: dict[_Label, Annotated[tuple[_Label, ...], BeforeValidator(_as_entries)]] | None = None
    """Reads only the rows that have this entry, or one of these, in each of the named columns."""
    timezone: Zone | None = None
    """For times without an offset; by default the zone that the file states, else the scenario's."""
    sheet: _Label | None = None
    """Of a workbook; by default the one that has the column."""
    time_columns: Annotated[tuple[_Label, ...], BeforeValidator(_as_list)] | None = None
    """The columns that give the time, if they are not found. An empty list reads one row a step."""
    date_order: DateOrder | None = None
    """Settles dates such as 01/02/2024."""
    decimal: Literal["point", "comma"] | None = None
    """Settles numbers such as 1,234."""
    labels: Labels | None = None
    """Which point of its interval a row's time names; the start, unless the file shows otherwise."""
    overrule: Annotated[bool, Field(strict=True)] = False
    """`timezone` and `labels` hold even where the file's words say otherwise."""
    cumulative: Annotated[bool, Field(strict=True)] = False
    """The column is a meter's register in kWh, and is read as mean kW."""
    per_interval: Annotated[bool, Field(strict=True)] = False
    """The column is the energy of each row's interval in kWh, and is read as mean kW."""
    typical_year: Annotated[bool, Field(strict=True)] | None = None
    """Ignore the file's years and lay it onto the run's calendar; by default, if it is a typical year."""
    missing: Annotated[tuple[Number, ...], BeforeValidator(_as_list)] = ()
    """Numbers that stand for no value, such as -999."""
    fill: Fill | None = None
    """What to put where the file has no value. Without it, that is an error."""
    encoding: str | None = None
    """Of a text file in neither Unicode nor Windows-1252, such as cp1250."""

    def mistakes(self) -> Mistakes:
        if self.cumulative and self.per_interval:
            yield ("per_interval",), "a column is either `cumulative` or `per_interval`"
        if self.cumulative and self.labels == "middle":
            yield ("labels",), "a register is read at an instant, which has no middle"
        if self.overrule and not (self.timezone or self.labels):
            yield ("overrule",), "needs the `timezone` or the `labels` that are to hold"
        for name, entries in (self.where or {}).items():
            if not entries:
                yield ("where", name), "needs at least one entry"
