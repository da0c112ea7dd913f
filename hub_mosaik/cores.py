"""How many cores there are, and how many NumPy's linear algebra may use in a step."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_R = TypeVar("_R")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    work: Callable[[_T], _R], items: Sequence[_T], after_each: Callable[[], None] = lambda: None
) -> list[_R]:
    """In threads, so for work that is mostly the solver's, which lets go of Python's lock."""
    results, pool = [], ThreadPoolExecutor(usable_cores())
    try:
        for result in pool.map(work, items) if len(items) > 1 else map(work, items):
            results.append(result)
            after_each()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which is only found once it is loaded)

    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[object]:
    """A step's products are small: further threads only slow them, and then spin on every other core."""
    limiter: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limiter
