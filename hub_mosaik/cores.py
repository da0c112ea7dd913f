"""How many cores there are, and how many NumPy's linear algebra may use in a step."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which is only found once it is loaded)

    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[object]:
    """A step's products are small: further threads only slow them, and then spin on every other core."""
    limiter: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limiter
