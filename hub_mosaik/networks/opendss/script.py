"""Reads an OpenDSS script as data: only what defines a circuit gets through.

OpenDSS never sees the file. Each statement is written anew with its names in full, and with the numbers of
any file that it names, so no abbreviation, variable or path can hide what it does.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.opendss.engine import properties, vocabulary
from hub_mosaik.networks.opendss.syntax import Word, beside, lines_of, numbers, table, words
from hub_mosaik.textfile import MAX_FILE_MB, check_size

_METERS = ("monitor", "energymeter", "sensor")
"""They are checked, and then left out."""
_CLASSES = (
    *("vsource", "isource", "line", "transformer", "autotrans", "capacitor", "reactor", "fault"),
    *("load", "generator", "pvsystem", "storage", "regcontrol", "capcontrol", "invcontrol", "swtcontrol"),
    *("fuse", "relay", "recloser", "linecode", "xfmrcode", "wiredata", "cndata", "tsdata", "linespacing"),
    *("linegeometry", "loadshape", "tshape", "priceshape", "growthshape", "xycurve", "tcc_curve", "spectrum"),
    *_METERS,
)
_PLAIN_COMMANDS = (
    *("enable", "disable", "open", "close", "calcvoltagebases", "setkvbase", "setloadandgenkv"),
    *("makebuslist", "reprocessbuses", "setbusxy", "clear"),
)
_NAMING_COMMANDS = ("new", "edit", "select", "batchedit", "redirect", "compile", "buscoords", "latlongcoords")
_IDLE_COMMANDS = ("interpolate", "buildy", "summary", "totals")
_OPTIONS = (
    *("voltagebases", "defaultbasefrequency", "basefrequency", "frequency", "earthmodel"),
    *("longlinecorrection", "loadmult", "genmult", "year", "%growth", "allocationfactors", "cfactors"),
    "maxcontroliter",
)
_IDLE_OPTIONS = re.compile(
    r"mode|number|stepsize|hour|sec|time|h|tolerance|(max|min)iterations|algorithm|(norm|emerg)v(min|max)pu"
    r"|casename|nodewidth|daisysize|mark\w+|\w+marker(code|size)"
)
"""The run has its own clock, tolerance, limits and plots."""
_WRITING = ("save", "show", "export", "dump", "plot", "alignfile", "distribute", "cvrtloadshapes", "rephase")
_RUNNING = ("doscmd", "fileedit", "formedit", "top", "di_plot", "visualize", "comhelp", "connect")
_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_SAFE_ACTIONS = "noct"
"""By their first letter: normalize a shape, and open, close or trip a switch."""
_MOST = {"npts": 10**7, "numharm": 1000} | dict.fromkeys(
    ("phases", "nphases", "nconds", "windings", "numsteps", "seasons"), 100
)
_MAX_DEPTH, _MAX_INCLUDES = 20, 20_000


class Statement(NamedTuple):
    place: str
    """Its file and line."""
    text: str


def read_script(path: Path) -> list[Statement]:
    """The statements of a file and of its includes. Raises `InputError` for the first that is refused."""
    return list(_Reader(path.resolve().parent).file(path.resolve()))


def flattened(path: Path) -> bytes:
    """A script that defines the same circuit, and names no file."""
    return "".join(f"{statement.text}\n" for statement in read_script(path)).encode()


class _LocatedError(InputError):
    pass


def _in_full(word: str, known: Sequence[str], what: str) -> str:
    word = word.lower()
    if (
        full := word
        if word in known
        else next((name for name in known if name.startswith(word) and word), "")
    ):
        return full
    raise InputError(f"there is no {what} '{word}'{hint(word, known)}")


def _named(given: Sequence[Word], known: Sequence[str], what: str) -> Iterator[Word]:
    """A value without a name is that of the name after the last."""
    at = -1
    for word in given:
        at = known.index(_in_full(word.name, known, what)) if word.name else at + 1
        if at >= len(known):
            raise InputError(f"'{word.value}' is one value too many")
        yield word._replace(name=known[at])


class _Reader:
    def __init__(self, root: Path) -> None:
        self._root, self._open = root, list[Path]()
        self._kind = self._object = ""
        """Of the object that a continued line edits."""
        self._includes = self._size = 0
        self._folder = root
        """From which files are named."""
        self._points: dict[str, int] = {}
        """By object, the `npts` that it was given."""

    def file(self, path: Path) -> Iterator[Statement]:
        if path in self._open or len(self._open) >= _MAX_DEPTH:
            raise InputError(f"{path.name} includes itself, or is included over {_MAX_DEPTH} levels deep")
        self._open.append(path)
        self._folder = path.parent
        for number, line in lines_of(path):
            place = f"{path.relative_to(self._root)}:{number}"
            try:
                for statement in self._line(words(line)):
                    yield Statement(place, statement) if isinstance(statement, str) else statement
            except _LocatedError:
                raise
            except InputError as error:
                raise _LocatedError(f"{place}: {error}") from error
        self._open.pop()

    def _path(self, name: str) -> Path:
        path = beside(self._root, self._folder, name)
        self._includes, self._size = (
            self._includes + 1,
            self._size + (path.stat().st_size if path.exists() else 0),
        )
        check_size("all that the circuit includes", self._size, MAX_FILE_MB)
        if self._includes > _MAX_INCLUDES:
            raise InputError(f"the circuit includes more than {_MAX_INCLUDES:,} files")
        return path

    def _line(self, given: list[Word]) -> Iterator[str | Statement]:
        if not given:
            return
        first, *rest = given
        if first.name:  # line.main.length=2 edits that line, and length=2 the last object
            target, _, name = first.name.rpartition(".")
            yield from self._define("edit", target or self._object, [first._replace(name=name), *rest])
            return
        command = _in_full(first.value, vocabulary()[0], "command")
        if command in ("more", "m", "~"):
            yield from self._define("edit", self._object, rest)
        elif command in ("set", "solve"):
            yield from self._options(rest)
            if command == "solve":
                yield command
        elif command == "clearall":
            yield "clear"
        elif command in _PLAIN_COMMANDS:
            yield " ".join([command, *map(str, map(_plain, rest))])
        elif command in _NAMING_COMMANDS:
            if not rest:
                raise InputError(f"{command} needs a name after it")
            yield from self._with_name(command, rest[0].value, rest[1:])
        elif command not in _IDLE_COMMANDS:
            does = "writes a file" if command in _WRITING else "runs a program" if command in _RUNNING else ""
            raise InputError(
                f"`{command}` {does or 'does not define a circuit'}, so it is refused; remove this line"
            )

    def _with_name(self, command: str, name: str, rest: list[Word]) -> Iterator[str | Statement]:
        if command in ("redirect", "compile"):
            before, path = self._folder, self._path(name)
            yield from self.file(path)
            self._folder = path.parent if command == "compile" else before
        elif command == "select":
            yield from self._define("edit", name, [])
        elif command in ("buscoords", "latlongcoords"):
            for bus, *place in table(self._path(name)):
                x, y = [*place, "", ""][:2][:: 1 if command == "buscoords" else -1]
                yield " ".join(["setbusxy", *(str(_plain(Word("", cell, '"'))) for cell in (bus, x, y))])
        else:
            yield from self._define(command, name, rest)

    def _define(self, command: str, target: str, given: list[Word]) -> Iterator[str]:
        kind, dot, name = target.lower().partition(".")
        if not dot:
            kind, name = self._kind, kind
        if not kind or not name or '"' in name or "@" in name:
            raise InputError(f"'{target}' names no object; write its class and name, as in Line.main")
        is_circuit = (command, kind) == ("new", "circuit")
        if not is_circuit and kind not in _CLASSES:
            raise InputError(f"the class '{kind}' is not accepted{hint(kind, _CLASSES)}")
        self._kind, self._object = ("vsource", "vsource.source") if is_circuit else (kind, f"{kind}.{name}")
        named = _named(given, properties(self._kind), f"{self._kind} property")
        checked = [str(one) for word in named for one in self._property(word)]
        if kind not in _METERS:
            yield " ".join([command, f'"{kind}.{name}"', *checked])

    def _property(self, word: Word) -> Iterator[Word]:
        name, value = word.name, word.value.strip().lower()
        if name in _LIBRARIES:
            raise InputError(f"`{name}` loads a library, so it is refused")
        is_safe = value[:1] in _SAFE_ACTIONS and self._kind not in _METERS
        if (name == "debugtrace" and value[:1] in "yt") or (name == "action" and not is_safe):
            raise InputError(f"`{name}={word.value}` may write a file, so it is refused")
        if name in _MOST and not (value.isdecimal() and len(value) < 10 and int(value) <= _MOST[name]):
            raise InputError(f"{name} must be a whole number up to {_MOST[name]:,}, but is {word.value}")
        if name == "npts":
            self._points[self._object] = int(value)
        if (self._kind, name) == ("fuse", "action"):  # with it, OpenDSS writes past the end of its memory
            yield Word("state", " ".join(["closed" if value[:1] == "c" else "open"] * 3), "[")
        elif name == "csvfile" and self._kind == "loadshape":
            rows = table(path := self._path(word.value))
            if any(len(row) != 1 for row in rows):
                raise InputError(
                    f"{path.name} must have one column; for another, write mult=(file=..., col=2)"
                )
            yield from self._array("mult", path, rows, 0)
        elif name.endswith("file") or name == "memorymapping":
            raise InputError(f"`{name}` is refused; give the numbers as text, as in mult=(file=shape.csv)")
        elif re.match(r"file\s*=", value):
            options = {one.name: one.value for one in words(word.value)}
            column = options.get("col", options.get("column", "1"))
            if not column.isdecimal() or not int(column):
                raise InputError(f"the column must be a number from 1, but is {column}")
            rows = table(path := self._path(options["file"]))[
                options.get("header", "n")[:1].lower() in "yt" :
            ]
            yield from self._array(name, path, rows, int(column) - 1)
        else:
            yield _plain(word)

    def _array(self, name: str, path: Path, rows: list[list[str]], column: int) -> Iterator[Word]:
        rows = rows[: self._points.get(self._object) or None]
        if self._kind == "loadshape" and name in ("mult", "pmult"):
            yield Word("npts", str(len(rows)))  # or OpenDSS would fill a short file up with zeros
        yield Word(name, numbers(path, rows, column), "[")

    def _options(self, given: list[Word]) -> Iterator[str]:
        for word in _named(given, vocabulary()[1], "option"):
            if word.name in _OPTIONS:
                yield f"set {_plain(word)}"
            elif word.name == "controlmode":  # a delay would never run out, as OpenDSS's clock stands still
                yield f"set controlmode={'off' if word.value.lower().startswith('o') else 'static'}"
            elif not _IDLE_OPTIONS.fullmatch(word.name):
                raise InputError(f"the option `{word.name}` does not define a circuit, so it is refused")


def _plain(word: Word) -> Word:
    """Inside a value, = would name a file and @ a variable."""
    if (
        re.search(r"[=@]", word.value)
        or not re.fullmatch(r"[\w%-]*", word.name)
        or '"' in word.value * (word.quote == '"')
    ):
        raise InputError(f"{word!s:.60} is refused, since it may name a file or a variable")
    return word
