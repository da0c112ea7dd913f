"""The power flow by pandapower itself, with further loads that keep their power at any voltage."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower
from pandapower.auxiliary import NetCalculationNotConverged
from pandapower.pypower import idx_bus

from hub_mosaik.errors import RunError
from hub_mosaik.networks.power.controllers import control_step, controllers_of
from hub_mosaik.networks.power.coverage import is_ac
from hub_mosaik.networks.power.sources import Net

_MAX_CORRECTIONS = 60
# With voltage-dependent loads, pandapower's Newton method converges only linearly.
_ITERATIONS_WHEN_CORRECTED = 100
_VOLTAGE_DEPENDENT_ALGORITHMS = ("nr", "iwamoto_nr", "bfsw")


class Runpp:
    """Leaves its results in the net's tables. Loads are P + jQ in MVA by bus."""

    def __init__(self, net: Net) -> None:
        self._net = net
        # Static generators, because further loads would change a bus's mean voltage dependence.
        self._injectors = pandapower.create_sgens(net, net.bus.index, 0.0, name="hub-mosaik")
        self._buses = net.bus.index.to_numpy()
        self._load_mva = np.zeros(len(net.bus), dtype=complex)
        self.failure = ""
        """Why the last call found no solution."""

    def solve(self, load_mva: np.ndarray, step: int | None = None) -> bool:
        """Whether it converged. With a `step`, the controllers take that step; without, they stay put."""
        self._load_mva = load_mva
        if step is None or not controllers_of(self._net):
            return self._attempt(self._power_flow)
        return self._attempt(partial(control_step, self._net, step, self._power_flow))

    def solve_by_newton(self) -> bool:
        """The last case again, unless Newton's method solved it. Only that leaves its matrices behind."""
        net = self._net
        if net._options["algorithm"] == "nr":
            return True
        own, net.user_pf_options = net.user_pf_options, net.user_pf_options | {"algorithm": "nr"}
        try:
            return self._attempt(self._power_flow)
        finally:
            net.user_pf_options = own

    def _attempt(self, job: Callable[[], None]) -> bool:
        self.failure = ""
        try:
            with warnings.catch_warnings():
                # A diverging Newton iteration overflows on its way; the flag says it all.
                warnings.simplefilter("ignore", RuntimeWarning)
                job()
        except (pandapower.LoadflowNotConverged, NetCalculationNotConverged):
            self.failure = "the power flow found no solution"
        except pandapower.ControllerNotConverged:
            self.failure = "the grid's controllers did not settle"
        except RunError:
            raise
        except Exception as error:  # pandapower has no type of its own for a grid that it cannot take
            raise RunError(f"pandapower cannot solve the grid: {type(error).__name__}: {error}") from error
        return not self.failure

    def _power_flow(self) -> None:
        """pandapower scales all power at a bus as it does the bus's loads, so ours is divided by that."""
        net, wanted_mva = self._net, np.array([self._load_mva.real, self._load_mva.imag])
        asked_mva = wanted_mva
        options: dict[str, Any] = {}
        if wanted_mva.any() and "max_iteration" not in net.user_pf_options and self._has_dependent_loads():
            options["max_iteration"] = _ITERATIONS_WHEN_CORRECTED
        for _ in range(_MAX_CORRECTIONS):
            net.sgen.loc[self._injectors, "p_mw"] = -asked_mva[0]
            net.sgen.loc[self._injectors, "q_mvar"] = -asked_mva[1]
            pandapower.runpp(net, numba=False, **options)
            scales = self._voltage_scales()
            if np.abs(asked_mva * scales - wanted_mva).max() <= net._options["tolerance_mva"] * net.sn_mva:
                break
            asked_mva = wanted_mva / scales
        else:
            raise pandapower.LoadflowNotConverged
        if asked_mva is not wanted_mva:
            net.res_bus.loc[self._buses, ["p_mw", "q_mvar"]] += (wanted_mva - asked_mva).T
            net.res_sgen.loc[self._injectors, ["p_mw", "q_mvar"]] = -wanted_mva.T

    def _has_dependent_loads(self) -> bool:
        newton = self._net.user_pf_options.get("algorithm", "nr") in _VOLTAGE_DEPENDENT_ALGORITHMS
        return (
            newton
            and is_ac(self._net)
            and bool(self._net.load.filter(regex="^const_.*_percent$").to_numpy().any())
        )

    def _voltage_scales(self) -> np.ndarray | float:
        """For P and Q, by bus: the factor that pandapower's last flow applied."""
        net = self._net
        if not (net._options["voltage_depend_loads"] and self._has_dependent_loads()):
            return 1.0
        bus = net._ppc["bus"][net._pd2ppc_lookups["bus"][self._buses]].real.T
        # A slack's power is reported with the nominal load at its bus.
        vm_pu = np.where(np.isin(bus[idx_bus.BUS_TYPE], (idx_bus.PQ, idx_bus.PV)), bus[idx_bus.VM], 1.0)
        current, impedance = bus[[idx_bus.CID_P, idx_bus.CID_Q]], bus[[idx_bus.CZD_P, idx_bus.CZD_Q]]
        return np.asarray(1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1))
