"""Gets a pandapower grid from a file, from text or by name."""

from __future__ import annotations

import copy
import inspect
import io
import random
import re
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from hub_mosaik.errors import InputError, hint
from hub_mosaik.networks.vetting import load_json, vet_cell
from hub_mosaik.textfile import check_workbook, decode, read_bytes

Net: TypeAlias = Any
"""A pandapowerNet. pandapower takes seconds to import, so that waits until a grid is used."""

_HELPER = re.compile(r"^_|^get_|json|path")
"""Functions of pandapower.networks that build no grid, or would read any file."""


def build_network(name: str, arguments: dict[str, Any]) -> Net:
    return _build(name, **arguments) if arguments else copy.deepcopy(_by_name(name))


@lru_cache(maxsize=1)
def _by_name(name: str) -> Net:
    """A run loads its grid several times."""
    return _build(name)


def _build(name: str, /, **arguments: Any) -> Net:
    from pandapower import networks

    builders = {
        key: function
        for key, function in inspect.getmembers(networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and not _HELPER.search(key)
    }
    if name not in builders:
        raise InputError(f"pandapower.networks has no grid '{name}'{hint(name, builders)}")
    # The Kerber grids draw their cables at random, yet every process and every run must get the same grid.
    state = random.getstate()
    random.seed(0)
    try:
        return builders[name](**arguments)
    except Exception as error:
        raise InputError(f"'{name}' cannot be called so ({error}); save its grid as a file") from error
    finally:
        random.setstate(state)


def read_file(path: Path) -> Net:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_excel(path, data)
    if data.startswith(b"\x80") or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(
            f"{path.name} is a pickle, which can run code; save the grid with pandapower.to_json"
        )
    return from_json(decode(data, path.name)[0], path.name)


def from_json(text: str, name: str) -> Net:
    return copy.deepcopy(_from_json(text, name))


@lru_cache(maxsize=1)
def _from_json(text: str, name: str) -> Net:
    """A scenario is often loaded and then run, and pandapower takes seconds to read even a small grid."""
    return load_json(text, name)


def _from_excel(path: Path, data: bytes) -> Net:
    check_workbook(data, path.name)
    import pandapower

    try:
        sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, engine="openpyxl", dtype=object)
        for title, sheet in sheets.items():
            for column, cells in sheet.items():
                for cell in {cell for cell in (column, *cells) if isinstance(cell, str)}:
                    vet_cell(cell, f"{path.name}[{title}]", str(column))
        return pandapower.from_excel(str(path))
    except InputError:
        raise
    except ImportError as error:
        raise InputError("Excel files need openpyxl: install hub-mosaik's `excel` extra") from error
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise InputError(f"{path.name} is no pandapower Excel file: {error}") from error


def from_simbench(code: str) -> Net:
    return copy.deepcopy(_by_code(code))


@lru_cache(maxsize=1)
def _by_code(code: str) -> Net:
    try:
        import simbench
    except ImportError as error:
        raise InputError("SimBench codes need simbench: install hub-mosaik's `simbench` extra") from error
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"unknown SimBench code '{code}'{hint(code, codes)}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its own use of pandas
        return simbench.get_simbench_net(code)
