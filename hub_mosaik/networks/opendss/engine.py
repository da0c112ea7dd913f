"""OpenDSS itself, through OpenDSSDirect.py."""

from __future__ import annotations

import os
import threading
import weakref
from contextlib import chdir, suppress
from functools import cache
from typing import Any

from hub_mosaik.errors import InputError

_THREAD = threading.local()
"""`left` has a thread's engines that were let go in another. Its next engine clears them."""


def new_engine() -> Any:
    """With a circuit of its own, apart from any other in the process."""
    with chdir(os.curdir):  # OpenDSS changes the working folder as it starts
        try:
            import opendssdirect
        except ImportError as error:
            raise InputError(
                "OpenDSS files need OpenDSSDirect.py: install hub-mosaik's `opendss` extra"
            ) from error
        return opendssdirect.NewContext()


class OwnedEngine:
    """OpenDSSDirect.py never frees an engine, so this one's circuit is cleared once it is let go."""

    def __init__(self) -> None:
        left: list[Any] = vars(_THREAD).setdefault("left", [])
        while left:
            left.pop().Basic.ClearAll()
        self._engine = new_engine()
        weakref.finalize(self, _let_go, self._engine, left).atexit = False

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, part := getattr(self._engine, name))
        return part


def _let_go(engine: Any, left: list[Any]) -> None:
    """The collector runs in any thread, and OpenDSS can crash if that is not the engine's own."""
    if vars(_THREAD).get("left") is left:
        engine.Basic.ClearAll()
    else:
        left.append(engine)


def engine_error() -> type[Exception]:
    from opendssdirect import DSSException

    return DSSException  # type: ignore[no-any-return]


@cache
def vocabulary() -> tuple[list[str], list[str]]:
    """Its commands and its options, in the order in which it matches an abbreviation."""
    executive = new_engine().Executive
    return (
        [executive.Command(at + 1).lower() for at in range(executive.NumCommands())],
        [executive.Option(at + 1).lower() for at in range(executive.NumOptions())],
    )


@cache
def properties(kind: str) -> list[str]:
    """Of a class, in the order in which values without a name are taken."""
    engine = new_engine()
    engine.Text.Command("new circuit.sample")
    with suppress(engine_error()):  # it may lack what it refers to
        engine.Text.Command(f"new {kind}.sample")
    engine.Circuit.SetActiveClass(kind)
    engine.ActiveClass.Name("sample")
    return [name.lower() for name in engine.Element.AllPropertyNames()]
