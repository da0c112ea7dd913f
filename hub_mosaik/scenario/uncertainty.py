"""The keys of `dispatch` that deal with uncertain forecasts."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from hub_mosaik.spec import Count, Fraction, Number, Spec

Confidence = Annotated[Number, Field(ge=0.5, le=0.9999)]


class TwoStage(Spec):
    """Minimise (1 − cvar_weight) · mean cost + cvar_weight · CVaR over equally likely scenarios."""

    scenarios: Annotated[Count, Field(le=1000)] = 10
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[Number, Field(ge=0, lt=1)] = 0.9
    """CVaR is the mean cost of the dearest 1 − cvar_level of the scenarios."""
    recourse: tuple[str, ...] = ()
    """Further `<hub>.<device>` that need not commit to one set-point for all scenarios."""
