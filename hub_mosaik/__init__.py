"""Energy hubs, borehole and compressed-air storage for mosaik, dispatched by an optimiser in closed loop.

The public interface is what `__all__` names here and in `hub_mosaik.devices`. All other modules are private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hub_mosaik.errors import HubMosaikError, ResultsError, RunError, ScenarioError
from hub_mosaik.sim_config import CMD_SIM_CONFIG, SIM_CONFIG

if TYPE_CHECKING:
    from hub_mosaik.cosim import System, add_system
    from hub_mosaik.devices.link import Link
    from hub_mosaik.dispatch.heuristics.problem import SearchProblem
    from hub_mosaik.ground.field import Borehole
    from hub_mosaik.networks.gas import Compressor, Gas, GasLimits, GasNode, GasPipe
    from hub_mosaik.networks.grid import Grid, GridLimits
    from hub_mosaik.planning import plan
    from hub_mosaik.results.coupling import coupling_matrix, dispatch_factors
    from hub_mosaik.results.export import export_results
    from hub_mosaik.results.report.page import write_report
    from hub_mosaik.results.report.plots import plot
    from hub_mosaik.results.store import Results, load_results
    from hub_mosaik.running import run
    from hub_mosaik.scenario.loading import load_scenario
    from hub_mosaik.scenario.model import Dispatch, Hub, Scenario, Weights
    from hub_mosaik.scenario.risk import TwoStage
    from hub_mosaik.scenario.solvers import Search, register_solver
    from hub_mosaik.scenario.supply import Supply
    from hub_mosaik.scenario.timeline import Time
    from hub_mosaik.studies.comparison import compare
    from hub_mosaik.studies.cost_spread import monte_carlo, two_point_estimate
    from hub_mosaik.studies.information import value_of_information
    from hub_mosaik.studies.sharing import bills
    from hub_mosaik.studies.structure import Design, design, rank_structures
    from hub_mosaik.studies.sweeping import sweep
    from hub_mosaik.studies.tradeoff import emission_front

# Imported on first use, so that `hub-mosaik --help` does not wait for pandas and mosaik.
_LAZY = {
    "cosim": ("System", "add_system"),
    "devices.link": ("Link",),
    "dispatch.heuristics.problem": ("SearchProblem",),
    "ground.field": ("Borehole",),
    "networks.gas": ("Compressor", "Gas", "GasLimits", "GasNode", "GasPipe"),
    "networks.grid": ("Grid", "GridLimits"),
    "planning": ("plan",),
    "results.coupling": ("coupling_matrix", "dispatch_factors"),
    "results.export": ("export_results",),
    "results.report.page": ("write_report",),
    "results.report.plots": ("plot",),
    "results.store": ("Results", "load_results"),
    "running": ("run",),
    "scenario.loading": ("load_scenario",),
    "scenario.model": ("Dispatch", "Hub", "Scenario", "Weights"),
    "scenario.risk": ("TwoStage",),
    "scenario.solvers": ("Search", "register_solver"),
    "scenario.supply": ("Supply",),
    "scenario.timeline": ("Time",),
    "studies.comparison": ("compare",),
    "studies.sharing": ("bills",),
    "studies.structure": ("Design", "design", "rank_structures"),
    "studies.sweeping": ("sweep",),
    "studies.tradeoff": ("emission_front",),
    "studies.cost_spread": ("monte_carlo", "two_point_estimate"),
    "studies.information": ("value_of_information",),
}

__all__ = [
    "CMD_SIM_CONFIG",
    "SIM_CONFIG",
    "Borehole",
    "Compressor",
    "Design",
    "Dispatch",
    "Gas",
    "GasLimits",
    "GasNode",
    "GasPipe",
    "Grid",
    "GridLimits",
    "Hub",
    "HubMosaikError",
    "Link",
    "Results",
    "ResultsError",
    "RunError",
    "Scenario",
    "ScenarioError",
    "Search",
    "SearchProblem",
    "Supply",
    "System",
    "Time",
    "TwoStage",
    "Weights",
    "add_system",
    "bills",
    "compare",
    "coupling_matrix",
    "design",
    "dispatch_factors",
    "emission_front",
    "export_results",
    "load_results",
    "load_scenario",
    "monte_carlo",
    "plan",
    "plot",
    "rank_structures",
    "register_solver",
    "run",
    "sweep",
    "two_point_estimate",
    "value_of_information",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
