"""Lays recurring times, billing periods and daily publications onto the run's steps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hub_mosaik.series.standard import mean_on_clock
from hub_mosaik.timeline import Timeline, local_times
from hub_mosaik.values import Array, Published, When

_SECONDS_A_DAY = 86_400


def first_fits(entries: Sequence[When], timeline: Timeline) -> Array:
    """By entry and step, the share of the step in which it is the first that fits."""
    grain_min = math.gcd(60, *(end for entry in entries for span in entry.spans_min for end in span))

    def look_up(minutes: NDArray[np.int64]) -> Array:
        fitted = np.logical_or.accumulate([entry.fits(minutes) for entry in entries])
        return np.asarray(np.diff(fitted, axis=0, prepend=False))

    return mean_on_clock(look_up, grain_min, timeline)


def clock_s(times_s: NDArray[np.int64], timezone: str) -> NDArray[np.int64]:
    """What the zone's clock shows, in seconds since 1970."""
    return np.asarray(local_times(times_s, timezone), "datetime64[s]").astype(np.int64)


def known_steps(published: Published, timeline: Timeline) -> NDArray[np.int64]:
    """By step, how many of the run's steps are known at its start. It is always among them itself."""
    edges_s, zone = timeline.edges_s, timeline.timezone
    last_known_day = (clock_s(edges_s[:-1], zone) - 60 * published.minute) // _SECONDS_A_DAY + 1
    ending_day = clock_s(edges_s[1:] - 1, zone) // _SECONDS_A_DAY
    # A clock that is put back takes no publication back.
    known = np.maximum.accumulate(ending_day).searchsorted(np.maximum.accumulate(last_known_day), "right")
    return np.asarray(np.maximum(known, np.arange(timeline.steps) + 1))


def period_shares(period: str, timeline: Timeline) -> Array:
    """By step, what part of its `day`, `week`, `month` or `year` it is."""
    first, last = local_times(timeline.edges_s[[0, -1]], timeline.timezone).to_period(period[0].upper())
    starts = pd.period_range(first, last + 1).start_time
    starts = starts.tz_localize(timeline.timezone, np.ones(len(starts), bool), "shift_forward")
    starts_s = np.asarray(starts.tz_convert(None), "datetime64[s]").astype(np.int64)
    return np.diff(np.interp(timeline.edges_s, starts_s, np.arange(len(starts_s))))


def period_days(period: str, timeline: Timeline) -> Array:
    """By step, the days that its period has."""
    periods = local_times(timeline.edges_s[:-1], timeline.timezone).to_period(period[0].upper())
    return np.asarray(((periods + 1).start_time - periods.start_time).days, float)
