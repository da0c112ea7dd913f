"""A heat pump's COP as a share of the ideal one."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hub_mosaik.spec import Number

CarnotShare = Annotated[Number, Field(gt=0, le=1)]
MIN_LIFT_K = 15.0
_ZERO_C_K = 273.15


def carnot_cop(source_c: Any, supply_c: Any, share: float, min_lift_k: float = MIN_LIFT_K) -> Any:
    lift_k = np.maximum(supply_c - source_c, min_lift_k)
    return np.maximum(share * (supply_c + _ZERO_C_K) / lift_k, 1.0)
