"""Starts one simulator in a process of its own: python -m mosaik_components.hub NAME HOST:PORT."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import mosaik_api_v3

from hub_mosaik.sim_config import SIMULATORS


def _loud(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    """mosaik shows a remote exception only in its log, which may be off."""

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except Exception as error:
            sys.stderr.write(f"error: {name}: {error}\n")
            raise

    return call


def main() -> int:
    name = sys.argv.pop(1) if len(sys.argv) > 1 else ""
    if name not in SIMULATORS:
        sys.stderr.write(f"usage: python -m mosaik_components.hub {'|'.join(SIMULATORS)} HOST:PORT\n")
        return 2
    simulator = getattr(sys.modules[str(__package__)], name)()
    for method in ("create", "step", "get_data"):
        setattr(simulator, method, _loud(name, getattr(simulator, method)))
    try:
        return mosaik_api_v3.start_simulation(simulator, f"hub-mosaik's {name}", configure_logging=False)
    except KeyboardInterrupt:  # Ctrl-C reaches every process of a run, and the main one reports it
        return 130


if __name__ == "__main__":
    sys.exit(main())
