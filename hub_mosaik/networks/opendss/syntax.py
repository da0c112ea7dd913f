"""The words of an OpenDSS script, and the files that it names."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hub_mosaik.errors import InputError
from hub_mosaik.textfile import read_text

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BARE = re.compile(r"(?:(?!//)[^\s,=!])*")
_GAP = re.compile(r"\s*")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


class Word(NamedTuple):
    """`name=value`, or a value alone."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        """OpenDSS ends a value where `words` does, so it cannot read more into this."""
        value = f"{self.quote}{self.value}{_CLOSING[self.quote]}" if self.quote else self.value or '""'
        return f"{self.name}={value}" if self.name else value


def lines_of(path: Path) -> Iterator[tuple[int, str]]:
    """With their numbers, and without those in block comments."""
    commented = False
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        commented = commented or line.lstrip().startswith("/*")
        if not commented:
            yield number, line
        commented = commented and "*/" not in line


def words(line: str) -> list[Word]:
    """Up to the line's comment."""
    if found := _CONTROL.search(line):
        raise InputError(f"it has the control character {found[0]!r}")
    line, at, name, found_words = re.sub(r"^\s*~", "~ ", line), 0, "", []
    while (at := _after(_GAP, line, at)) < len(line) and not line.startswith(("!", "//"), at):
        if (quote := line[at]) in _CLOSING:
            if (end := line.find(_CLOSING[quote], at + 1)) < 0:
                end = len(line)  # as in OpenDSS, the line's end closes it
            value, at = line[at + 1 : end], end + 1
        else:
            quote, value, at = "", line[at : (end := _after(_BARE, line, at))], end
        mark = line[(at := _after(_GAP, line, at)) : at + 1]
        at += mark in ("=", ",")
        if mark == "=" and (name or not value):
            raise InputError(f"an = follows {f'{name}={value}' if name else 'nothing'}")
        if mark == "=":
            name = value.lower()
        elif name or value or quote:
            found_words.append(Word(name, value, quote))
            name = ""
    if name:
        raise InputError(f"{name}= has no value")
    return found_words


def _after(pattern: re.Pattern[str], line: str, at: int) -> int:
    found = pattern.match(line, at)
    return max(found.end(), at) if found else at


def beside(root: Path, folder: Path, name: str) -> Path:
    """A file that is named from `folder`, as Windows would find it. It must lie in or below `root`."""
    path = folder
    if re.match(r"[/\\]|\w:", name):
        raise InputError(
            f"{name} is an absolute path; put the file beside the circuit's, and name it from there"
        )
    for part in re.split(r"[/\\]", name):
        if not (path / part).exists() and path.is_dir():
            part = next((entry.name for entry in path.iterdir() if entry.name.lower() == part.lower()), part)
        if not (path := (path / part).resolve()).is_relative_to(root):
            raise InputError(f"{name} lies outside the folder of the circuit's file")
    return path


def table(path: Path) -> list[list[str]]:
    """The cells of each line that has any."""
    rows = ([word.value for word in words(line)] for _, line in lines_of(path))
    return [row for row in rows if row]


def numbers(path: Path, rows: list[list[str]], column: int) -> str:
    """A column, as the inside of an array."""
    try:
        values = [float(row[column]) for row in rows]
    except (IndexError, ValueError):
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise InputError(f"column {column + 1} of {path.name} is not a number in every line")
    return " ".join(map(repr, values))
