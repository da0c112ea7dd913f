"""Heat on its way through pipes, all at once.

A pipe is a row of parcels that move without mixing and cool towards the ground. Its wall holds heat too,
which delays a change of temperature and spreads it. For the delay, the wall's capacity counts as the water's.
For the spread, a part of it stands at each end as a stirred volume. That part is wall / √NTU, which gives the
variance of the exact solution for a wall behind a film (Schumann's), 2 · (wall's delay)² / NTU.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hub_mosaik.networks.heat.layout import HeatLayout, Mask
from hub_mosaik.values import Array

PARCELS = 32
_STANTON = 0.00124
"""Dittus-Boelter at Re = 50,000 and Pr = 3.5. The spread goes with only the tenth root of Re."""
_LEAST_END_SHARE = 1e-7
"""Even a pipe with no wall has ends, which tell the temperature of a node that nothing flows into."""
_TINY = 1e-300


class Contents(NamedTuple):
    """One row a pipe. Its parcels and its two ends are listed from the outlet to the inlet."""

    forward: Mask
    """Whether it last flowed from its start to its end."""
    shares: Array
    """Of the capacity that moves."""
    parcels_c: Array
    ends_c: Array

    def facing(self, forward: Mask) -> Contents:
        if not (turned := forward != self.forward).any():
            return self
        return Contents(forward, *(np.where(turned[:, None], part[:, ::-1], part) for part in self[1:]))


class PlugFlow:
    """The supply pipes, and then the return pipes, over substeps of one length."""

    def __init__(self, layout: HeatLayout, substep_s: float) -> None:
        transfer_units = 4 * _STANTON * layout.length_m / layout.diameter_m
        capacity = layout.capacity_kj_per_k
        end = np.maximum(
            layout.wall_kj_per_k * np.minimum(transfer_units**-0.5, 0.5), _LEAST_END_SHARE * capacity
        )
        self.end_kj_per_k, self.moving_kj_per_k = np.tile(end, 2), np.tile(capacity - 2 * end, 2)
        self.substep_s = substep_s
        self.cooling = np.tile(layout.loss_kw_per_k / capacity, 2) * substep_s
        """Water that stands for a substep keeps exp(−cooling) of its lead over the ground."""

    def filled(self, temperature_c: Array, forward: Mask) -> Contents:
        column = temperature_c[:, None]
        shares = np.full((len(column), PARCELS), 1 / PARCELS)
        return Contents(forward, shares, column.repeat(PARCELS, axis=1), column.repeat(2, axis=1))

    def content_kj(self, contents: Contents) -> Array:
        """By pipe, above 0 °C."""
        moving_c = np.einsum("ij,ij->i", contents.shares, contents.parcels_c)
        ends_c = contents.ends_c[:, 0] + contents.ends_c[:, 1]
        return np.asarray(self.moving_kj_per_k * moving_c + self.end_kj_per_k * ends_c)


class Passage:
    """One substep at given flows. Temperatures in K are leads over the ground, and means over the substep.

    outlet = gain · inlet + offset_k
    """

    def __init__(self, pipes: PlugFlow, contents: Contents, flow_kw_per_k: Array, ground_c: float) -> None:
        self._contents, self._ground_c, cooling = contents, ground_c, pipes.cooling
        self._cooling, passed_kj_per_k = cooling, flow_kw_per_k * pipes.substep_s
        self.flow_kw_per_k, self._ends_k = flow_kw_per_k, contents.ends_c - ground_c
        # A stirred end moves from where it is towards `_level` times its inlet.
        flushes = passed_kj_per_k / pipes.end_kj_per_k
        rate = flushes + cooling + _TINY
        self._level, self._kept = flushes / rate, np.exp(-rate)
        self._remembered = -np.expm1(-rate) / rate
        self._end_gain = self._level * (1 - self._remembered)

        self._moved = moved = passed_kj_per_k / pipes.moving_kj_per_k
        per_moved = 1 / np.maximum(moved, 1e-30)
        ahead = contents.shares.cumsum(axis=1) - contents.shares
        self._leaving = np.minimum(np.maximum(moved[:, None] - ahead, 0.0), contents.shares)
        self._parcels_k = contents.parcels_c - ground_c
        # What leaves has cooled until the middle of its passage through the outlet.
        cooled = np.exp((ahead + self._leaving / 2) * (-cooling * per_moved)[:, None])
        self._old_k = np.einsum("ij,ij,ij->i", self._leaving, self._parcels_k, cooled) * per_moved
        self._through = np.maximum(moved - 1, 0.0) * per_moved * np.exp(-cooling * per_moved)

        self.gain = self._end_gain**2 * self._through
        self.resting_k = self._remembered[:, None] * self._ends_k
        """What the outlet's and the inlet's end add to the water that passes them."""
        self.offset_k = (
            self._end_gain * (self._through * self.resting_k[:, 1] + self._old_k) + self.resting_k[:, 0]
        )

    def brought_kw(self, inlet_k: Array) -> Array:
        """What enters, less what leaves."""
        return np.asarray(self.flow_kw_per_k * ((1 - self.gain) * inlet_k - self.offset_k))

    def after(self, inlet_k: Array) -> Contents:
        contents, cooling = self._contents, self._cooling
        entering_k = self._end_gain * inlet_k + self.resting_k[:, 1]
        arriving_k = np.stack([self._through * entering_k + self._old_k, inlet_k], axis=1)
        kept = self._kept[:, None]
        ends_k = kept * self._ends_k + (1 - kept) * self._level[:, None] * arriving_k
        shares, parcels_k = np.empty((2, len(inlet_k), PARCELS + 1))
        shares[:, :-1] = contents.shares - self._leaving
        shares[:, -1] = np.minimum(self._moved, 1.0)
        parcels_k[:, :-1] = self._parcels_k * np.exp(-cooling)[:, None]
        parcels_k[:, -1] = entering_k * np.exp(-cooling / 2 / np.maximum(self._moved, 1.0))
        shares, parcels_k = _merged(shares, parcels_k)
        return Contents(contents.forward, shares, parcels_k + self._ground_c, ends_k + self._ground_c)


def _merged(shares: Array, parcels_k: Array) -> tuple[Array, Array]:
    """One parcel fewer in each row. The neighbours that differ least become one, so a front stays sharp."""
    left, right = shares[:, :-1], shares[:, 1:]
    joint, difference_k = left + right, parcels_k[:, 1:] - parcels_k[:, :-1]
    weight = right / (joint + _TINY)
    chosen = (left * weight * difference_k**2).argmin(axis=1)
    before, at = np.arange(PARCELS) < chosen[:, None], (np.arange(len(chosen)), chosen)
    new_shares, new_k = np.where(before, left, right), np.where(before, parcels_k[:, :-1], parcels_k[:, 1:])
    new_shares[at], new_k[at] = joint[at], parcels_k[at] + weight[at] * difference_k[at]
    return new_shares, new_k
