"""Workers behind a Dask scheduler. This side only connects, and listens to nothing."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from hub_mosaik.errors import RefusedError, RunError
from hub_mosaik.studies.sweep.payload import Job, Payload, Row
from hub_mosaik.studies.sweep.worker import failed, work

_MOST_SUBMITTED = 5000


def _keep(payload: Payload) -> Payload:
    return payload


class Cluster:
    def __init__(self, payload: Payload, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise RefusedError("a scheduler needs Dask: install hub-mosaik's `dask` extra") from error
        self._dask: Any = distributed
        self._address = address
        try:
            self._client = self._dask.Client(address, set_as_default=False, direct_to_workers=False)
        except (OSError, ValueError) as error:
            raise RefusedError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        if not self._client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for one", stacklevel=2)
        # As a task and not scattered: the scheduler can then make it anew when its worker is lost.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._payload = self._client.submit(_keep, payload, pure=False)

    def rows(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Row]]:
        """In the order in which they finish. The scheduler itself repeats what a lost worker had."""
        pending: dict[str, Job] = {}
        finished = self._dask.as_completed(loop=self._client.loop)
        left = list(reversed(jobs))
        while left or pending:
            while left and len(pending) < _MOST_SUBMITTED:
                future = self._client.submit(work, self._payload, left[-1], pure=False)
                pending[future.key] = left.pop()
                finished.add(future)
            future = next(finished)
            yield pending.pop(future.key), self._row(future)

    def _row(self, future: Any) -> Row:
        try:
            return dict(future.result())
        except self._dask.KilledWorker:
            return failed("its worker died in each of the tries that the scheduler allows")
        except RunError:
            raise
        except (CancelledError, OSError) as error:
            raise RunError(f"the scheduler at {self._address} was lost, or cancelled the runs") from error
        except Exception as error:  # `work` keeps a run's own errors, so this is the worker's set-up
            raise RunError(f"a worker could not start a run: {type(error).__name__}: {error}") from error

    def close(self) -> None:
        self._client.close()
