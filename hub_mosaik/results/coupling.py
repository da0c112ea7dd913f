"""A hub's flows in the terms of the energy-hub literature: dispatch factors and the coupling matrix."""

from __future__ import annotations

from datetime import datetime

import numpy as np
import pandas as pd

from hub_mosaik.errors import ResultsError, hint
from hub_mosaik.results.files import Results

_IDLE_KW = 1e-9


class _HubFlows:
    """By step, part and carrier. A part converts in the steps in which it both takes and gives."""

    def __init__(self, series: pd.DataFrame, hub: str) -> None:
        columns = [name.split(".") for name in series.columns if name.count(".") == 2]
        exchanges = [(owner, flow) for owner, part, flow in columns if part == "exchange"]
        flows = [flow for owner, flow in exchanges if owner == hub]
        if not flows:
            hubs = dict.fromkeys(owner for owner, _ in exchanges)
            raise ResultsError(f"the results have no hub '{hub}'{hint(hub, hubs)}")
        found = [(part, flow) for owner, part, flow in columns if owner == hub and flow in flows]
        self.parts = list(dict.fromkeys(part for part, _ in found))
        self.carriers = [flow.removesuffix("_kw") for flow in flows]
        power = np.zeros((len(series), len(self.parts), len(flows)))
        for part, flow in found:
            power[:, self.parts.index(part), flows.index(flow)] = series[f"{hub}.{part}.{flow}"]
        power[np.abs(power) < _IDLE_KW] = 0.0
        unserved = power[:, self.parts.index("unserved")].copy()
        power[:, self.parts.index("unserved")] = 0.0
        self.given, self.taken = np.maximum(power, 0.0), np.maximum(-power, 0.0)
        self.converts = self.given.any(axis=2, keepdims=True) & self.taken.any(axis=2, keepdims=True)
        # What went unserved was never taken.
        used = (self.taken * ~self.converts).sum(axis=1)
        self.taken *= np.where(self.converts, 1.0, 1 - _share(unserved, used)[:, None])


def _share(part: np.ndarray, whole: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), otherwise)


def dispatch_factors(results: Results, hub: str) -> pd.DataFrame:
    """The share of each carrier in the hub that each part takes, by step, in columns (carrier, part).

    A carrier's factors sum to 1, and are NaN in a step in which none of it flows.
    """
    flows = _HubFlows(results.series, hub)
    shares = _share(flows.taken, flows.taken.sum(axis=1, keepdims=True), np.nan)
    takers = np.argwhere(flows.taken.any(axis=0).T).tolist()
    labels = [(flows.carriers[carrier], flows.parts[part]) for carrier, part in takers]
    return pd.DataFrame(
        shares[:, [part for _, part in takers], [carrier for carrier, _ in takers]],
        index=results.series.index,
        columns=pd.MultiIndex.from_tuples(labels, names=["carrier", "part"]),
    )


def coupling_matrix(results: Results, hub: str, at: str | datetime | None = None) -> pd.DataFrame:
    """C in L = C · P, with a row for each output carrier and a column for each input carrier.

    P is what enters the hub from supplies, renewables, stores and links, and L what leaves it for demand,
    stores, links, sale and spill. It is that of the step that starts `at`, or else of the run's energy.
    """
    series = results.series
    flows = _HubFlows(series if at is None else _row(series, at), hub)
    converted = flows.taken * flows.converts
    # A part with several inputs owes its outputs to each in proportion.
    origins = _share(converted, converted.sum(axis=2, keepdims=True))
    made = np.einsum("spo,spi->oi", flows.given, origins)
    through = flows.taken.sum(axis=(0, 1))
    leaving = 1 - _share(converted.sum(axis=(0, 1)), through)
    matrix = leaving[:, None] * np.linalg.pinv(np.eye(len(through)) - _share(made, through))
    carriers = pd.Index(flows.carriers)
    return pd.DataFrame(matrix.round(12) + 0.0, carriers.rename("output"), carriers.rename("input"))


def _row(series: pd.DataFrame, at: str | datetime) -> pd.DataFrame:
    index = pd.DatetimeIndex(series.index)
    try:
        moment = pd.Timestamp(at)
        moment = moment if moment.tzinfo else moment.tz_localize(index.tz)
    except ValueError as error:
        raise ResultsError(f"'{at}' names no single moment: {error}") from error
    if moment not in index:
        raise ResultsError(f"no step starts at {moment}; the steps run from {index[0]} to {index[-1]}")
    return series[index == moment]
