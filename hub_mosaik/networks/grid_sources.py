"""Gets a pandapower grid from a file, from text or by name."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any, TypeAlias

from hub_mosaik.errors import InputError, hint
from hub_mosaik.textfile import read_text

Net: TypeAlias = Any
"""A pandapowerNet. pandapower takes seconds to import, so that waits until a grid is used."""


def build_network(name: str, arguments: dict[str, Any]) -> Net:
    from pandapower import networks

    builders = {
        key: function
        for key, function in inspect.getmembers(networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
    }
    if name not in builders:
        raise InputError(f"pandapower.networks has no grid '{name}'{hint(name, builders)}")
    try:
        return builders[name](**arguments)
    except TypeError as error:
        raise InputError(f"'{name}' cannot be called so ({error}); save its grid as a file") from error


def read_file(path: Path) -> Net:
    import pandapower

    if path.suffix.lower() != ".xlsx":
        return from_json(read_text(path), path.name)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        return pandapower.from_excel(str(path))
    except ImportError as error:
        raise InputError("Excel files need openpyxl: install hub-mosaik's `excel` extra") from error
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise InputError(f"{path.name} is no pandapower Excel file: {error}") from error


def from_json(text: str, name: str) -> Net:
    import pandapower

    try:
        return pandapower.from_json_string(text, convert=True)
    except Exception as error:
        raise InputError(f"{name} is no pandapower JSON: {error}") from error


def from_simbench(code: str) -> Net:
    try:
        import simbench
    except ImportError as error:
        raise InputError("SimBench codes need simbench: install hub-mosaik's `simbench` extra") from error
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"unknown SimBench code '{code}'{hint(code, codes)}")
    return simbench.get_simbench_net(code)
