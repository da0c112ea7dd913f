"""The ground model that a field's parameters choose."""

from __future__ import annotations

from functools import lru_cache

from hub_mosaik.ground.field import Borehole
from hub_mosaik.ground.response import Response
from hub_mosaik.ground.transfer_function import fitted_response, published_response

_FIT_PERCENT = 0.5
_LEAST_FIT_H = 30.0  # the span of the thesis's fit


def response_of(field: Borehole, step_h: float, run_h: float) -> Response:
    """Only a fitted function depends on the run's step and length."""
    if field.fit_to is None:
        return _modelled(field, field.model)
    source = _modelled(field, field.fit_to)
    return fitted_response(source, step_h, max(run_h, _LEAST_FIT_H), _FIT_PERCENT, field.fit_order)


@lru_cache(maxsize=64)  # plant and dispatcher ask for the same
def _modelled(field: Borehole, model: str) -> Response:
    if model == "finite_elements":
        from hub_mosaik.ground.finite_elements import CrossSection

        return CrossSection(field).response()
    if model == "g_function":
        from hub_mosaik.ground.g_function import g_function_response

        return g_function_response(field)
    return published_response(field)
