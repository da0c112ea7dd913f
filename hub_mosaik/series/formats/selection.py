"""Tables with several rows for each time, such as one for each zone, and the key `where` that picks one."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from hub_mosaik.errors import InputError, hint
from hub_mosaik.series.advice import Remedy
from hub_mosaik.series.formats.numbers import is_number
from hub_mosaik.series.formats.table import Rows, Table, plain
from hub_mosaik.series.resampling import Seconds, usual_spacing_s
from hub_mosaik.series.times.stamps import is_clock, is_date

Where = Mapping[str, Sequence[str]]


def select(table: Table, where: Where) -> Table:
    """The rows that have, in each of the columns, one of its entries."""
    if not where:
        return table
    picked = np.ones(len(table), bool)
    for name, entries in where.items():
        cells = table.cells(table.find(name))
        held = [cell for cell in dict.fromkeys(cells) if cell]
        wanted: set[str] = set()
        for entry in entries:
            # 0012 is 12 in YAML, and 12.0 in some files. An exact match comes first.
            alike = (
                [entry] if entry in cells else [cell for cell in held if _meaning(cell) == _meaning(entry)]
            )
            if not alike:
                raise InputError(f"{table.name} has no row with '{entry}' in '{name}'{hint(entry, held)}")
            wanted.update(alike)
        picked &= [cell in wanted for cell in cells]
    if not picked.any():
        raise InputError(f"{table.name} has no row with all the entries of `where` at once")
    return table.only(np.flatnonzero(picked), [table.find(name) for name in where])


def _meaning(cell: str) -> Decimal | str:
    return Decimal(cell) if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", cell) else plain(cell)


def second_series(table: Table, rows: Rows, wall_s: Seconds) -> int | None:
    """Where one begins, in a log that lists one sensor after another, each at times of its own."""
    signs = np.sign(np.diff(wall_s))
    turns = signs == (1 if signs.sum() < 0 else -1)
    if not turns.any():
        return None
    order = np.argsort(wall_s, kind="stable")
    # Registers that take turns, as by day and by night, make one regular series.
    if np.mean(np.diff(np.unique(wall_s)) == usual_spacing_s(wall_s, 0)) > 0.6:
        return None
    for column in range(table.width):
        if table.mostly(column, lambda cell: not is_date(cell) and (cell.isdecimal() or not is_number(cell))):
            cells = np.array(table.cells(column, rows))
            changes, in_time = (ordered[1:] != ordered[:-1] for ordered in (cells, cells[order]))
            if turns[changes].all() and in_time.sum() > changes.sum():
                return int(changes.argmax()) + 1
    return None


def ways_to_select(table: Table, lines: set[int], where: Where, value_name: str) -> tuple[str, list[Remedy]]:
    """What tells apart the rows on these lines, each of another series; and the `where` that may help."""
    rows = np.flatnonzero([table.line(row) in lines for row in range(len(table))])
    telling = [
        column
        for column in range(table.width)
        if len(set(table.cells(column, rows))) > 1
        and table.names[column] != value_name
        and not table.mostly(column, lambda cell: is_date(cell) or is_clock(cell))
        and not table.mostly(column, lambda cell: is_number(cell) and not cell.isdecimal())
    ]
    # Names come before numbers, and a number that is new in most rows is a value.
    varied = {column for column in telling if 2 * len(set(table.cells(column))) > len(table)}
    numbers = {column for column in telling if table.mostly(column, is_number)}
    telling = sorted(set(telling) - (varied & numbers), key=lambda at: (at in numbers, at in varied, at))
    if not telling:
        return "", []
    # As few columns as leave one row.
    chosen: dict[int, list[str]] = {}
    for column in telling:
        cells = table.cells(column, rows)
        if len(set(cells)) > 1:
            chosen[column] = [cells[0]]
            rows = rows[[cell == cells[0] for cell in cells]]
    first = telling[0]
    held = [cell for cell in dict.fromkeys(table.cells(first)) if cell]
    # A meter's day and night registers take turns, so it takes both to cover the time.
    kin = [cell for cell in held if cell.split()[:1] == chosen[first][0].split()[:1]]
    remedies = []
    for option in [chosen, *([chosen | {first: kin}] if len(kin) > 1 else [])]:
        keys = {**where, **{table.key_of(column): entries for column, entries in option.items()}}
        pairs = ", ".join(f"{_in_yaml([name])}: {_in_yaml(entries)}" for name, entries in keys.items())
        remedies.append(Remedy("where", {f"{{{pairs}}}": keys}, "pick rows, as with `where: {}`"))
    listed = ", ".join(held[:6]) + (", ..." if len(held) > 6 else "")
    return f", in rows that differ in '{table.names[first]}' ({listed})", remedies


def _in_yaml(entries: Sequence[str]) -> str:
    bare = re.compile(r"(?!(?i:true|false|null)$)[^\W\d][\w -]*|[1-9]\d{0,20}")
    spelt = [entry if bare.fullmatch(entry) else json.dumps(entry, ensure_ascii=False) for entry in entries]
    return spelt[0] if len(spelt) == 1 else f"[{', '.join(spelt)}]"
