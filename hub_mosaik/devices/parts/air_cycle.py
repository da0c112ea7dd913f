"""What a kilogram of air takes and gives on its way through a compressed-air store.

Li et al. (2021), equations (7) to (14), with (7) and (8) corrected. Air is an ideal gas, and each
stage keeps its pressure ratio and efficiency.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from hub_mosaik.devices.parts.cycling import Share
from hub_mosaik.spec import Number, Spec

ZERO_C = 273.15
Temperature = Annotated[Number, Field(gt=-ZERO_C)]


class Stage(Spec):
    """One stage of the compressor or the turbine."""

    ratio: Annotated[Number, Field(gt=1)]
    """The higher pressure over the lower."""
    efficiency: Share
    """Isentropic."""
    inlet_c: Temperature


class Compression(NamedTuple):
    """In kJ for each kg."""

    work: float
    recovered: float
    rejected: float
    hottest_c: float


class Expansion(NamedTuple):
    """In kJ for each kg."""

    work: float
    reheat: float
    exhaust_c: float


@dataclass(frozen=True)
class Air:
    exponent: float
    gas_constant: float
    """kJ/(kg K)."""
    heat_capacity: float
    """kJ/(kg K), at constant pressure."""

    @property
    def _power(self) -> float:
        return (self.exponent - 1) / self.exponent

    def compress(self, stages: Sequence[Stage], tank_c: float, recovered_to_c: float | None) -> Compression:
        """After each stage the air heats the store, and is then cooled to the next inlet or the tank."""
        work = recovered_k = rejected_k = 0.0
        hottest_c = -ZERO_C
        for stage, next_c in zip(stages, [*(stage.inlet_c for stage in stages[1:]), tank_c], strict=True):
            rise_k = (stage.inlet_c + ZERO_C) * (stage.ratio**self._power - 1) / stage.efficiency
            outlet_c = stage.inlet_c + rise_k
            left_c = min(outlet_c, next_c if recovered_to_c is None else max(next_c, recovered_to_c))
            work += self.gas_constant / self._power * rise_k
            recovered_k += outlet_c - left_c
            rejected_k += left_c - next_c
            hottest_c = max(hottest_c, outlet_c)
        return Compression(work, self.heat_capacity * recovered_k, self.heat_capacity * rejected_k, hottest_c)

    def expand(self, stages: Sequence[Stage], tank_c: float, heat: float) -> Expansion:
        """With at most `heat` to reheat it. If that is short, all reheaters fall short alike."""
        full = self._expand(stages, tank_c, 1.0)
        if full.reheat <= heat:
            return full
        enough, too_much = 0.0, 1.0
        for _ in range(52):
            share = (enough + too_much) / 2
            if self._expand(stages, tank_c, share).reheat <= heat:
                enough = share
            else:
                too_much = share
        return self._expand(stages, tank_c, enough)

    def _expand(self, stages: Sequence[Stage], air_c: float, share: float) -> Expansion:
        work = reheat = 0.0
        for stage in stages:
            warming_k = share * max(stage.inlet_c - air_c, 0.0)
            fall_k = (air_c + warming_k + ZERO_C) * stage.efficiency * (1 - stage.ratio**-self._power)
            air_c += warming_k - fall_k
            work += self.gas_constant / self._power * fall_k
            reheat += self.heat_capacity * warming_k
        return Expansion(work, reheat, air_c)
