"""The networks as functions of the dispatcher's decisions, with the slopes of those functions."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hub_mosaik.algebra import Expression, Window
from hub_mosaik.dispatch.constraints.model_error import Bias, ModelError
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.messages import GridState
from hub_mosaik.networks.gas.gas_flow import GasFlow
from hub_mosaik.networks.gas.pandapipes_flow import PipeFlow
from hub_mosaik.networks.limits import TOLERANCES, ColumnLimit
from hub_mosaik.networks.power.coverage import has_plain_jacobian
from hub_mosaik.networks.power.headroom import Headroom
from hub_mosaik.values import Array, Profile, Varying

LEAST_BAR = 0.01
_DIFFERENCE_PU = 1e-4
_LARGEST_HEADROOM = 1_000_000
"""Its matrix is dense. With more entries, it costs more than the power flows that it might save."""


class NetworkModel(ABC):
    """outputs = f(inputs), for one step.

    The inputs are the `controls` and then what is given, such as the grid's own loads. The outputs are
    one for each of the `limits`, and then the kW that the network itself adds to its carrier's meter.
    """

    carrier: str
    convex_meter: bool
    """Whether tangents to the last output never overestimate it."""

    def __init__(self, limits: Sequence[ColumnLimit], controls: dict[str, Expression], powers: int) -> None:
        self.limits = limits
        self.controls = controls
        """Variables, by `<hub>` for its exchange, `<hub>.<device>` for a reactive power, or compressor."""
        self.powers = powers
        """How many of the controls, the first ones, are in kW or kvar."""
        self.idle = np.zeros(len(controls))
        """The controls with no hub at all."""
        self.areas = np.zeros(len(limits), dtype=int)
        """By limit: a number that it shares with those that the same hubs act on."""
        self.low = np.array([*(limit.low for limit in limits), -math.inf])
        self.high = np.array([*(limit.high for limit in limits), math.inf])
        self.tolerance = np.array([*(TOLERANCES[limit.kind][1] for limit in limits), math.inf])

    def given(self, window: Window) -> Array:
        """The other inputs, by step and input."""
        return np.zeros((window.length, 0))

    def bias(self, window: Window) -> Bias:
        """What measurements say must be added to the outputs. Asked once a window."""
        return Bias()

    def in_sequence(self, inputs: Array) -> Array:
        """A window's inputs, by step, once each step starts from the state that the one before leaves."""
        return inputs

    def surely_holds(self, inputs: Array) -> bool:
        """Whether every case is known to keep the limits, without solving the network."""
        return False

    @abstractmethod
    def evaluate(self, inputs: Array) -> Array:
        """By case and output. All NaN where the network has no solution."""

    @abstractmethod
    def slopes(self, inputs: Array, outputs: Sequence[int]) -> sparse.csr_array:
        """For one case, by output and input."""

    def lag(self, inputs: Array, output: int) -> tuple[float, float]:
        """Where a network stores: the share of an output's change that comes late, and by how many hours."""
        return 0.0, 0.0

    def to_result(self, output: int, value: float) -> float:
        """An output's value in the unit of its result column."""
        return value


class GridModel(NetworkModel):
    """With controllers, two more inputs are given: the step, and the number of the state that it starts from.

    So a case depends on its inputs alone, and trying one moves no tap for another. Number 0 stands for
    the latest measurement: steps that will be planned again are not checked anew each time a tap moves.
    """

    carrier, convex_meter = "electricity", True

    def __init__(self, formulation: Formulation) -> None:
        self._case = case = formulation.case
        self._flow, self._own = case.networks.open_grid(), case.networks.own_elements
        self._has_controllers = case.networks.has_controllers
        self._has_jacobian = case.networks.net is None or has_plain_jacobian(case.networks.net)
        self._followed_steps = case.timeline.steps_in(case.scenario.dispatch.interval or case.timeline.step)
        self._window_start, self._measured_number = -1, 0
        self._states: dict[int, GridState] = {0: {}}
        self._solved: dict[bytes, tuple[Array, int]] = {}
        """By a case's inputs: its outputs, and the number of the state that it leaves."""
        controls, entries = {}, []
        for hub, bus in case.networks.buses.items():
            spec = case.scenario.hubs[hub]
            if (hub, self.carrier) in formulation.exchange:
                controls[hub] = formulation.exchange[hub, self.carrier]
                entries.append((complex(1, spec.kvar_per_kw) / 1000, self._flow.position[bus]))
            for device in spec.max_apparent_kva:
                controls[f"{hub}.{device}"] = formulation.reactive[f"{hub}.{device}"]
                entries.append((-1j / 1000, self._flow.position[bus]))
        super().__init__(case.networks.grid_limits(), controls, len(controls))
        values, buses = (
            np.array([entry[at] for entry in entries], dtype) for at, dtype in ((0, complex), (1, int))
        )
        self.areas = self._flow.limit_areas()
        areas = self._flow.load_areas()[buses].tolist()
        formulation.program.areas |= dict(
            zip((control.variable for control in controls.values()), areas, strict=True)
        )
        own = sparse.csr_array(
            (values, (buses, np.arange(len(buses)))), (len(self._flow.position), len(buses))
        )
        no_load = sparse.csr_array((len(self._flow.position), 2 * self._has_controllers))
        hubs = case.scenario.hubs
        reactive = {hub: bus for hub, bus in case.networks.buses.items() if hubs[hub].reactive_kvar != 0}
        self._reactive_kvar = [hubs[hub].reactive_kvar for hub in reactive]
        """Given inputs, after the factors of the grid's own elements."""
        places = [self._flow.position[bus] for bus in reactive.values()]
        drawn: Any = sparse.eye_array(len(self._flow.position), dtype=complex, format="csc")[:, places] * (
            1j / 1000
        )
        self._hubs_to_load_mva: Any = sparse.hstack([own, 0 * self._own.patterns_mva, drawn, no_load]).tocsr()
        self._to_load_mva: Any = sparse.hstack([own, self._own.patterns_mva, drawn, no_load]).tocsr()
        self._exchanged = np.append(1000 * values.real, np.zeros(self._to_load_mva.shape[1] - len(values)))
        self._output = {limit.column: index for index, limit in enumerate(self.limits)}
        self._error = ModelError(self.low, self.high, self.tolerance)

    def _factors(self, window: Window) -> Array:
        def value(part: Varying) -> Any:
            return window.forecast(part) if isinstance(part, Profile) else part

        factors = self._own.factors(value, slice(window.start, window.start + window.length))
        kvar = (np.broadcast_to(value(part), window.length) for part in self._reactive_kvar)
        return np.column_stack([factors, *kvar])

    def given(self, window: Window) -> Array:
        factors = self._factors(window)
        if not self._has_controllers:
            return factors
        if (window.start, window.state.grid_state) != (self._window_start, self._states[0]):
            self._window_start, self._measured_number = window.start, max(self._states) + 1
            self._states = dict.fromkeys((0, self._measured_number), window.state.grid_state)
            self._solved = {}
        steps = np.arange(window.length)
        followed = steps < (self._followed_steps if window.steps_after else window.length)
        return np.column_stack([factors, window.start + steps, followed * self._measured_number])

    def in_sequence(self, inputs: Array) -> Array:
        if self._has_controllers:
            inputs = inputs.copy()
            for step in np.flatnonzero(inputs[:, -1])[1:]:
                inputs[step, -1] = self._solve(inputs[step - 1])[1]
        return inputs

    def bias(self, window: Window) -> Bias:
        """From the last step's measurements, and what the model makes of the hubs' actual power in it."""
        readings, before = window.state.grid_readings, window.start - 1
        if not readings or before < 0:
            return Bias()
        controls = [window.state.grid_powers[key] for key in self.controls]
        given = [*self._case.own_factors(before), *map(self._case.inputs.at(before), self._reactive_kvar)]
        given += (before, 0) if self._has_controllers else ()
        modelled, without_hubs = self.evaluate(np.array([[*controls, *given], [*self.idle, *given]]))
        measured = np.full(len(modelled), np.nan)
        measured[[self._output[column] for column in readings]] = list(readings.values())
        return self._error.update(measured, modelled, without_hubs)

    def without_hubs_kw(self, window: Window) -> Array:
        """What the grid's own loads and losses take, by step, with the taps as they are stored."""
        given = self._factors(window)
        if self._has_controllers:
            steps = (window.start + np.arange(window.length)) * self._case.networks.follows_series
            given = np.column_stack([given, steps, 0 * steps])
        given, rows = np.unique(given, axis=0, return_inverse=True)
        inputs = np.hstack([np.zeros((len(given), len(self.idle))), given])
        taken_kw = [self.evaluate(part)[:, -1] for part in np.array_split(inputs, 1 + len(inputs) // 256)]
        return np.asarray(np.nan_to_num(np.concatenate(taken_kw))[rows.ravel()])

    @cached_property
    def _headroom(self) -> Headroom | None:
        if len(self.limits) * self._to_load_mva.shape[1] > _LARGEST_HEADROOM:
            return None
        return self._flow.headroom(self._to_load_mva, (self.low[:-1], self.high[:-1]))

    def surely_holds(self, inputs: Array) -> bool:
        return self._headroom is not None and self._headroom.holds(inputs)

    def evaluate(self, inputs: Array) -> Array:
        if self._flow.is_fast:
            outputs = self._flow.evaluate((self._to_load_mva @ inputs.T).T, quick=True)
        else:
            outputs = np.array([self._solve(case)[0] for case in inputs])
        outputs[:, -1] -= inputs @ self._exchanged
        return outputs

    def slopes(self, inputs: Array, outputs: Sequence[int]) -> sparse.csr_array:
        if not self._has_jacobian:
            return sparse.csr_array(self._differences(inputs)[list(outputs)])
        load_mva = self._to_load_mva @ inputs if self._flow.is_fast else self._set_up(inputs)
        by_bus = self._flow.sensitivities(load_mva, outputs)
        is_metered = sparse.csr_array(np.equal(outputs, len(self.limits))[:, None] * 1.0)
        exchanged = is_metered @ sparse.csr_array(self._exchanged[None])
        return sparse.csr_array((by_bus.conj() @ self._to_load_mva).real - exchanged)

    def _differences(self, inputs: Array) -> Array:
        """The slopes of all outputs, from one more power flow for each input that is a power."""
        sizes_pu = abs(self._to_load_mva).sum(axis=0) / self._case.networks.net.sn_mva
        moved = np.flatnonzero(sizes_pu)
        steps = _DIFFERENCE_PU / sizes_pu[moved]
        cases = np.tile(inputs, (len(moved) + 1, 1))
        cases[np.arange(len(moved)), moved] -= steps
        outputs, slopes = self.evaluate(cases), np.zeros((len(self.low), len(inputs)))
        slopes[:, moved] = np.nan_to_num(outputs[-1] - outputs[:-1]).T / steps
        return slopes

    def _set_up(self, inputs: Array) -> np.ndarray:
        """Put the grid into a case's step and state, and return the hubs' load by bus."""
        factors = inputs[len(self.controls) :][: self._own.patterns_mva.shape[1]]
        if self._has_controllers:
            self._flow.state = self._states[int(inputs[-1])]
        self._flow.set_time(int(inputs[-2]) if self._has_controllers else 0, factors)
        return np.asarray(self._hubs_to_load_mva @ inputs)

    def _solve(self, inputs: Array) -> tuple[Array, int]:
        """By `runpp`: the outputs, and the number of the state that the case leaves."""
        if (key := inputs.tobytes()) in self._solved:
            return self._solved[key]
        outputs = self._flow.evaluate(self._set_up(inputs)[None])[0]
        if not self._has_controllers:
            return outputs, 0
        state = self._flow.state
        known = (number for number, other in self._states.items() if number and other == state)
        number = next(known, max(self._states) + 1)
        self._states[number], self._solved[key] = state, (outputs, number)
        return outputs, number


class GasModel(NetworkModel):
    """The steady flow. Pressures and ratios are squared, which makes the equations linear in them."""

    carrier, convex_meter = "gas", False

    def __init__(self, formulation: Formulation, followed_steps: int) -> None:
        case = formulation.case
        nodes = {
            hub: node for hub, node in case.networks.gas_nodes.items() if (hub, "gas") in formulation.exchange
        }
        controls = {hub: formulation.exchange[hub, "gas"] for hub in nodes}
        controls |= {
            f"gas.compressor.{name}": squared for name, squared in formulation.squared_ratios.items()
        }
        super().__init__(list(case.networks.gas_limits()), controls, len(nodes))
        self.idle[len(nodes) :] = [spec.min_ratio**2 for spec in case.scenario.gas.compressors.values()]
        physics = case.networks.open_gas()
        self._nodes = np.array([physics.position[node] for node in nodes.values()], dtype=int)
        self._followed_steps = followed_steps
        self._detailed = physics if isinstance(physics, PipeFlow) else None
        if isinstance(physics, GasFlow):
            self.equations, self._own_kw = physics.equations, np.zeros(len(physics.position))
        elif self._detailed:
            self.equations, self._own_kw = self._detailed.approximate()
        self._cells = physics.cells if isinstance(physics, GasFlow) else None
        self._pressures = slice(len(self.limits) - len(physics.position), len(self.limits))
        self._first = len(self.equations.starts) - self._pressures.start
        """Where the outputs begin in a state: an approximated network's flows are not among them."""
        self._correction = np.zeros(len(self.limits) + 1)
        self._guess: Array | None = None
        low_bar = np.maximum(self.low[self._pressures], LEAST_BAR)
        self.low[self._pressures], self.high[self._pressures] = low_bar**2, self.high[self._pressures] ** 2
        self.tolerance[self._pressures] *= 2 * low_bar

    def given(self, window: Window) -> Array:
        """For a pandapipes network, whether the step will be followed, and so is worth a real pipe flow."""
        followed = np.arange(window.length)[:, None] < self._followed_steps
        return followed.astype(float) if self._detailed else super().given(window)

    def split(self, inputs: Array) -> tuple[Array, Array]:
        """The demands by case and node, and the ratios by case and compressor."""
        demand_kw = np.zeros((len(inputs), len(self._own_kw)))
        np.add.at(demand_kw.T, self._nodes, inputs[:, : self.powers].T)
        return demand_kw, np.sqrt(inputs[:, self.powers : len(self.controls)])

    def _states(self, demand_kw: Array, ratios: Array) -> Array:
        states = self.equations.solve(demand_kw + self._own_kw, ratios, self._guess)
        self._guess = states[-1] if self._detailed else None
        return states

    def evaluate(self, inputs: Array) -> Array:
        demand_kw, ratios = self.split(inputs)
        states = self._states(demand_kw, ratios)
        outputs = np.column_stack(
            [states[:, self._first :], self.equations.fuel_kw(states, ratios).sum(axis=1)]
        )
        if self._detailed is None:
            return outputs
        exact = {
            case: self._detailed.pressures_bar(demand_kw[case]) ** 2 for case in np.flatnonzero(inputs[:, -1])
        }
        for case, squared_bar2 in exact.items():
            if not np.isnan(squared_bar2).all():
                self._correction[:-1] = squared_bar2 - outputs[case, :-1]
        outputs += self._correction
        for case, squared_bar2 in exact.items():
            outputs[case] = np.nan if np.isnan(squared_bar2).all() else np.append(squared_bar2, 0.0)
        return outputs

    def slopes(self, inputs: Array, outputs: Sequence[int]) -> sparse.csr_array:
        demand_kw, ratios = self.split(inputs[None])
        state, shifted = self._states(demand_kw, ratios)[0], [output + self._first for output in outputs]
        by_demand, by_ratio = self.equations.sensitivities(state, ratios[0], shifted)
        given = np.zeros((len(outputs), len(inputs) - len(self.controls)))
        return sparse.csr_array(np.hstack([self.by_control(by_demand, by_ratio, ratios[0]), given]))

    def by_control(self, by_demand: Array, by_ratio: Array, ratios: Array) -> Array:
        return np.hstack([by_demand[:, self._nodes], by_ratio / (2 * ratios)])

    def lag(self, inputs: Array, output: int) -> tuple[float, float]:
        if self._cells is None:
            return super().lag(inputs, output)
        demand_kw, ratios = self.split(inputs[None])
        return self._cells.lag(demand_kw[0], ratios[0], output, self._nodes)

    def to_result(self, output: int, value: float) -> float:
        return math.sqrt(max(value, 0.0)) if self.limits[output].kind == "pressure" else value
