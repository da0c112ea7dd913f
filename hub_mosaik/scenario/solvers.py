"""The solvers that a scenario can name, and the settings of a search method."""

from __future__ import annotations

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field, StrictBool

from hub_mosaik.errors import hint
from hub_mosaik.spec import Count, Spec

EXACT = "exact"
BUILT_IN = (EXACT, "decomposed-pso", "pso", "hss", "de-hss", "wpso", "ica", "ga")
OWN_METHODS: dict[str, Callable[[Any], object]] = {}
_ENTRY_POINTS = "hub_mosaik.solvers"
_M = TypeVar("_M", bound=Callable[[Any], object])


def register_solver(name: str) -> Callable[[_M], _M]:
    """Decorator: let `dispatch.solver` name a function that takes a `SearchProblem` and explores it."""
    if not isinstance(name, str):
        raise TypeError('register_solver needs a name, as in @register_solver("my-method")')
    if name in BUILT_IN:
        raise ValueError(f"the solver '{name}' is built in; choose another name")

    def register(method: _M) -> _M:
        OWN_METHODS[name] = method
        return method

    return register


def _check_name(name: str) -> str:
    if name in BUILT_IN or name in OWN_METHODS:
        return name
    for plugin in entry_points(group=_ENTRY_POINTS, name=name):
        register_solver(name)(plugin.load())
        return name
    raise ValueError(f"unknown solver '{name}'{hint(name, [*BUILT_IN, *OWN_METHODS])}")


SolverName = Annotated[str, AfterValidator(_check_name)]


class Search(Spec):
    """How a search method runs. The exact solver ignores it."""

    population: Annotated[Count, Field(ge=4, le=10_000)] = 50
    iterations: Count = 200
    """A window's budget is population × iterations evaluations."""
    decomposed: StrictBool | None = None
    """If not, a particle holds every converter too. By default true for all but `pso`."""
    inner: Literal["simplex", "interior-point"] = "simplex"
    """What solves the rest of the system for each particle."""
