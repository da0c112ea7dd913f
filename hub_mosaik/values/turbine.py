"""A wind turbine's power curve (Huo's thesis, 5-5)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hub_mosaik.spec import Mistakes, NonNegative, Positive, Spec


class Turbine(Spec):
    """Nothing below cut-in or above cut-out, and a straight line from cut-in to the rated speed."""

    cut_in_m_per_s: NonNegative = 4.0
    rated_m_per_s: Positive = 16.0
    cut_out_m_per_s: Positive = 25.0

    def mistakes(self) -> Mistakes:
        if self.rated_m_per_s <= self.cut_in_m_per_s:
            yield ("rated_m_per_s",), f"must be above cut_in_m_per_s ({self.cut_in_m_per_s:g})"
        if self.cut_out_m_per_s < self.rated_m_per_s:
            yield ("cut_out_m_per_s",), f"must be at least rated_m_per_s ({self.rated_m_per_s:g})"

    def share(self, speed_m_per_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the rated power."""
        rising = (speed_m_per_s - self.cut_in_m_per_s) / (self.rated_m_per_s - self.cut_in_m_per_s)
        return np.where(speed_m_per_s > self.cut_out_m_per_s, 0.0, np.clip(rising, 0.0, 1.0))
