"""Workers on this machine. Each has a pipe of its own, so a crash is pinned on the run that caused it."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from threading import Thread
from typing import Any

from hub_mosaik.errors import RunError
from hub_mosaik.studies.sweep.payload import Job, Payload, Row
from hub_mosaik.studies.sweep.worker import failed, work

_TRIES = 2


class Pool:
    """With no workers, the runs take place in this process."""

    def __init__(self, payload: Payload, workers: int) -> None:
        self._payload, self._most = payload, workers
        self._processes: dict[Any, BaseProcess] = {}
        self._idle: list[Connection] = []

    def rows(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Row]]:
        """In the order in which they finish."""
        if not self._most:
            yield from ((job, work(self._payload, job)) for job in jobs)
            return
        waiting, deaths = deque(jobs), Counter[str]()
        busy: dict[Any, Job] = {}
        while waiting or busy:
            self._start(min(self._most, len(waiting) + len(busy)) - len(self._processes))
            while waiting and self._idle:
                pipe = self._idle.pop()
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a dead worker shows when its answer is read
                    pipe.send(busy[pipe])
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                job = busy.pop(pipe)
                try:
                    row = pipe.recv()
                    self._idle.append(pipe)
                except (EOFError, OSError):
                    code = self._stop(pipe)
                    deaths[job.id] += 1
                    if deaths[job.id] < _TRIES:
                        waiting.appendleft(job)
                        continue
                    row = failed(f"its process died in each of {_TRIES} tries, last with exit code {code}")
                yield job, row

    def _start(self, count: int) -> None:
        # A fork would copy the solver's and the caller's threads in whatever state they are in.
        context, new = multiprocessing.get_context("spawn"), []
        for _ in range(count):
            ours, theirs = context.Pipe()
            self._processes[ours] = process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            new.append(ours)
        for pipe in new:
            try:
                pipe.recv()
                pipe.send(self._payload)
            except (EOFError, OSError):
                advice = 'a script must start its study under `if __name__ == "__main__":`, or with workers=0'
                raise RunError(f"a worker process ended as it started; {advice}") from None
        self._idle += new

    def _stop(self, pipe: Connection) -> int | None:
        process = self._processes.pop(pipe)
        pipe.close()
        process.join(0.5)
        process.terminate()
        process.join(3)
        process.kill()  # it is deep in the solver, which heeds no signal
        process.join()
        return process.exitcode

    def close(self) -> None:
        for pipe in self._processes:
            pipe.close()
        for pipe in list(self._processes):
            if self._processes[pipe].pid is not None:
                self._stop(pipe)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinds, so that the run's folder is removed
    Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        pipe.send("ready")
        payload = pipe.recv()
        while True:
            pipe.send(work(payload, pipe.recv()))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
