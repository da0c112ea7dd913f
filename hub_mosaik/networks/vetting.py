"""Refuses a saved network that would make pandapower import or call anything but its own data types.

pandapower rebuilds each JSON object that has `_module` and `_class` by importing the one and calling the
other. It does so also inside the JSON text that its tables and controllers are stored as.
"""

from __future__ import annotations

import json
import re
import sys
from collections import Counter
from contextlib import suppress
from enum import Enum
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from hub_mosaik.errors import InputError

MAX_DEPTH = 64

_TABLES = re.compile(r"pandas(\.core\.frame)? DataFrame|pandas(\.core\.series)? Series")
_DATA = re.compile(
    r"builtins (tuple|set|frozenset|complex)"
    r"|numpy (array|bool_?|u?int(\d+|c)|u?longlong|float\d+)"
    r"|pandas (Range|Int64|Float64|Datetime|Multi)?Index"
    r"|networkx MultiGraph|shapely (Point|LineString|Polygon)"
)
_GEO_TABLE = "geopandas.geodataframe GeoDataFrame"
_NETS = ("pandapower.auxiliary pandapowerNet", "pandapipes.pandapipes_net pandapipesNet")
_TABLE_KEYS = {"orient", "typ", "is_multiindex", "is_multicolumn"} | {
    f"{axis}_{key}" for axis in ("index", "column") for key in ("name", "names")
}
_CLASS_MODULES = {
    "pandapower": (
        "control",
        "timeseries",
        "protection.protection_devices.fuse",
        "protection.protection_devices.ocrelay",
    ),
    "pandapipes": ("component_models", "properties", "std_types"),
}
"""Imported here, so that a file's own names need only be looked up."""
_MOVED = {"pandapipes.std_types.std_type": "pandapipes.std_types.std_type_class"}
_TYPE_NAME = re.compile(r"[<>|=]?[A-Za-z]+\d{0,3}(\[[\w/+:, -]+\])?")
# Text without these holds no object to rebuild, however deep it is nested.
_MAY_HOLD_OBJECTS = re.compile(r'_(module|class)\\*"|"__|\\u(00[0-7]|[dD])|[\ud800-\udfff]')
# pandas' JSON parser and Python's differ on these, so one could see a key that the other does not.
_UNCLEAR = re.compile("[\0\ud800-\udfff]")


def vet_json(text: str, name: str, packages: tuple[str, ...] = ("pandapower",)) -> None:
    """Raise `InputError` unless the text is JSON with only data and the standard classes of `packages`."""
    vetter = _Vetter(name, packages)
    try:
        vetter.document(text, ())
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{name} is no {packages[-1]} JSON: {error.msg} at {place}") from error


def load_json(text: str, name: str, packages: tuple[str, ...] = ("pandapower",)) -> Any:
    """Vet the text, and let the last of the `packages` rebuild its network."""
    vet_json(text, name, packages)
    package = import_module(packages[-1])
    try:
        return package.from_json_string(text, convert=True)
    except Exception as error:  # it passes on whatever its parsers raise
        raise InputError(f"{name} is no {packages[-1]} JSON: {error}") from error


def vet_cell(text: str, name: str, column: str) -> None:
    """The same for a cell of a workbook, which pandapower may read as JSON or as the name of a type."""
    vetter = _Vetter(name, ("pandapower",))
    vetter.walk(text, (column,))
    if column == "dtype":
        vetter.type_names(text, (column,))


class _Vetter:
    def __init__(self, name: str, packages: tuple[str, ...]) -> None:
        self._name, self._packages = name, packages

    def _refuse(self, place: tuple[str, ...], what: str) -> InputError:
        table = next((key for key in place if not key.startswith("_")), None)
        return InputError(f"{self._name} is not loaded: {f'its {table!r:.60}' if table else 'it'} {what}")

    def document(self, text: str, place: tuple[str, ...]) -> None:
        def without_doubles(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            if len(mapping := dict(pairs)) < len(pairs):
                key = Counter(key for key, _ in pairs).most_common(1)[0][0]
                raise self._refuse(place, f"has the key {key!r:.60} twice")
            return mapping

        try:
            data = json.loads(text, object_pairs_hook=without_doubles)
        except RecursionError:
            raise self._refuse(place, f"is nested deeper than {MAX_DEPTH} levels") from None
        except json.JSONDecodeError:
            raise
        except ValueError as error:
            raise self._refuse(place, "has a number with thousands of digits") from error
        if _MAY_HOLD_OBJECTS.search(text):
            self.walk(data, (*place, "_"))

    def walk(self, value: object, place: tuple[str, ...]) -> None:
        if len(place) > MAX_DEPTH:
            raise self._refuse(place, f"is nested deeper than {MAX_DEPTH} levels")
        if isinstance(value, str):
            self._text(value, place)
        elif isinstance(value, list):
            for entry in value:
                if isinstance(entry, str | list | dict):
                    self.walk(entry, (*place, "_"))
        elif isinstance(value, dict):
            done = self._object(value, place) if "_module" in value or "_class" in value else ()
            for key, entry in value.items():
                # A key such as __deepcopy__ would become a method of the object.
                if _UNCLEAR.search(key) or re.fullmatch(r"__\w+__", key):
                    raise self._refuse(place, f"has the key {key!r:.60}, which is not allowed")
                if key not in done:
                    self.walk(entry, (*place, key))

    def _text(self, text: str, place: tuple[str, ...]) -> None:
        # As labels of a Series, these two would make it pass for an object to rebuild.
        if text in ("_module", "_class") or _UNCLEAR.search(text):
            raise self._refuse(place, f"has the text {text!r:.60}, which is not allowed")
        if text.lstrip()[:1] in ("{", "[", '"') and _MAY_HOLD_OBJECTS.search(text):
            self._inner_document(text, place)

    def _inner_document(self, text: object, place: tuple[str, ...]) -> None:
        # Other text may be taken for a file's name, and broken JSON is acted on up to where it breaks.
        with suppress(json.JSONDecodeError):
            if isinstance(text, str):
                return self.document(text, place)
        raise self._refuse(place, f"holds {text!r:.40} where JSON text belongs")

    def _object(self, value: dict[str, Any], place: tuple[str, ...]) -> tuple[str, ...]:
        """Check an object that is to be rebuilt; return the keys that need no further look."""
        module, name, content = value.get("_module"), value.get("_class"), value.get("_object")
        kind = f"{module} {name}"
        options = value.keys() - {"_module", "_class", "_object", "dtype"}
        if not (isinstance(module, str) and isinstance(name, str)):
            raise self._refuse(place, "has an object without the names of its module and class")
        if _DATA.fullmatch(kind):
            as_text = False
        elif _TABLES.fullmatch(kind):
            as_text, options = True, options - _TABLE_KEYS
        elif kind == _GEO_TABLE:
            as_text, options = True, options - {"crs", "columns"}
        elif module.partition(".")[0] in self._packages and (kind in _NETS or _is_standard(module, name)):
            # An enumeration is stored as its bare value; old files have a class's attributes beside its name.
            as_text = kind in _NETS and isinstance(content, str)
            options = options if "_object" in value else set()
        else:
            asked = f"{module}.{content if name in ('function', 'method') else name}"
            raise self._refuse(
                place,
                f"asks for {asked!r:.80}, which is not allowed: a network file may hold only data and the "
                f"standard classes of {' and '.join(self._packages)}. Save the network without it",
            )
        if options:
            raise self._refuse(place, f"passes {min(options)!r:.40} to {name}, which is not allowed")
        self.type_names(value.get("dtype", "object"), place)
        if as_text:
            self._inner_document(content, place)
        return ("_module", "_class", "_object") if as_text else ("_module", "_class")

    def type_names(self, types: object, place: tuple[str, ...]) -> None:
        """A type such as V2000000000 would take that many bytes for each cell."""
        for name in types.values() if isinstance(types, dict) else [types]:
            if not isinstance(name, str) or not _TYPE_NAME.fullmatch(name):
                raise self._refuse(place, f"has the data type {name!r:.40}, which is not allowed")


def _is_standard(module: str, name: str) -> bool:
    """Whether it is a controller, a fluid or the like. Nothing that the file names is imported."""
    package = module.partition(".")[0]
    if find_spec(package) is None:  # then nothing of it can be called
        return module.startswith(
            tuple(f"{package}.{part}" for part in (*_CLASS_MODULES[package], "pandapipes_net"))
        )
    for part in _CLASS_MODULES[package]:
        with suppress(ImportError):
            import_module(f"{package}.{part}")
    from pandapower.io_utils import JSONSerializableClass

    loaded = sys.modules.get(module) or sys.modules.get(_MOVED.get(module, ""))
    kind = getattr(loaded, "__dict__", {}).get(name)
    if not isinstance(kind, type) or kind.__module__.partition(".")[0] != package:
        return False
    return issubclass(kind, (JSONSerializableClass, Enum)) or kind.__module__.startswith(
        "pandapipes.component_models."
    )
