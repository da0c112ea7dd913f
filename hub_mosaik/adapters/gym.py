"""The way into Gymnasium."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

from hub_mosaik.errors import needs_extra
from hub_mosaik.scenario.loading import Source, runnable_case

if TYPE_CHECKING:
    from hub_mosaik.adapters.gym_environment import HubEnvironment


def make_env(
    scenario: Source,
    control: Sequence[str],
    *,
    dispatch: bool = False,
    horizon: str | timedelta | None = None,
    penalty: float | None = None,
) -> HubEnvironment:
    """A Gymnasium environment whose action is the set-points of the devices in `control`, in kW.

    The other devices follow the merit order, or with `dispatch` the dispatcher. Observations hold forecasts
    for `horizon`, by default the dispatcher's. The reward is minus the step's money, less `penalty` for each
    kWh that goes unserved and each limit that is broken; by default a hundred times the highest price.
    """
    with needs_extra("gym", "make_env"):
        from hub_mosaik.adapters.gym_environment import HubEnvironment
    return HubEnvironment(
        runnable_case(scenario), control, dispatch=dispatch, horizon=horizon, penalty=penalty
    )
