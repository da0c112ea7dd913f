"""The networks' limits in a long plan: a few tangents, each of which holds in all of its blocks.

A window needs its limits exactly, and pays for that with power flows in every step. A long plan only has to
know how much the networks can carry, and one that stays within that needs no tangent at all.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hub_mosaik.algebra import Expression, Penalty, Signal, Window, total
from hub_mosaik.dispatch.constraints.network_models import GasModel, GridModel, NetworkModel
from hub_mosaik.dispatch.engine.optimiser import Solved
from hub_mosaik.dispatch.model.formulation import Formulation
from hub_mosaik.dispatch.outlook.coarse import Blocks
from hub_mosaik.networks.power.controllers import controllers_of
from hub_mosaik.networks.power.sources import Net
from hub_mosaik.values import Array

_MOST_HUBS = 50
_CASES, _SLOW_CASES = 256, 4
"""The blocks that are checked in a round, and the same where each takes a `runpp`."""
_HALVINGS, _SECANTS = 12, 2
_WEIGHT = 10.0
"""As in a window, a limit comes before a store's level and after demand."""


class _Tangent(NamedTuple):
    """slopes · controls ≤ room, in kW at the hub that matters most."""

    slopes: Array
    room_kw: Array
    """By step."""
    lag: tuple[float, float]
    """The share of the left side that reaches the limit late, as behind line pack, and the hours."""


class Limited(NamedTuple):
    network: NetworkModel
    most_cases: int


def _has_taps_at_most(net: Net) -> bool:
    """Other controllers set powers that are no input of the model, so no tangent holds in every step."""
    from pandapower.control import TrafoController

    return all(isinstance(controller, TrafoController) for controller in controllers_of(net).values())


def limited_networks(formulation: Formulation) -> Iterator[Limited]:
    scenario, networks = formulation.case.scenario, formulation.case.networks
    if scenario.dispatch.network == "respect" and len(scenario.hubs) <= _MOST_HUBS:
        if scenario.grid is not None and (networks.net is None or _has_taps_at_most(networks.net)):
            yield Limited(GridModel(formulation), _CASES if networks.open_grid().is_fast else _SLOW_CASES)
        if scenario.gas.has_network:
            yield Limited(GasModel(formulation, followed_steps=0), _CASES)


def _controls(formulation: Formulation) -> dict[object, Expression]:
    return {**formulation.exchange, **formulation.reactive, **formulation.squared_ratios}  # type: ignore[dict-item]


class NetworkLimits:
    """For one long plan. `formulation` is the one that the network's model was made for."""

    def __init__(self, limited: Limited, formulation: Formulation, fine: Window) -> None:
        self._network, self._most_cases = network, _ = limited
        self._given = network.given(fine)
        keys = {control.variable: key for key, control in _controls(formulation).items()}
        self._keys = [keys[control.variable] for control in network.controls.values()]
        self._tangents: list[_Tangent] = []

    def declare(self, coarse: Formulation, blocks: Blocks) -> None:
        program, controls = coarse.program, _controls(coarse)
        program.owner, declared = f"the {self._network.carrier} network", program.size
        for slopes, room_kw, (share, lag_h) in self._tangents:
            used_kw = total(controls[k] * s for k, s in zip(self._keys, slopes.tolist(), strict=True) if s)
            if share:
                # It starts at the limit: what the pipes hold now is for the window to use.
                late_kw = program.variable(lower=-np.inf, past=float(room_kw[0]))
                kept = lag_h / (lag_h + program.step_h)
                program.require(late_kw.equals(late_kw.earlier() * kept + used_kw * (1 - kept)))
                used_kw = used_kw * (1 - share) + late_kw * share
            over_kw = program.variable()
            program.penalise(over_kw * _WEIGHT, Penalty.STORE_LEVEL)
            program.require(used_kw - over_kw <= Signal(lambda _, kw=room_kw: blocks.means(kw)))  # type: ignore[misc]
        program.share_since(declared)

    def revise(self, coarse: Formulation, blocks: Blocks, solved: Solved) -> bool:
        """Add a tangent for the worst broken limit of each area, kind and side. True if there was any."""
        network, controls, count = self._network, _controls(coarse), len(self._tangents)
        if not self._keys:
            return False
        planned = np.column_stack([solved.read(controls[key]) for key in self._keys])
        steps = (blocks.borders[:-1] + blocks.borders[1:]) // 2 - blocks.borders[0]
        # Where the plan knows that it breaks a limit, another tangent would not help.
        known = np.zeros(len(steps), dtype=bool)
        for slopes, room_kw, _ in self._tangents:
            known |= planned @ slopes > blocks.means(room_kw) + 1e-6
        if not len(cases := self._sample(np.hstack([planned, self._given[steps]])[~known])):
            return False
        outputs = network.evaluate(cases)
        for _ in range(_HALVINGS):
            if not (unsolved := np.isnan(outputs[:, -1])).any():
                break
            cases[unsolved] = (cases[unsolved] + self._alone(cases[unsolved])) / 2
            outputs[unsolved] = network.evaluate(cases[unsolved])
        excess = np.nan_to_num(np.maximum(network.low - outputs, outputs - network.high)[:, :-1], neginf=0.0)
        excess /= network.tolerance[:-1]
        if not (broken := (excess > 1).any(axis=1)).any():
            return False
        cases, outputs, excess = cases[broken], outputs[broken], excess[broken]
        alone = network.evaluate(self._alone(cases))
        excess[~((alone > network.low) & (alone < network.high))[:, :-1]] = 0.0
        worst, families = excess.max(axis=0), set()
        for output in np.argsort(-worst)[: (worst > 1).sum()].tolist():
            case = excess[:, output].argmax()
            side = 1 if outputs[case, output] > network.high[output] else -1
            if (family := (network.areas[output], network.limits[output].kind, side)) not in families:
                families.add(family)
                self._add(cases[case], output, side, alone[case, output], outputs[case, output])
        return len(self._tangents) > count

    def _sample(self, cases: Array) -> Array:
        """Those in which the hubs take and give the most, and some in between."""
        if len(cases) <= self._most_cases:
            return cases
        order = np.argsort(cases[:, : self._network.powers].sum(axis=1), kind="stable")
        shares = (1 - np.cos(np.linspace(0, np.pi, self._most_cases))) / 2
        return np.asarray(cases[order[np.unique(np.rint(shares * (len(cases) - 1)).astype(int))]])

    def _alone(self, cases: Array) -> Array:
        alone = cases.copy()
        alone[..., : len(self._keys)] = self._network.idle
        return alone

    def _add(self, case: Array, output: int, side: int, value_alone: float, value: float) -> None:
        """Where the way from no hub at all to the case meets the limit, since only there is it exact."""
        network, alone = self._network, self._alone(case)
        limit = (network.high if side > 0 else network.low)[output]
        near, far = (0.0, value_alone), (1.0, value)
        for _ in range(_SECANTS):
            share = near[0] + (far[0] - near[0]) * (limit - near[1]) / (far[1] - near[1])
            inputs = alone + share * (case - alone)
            if np.isnan(value := network.evaluate(inputs[None])[0, output]):
                return
            near, far = (near, (share, value)) if side * (value - limit) > 0 else ((share, value), far)
        slopes = network.slopes(inputs, [output]).toarray()[0]
        own, others = np.split(slopes, [len(self._keys)])
        room = limit - value + slopes @ inputs - self._given @ others
        scale = np.abs(own[: network.powers]).max(initial=0.0)
        if scale > 1e-7 * network.tolerance[output] and np.isfinite(room).all():
            own = np.where(np.abs(own) > 1e-6 * scale, own, 0.0)
            self._tangents.append(
                _Tangent(side * own / scale, side * room / scale, network.lag(inputs, output))
            )
