"""The keys of `dispatch` that deal with uncertain forecasts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from hub_mosaik.devices.base import Role
from hub_mosaik.errors import hint
from hub_mosaik.spec import Count, Fraction, Mistakes, Number, Spec

if TYPE_CHECKING:
    from hub_mosaik.scenario.model import Scenario
    from hub_mosaik.scenario.references import Damaged

Confidence = Annotated[Number, Field(ge=0.5, le=0.9999)]


class TwoStage(Spec):
    """Minimise (1 − cvar_weight) · mean cost + cvar_weight · CVaR over equally likely scenarios."""

    scenarios: Annotated[Count, Field(le=1000)] = 10
    cvar_weight: Fraction = 0.0
    cvar_level: Annotated[Number, Field(ge=0, lt=1)] = 0.9
    """CVaR is the mean cost of the dearest 1 − cvar_level of the scenarios."""
    recourse: tuple[str, ...] = ()
    """Further `<hub>.<device>` that need not commit to one set-point for all scenarios."""


def risk_mistakes(scenario: Scenario, damaged: Damaged) -> Mistakes:
    settings = scenario.dispatch
    if settings.two_stage is not None:
        for key in ("confidence", "absorb"):
            if getattr(settings, key):
                yield (
                    ("dispatch", key),
                    "does not go with `two_stage`, which keeps the limits in each scenario",
                )
    if damaged(("hubs",)):
        return
    devices = {f"{hub}.{name}": d for hub, spec in scenario.hubs.items() for name, d in spec.devices.items()}
    for name in settings.two_stage.recourse if settings.two_stage else ():
        if name not in devices:
            yield ("dispatch", "two_stage", "recourse"), f"there is no device '{name}'{hint(name, devices)}"
    for carrier, shares in settings.absorb.items():
        by_hub: dict[str, float] = {}
        for name, share in shares.items():
            place, hub = ("dispatch", "absorb", carrier, name), name.partition(".")[0]
            by_hub[hub] = by_hub.get(hub, 0.0) + share
            if name not in devices:
                yield place, f"there is no device '{name}'{hint(name, devices)}"
            elif devices[name].role not in (Role.CONVERTER, Role.STORE):
                yield place, "only a converter, a generator or a store that its hub steps can take a share"
            elif carrier not in devices[name].carriers:
                yield place, f"the device has no {carrier}{hint(carrier, devices[name].carriers)}"
            elif by_hub[hub] > 1 + 1e-9:
                yield place, f"the shares in hub '{hub}' add up to {by_hub[hub]:g}, which is more than 1"
