"""A HELICS federation as one federate sees it. It never waits without end, nor for one that is gone."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import helics

from hub_mosaik.errors import RunError, hint

_BEFORE_END_S = 1e-3
_PRESENT = ("connected", "created", "initializing", "executing")
"""A broker says the first of a federate that is there, and the federate itself the others."""


class Address(NamedTuple):
    name: str
    broker: str | None
    port: int
    federates: int
    interface: str
    core: str


@contextmanager
def joined_to(
    address: Address, publications: Sequence[str], topics: Sequence[str], timeout_s: float
) -> Iterator[Federation]:
    """If anything fails, the other federates are told so."""
    options = f"--local_interface={address.interface} --loglevel=error"
    with ExitStack() as stack:
        broker = None
        try:
            if address.broker is None:
                own = f"--federates={address.federates} --port={address.port} {options}"
                broker = helics.helicsCreateBroker(address.core, "", own)
                stack.callback(helics.helicsBrokerDisconnect, broker)
                # Or we would join whichever federation has the port.
                if not helics.helicsBrokerIsConnected(broker):
                    where = f"{address.interface}, ports {address.port} and {address.port + 1}"
                    raise RunError(f"HELICS cannot start a broker on {where}; give another `port`")
            info = helics.helicsCreateFederateInfo()
            helics.helicsFederateInfoSetCoreTypeFromString(info, address.core)
            joined = address.broker or f"{address.interface.replace('0.0.0.0', '127.0.0.1')}:{address.port}"
            helics.helicsFederateInfoSetCoreInitString(
                info, f"--federates=1 --broker_address={joined} {options}"
            )
            helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
            helics.helicsFederateInfoSetIntegerProperty(
                info, helics.HELICS_PROPERTY_INT_LOG_LEVEL, helics.HELICS_LOG_LEVEL_ERROR
            )
            federate = helics.helicsCreateValueFederate(address.name, info)
        except helics.HelicsException as error:
            raise RunError(f"HELICS cannot start {address.name}: {error}") from error
        try:
            yield Federation(federate, publications, topics, timeout_s)
        except BaseException as error:
            _give_up(federate, f"{address.name} stopped: {str(error) or type(error).__name__}")
            raise
        finally:
            with suppress(helics.HelicsException):
                helics.helicsFederateDisconnect(federate)
        until_s = time.monotonic() + timeout_s
        while broker is not None and helics.helicsBrokerIsConnected(broker) and time.monotonic() < until_s:
            time.sleep(0.02)  # HELICS's own wait is deaf to Ctrl-C


def _give_up(federate: Any, why: str) -> None:
    """Through the core, since the federate's own calls first wait for the answer that has not come."""
    with suppress(helics.HelicsException):
        core = helics.helicsFederateGetCore(federate)
        helics.helicsCoreGlobalError(core, 1, why.encode(errors="replace"))  # this one takes no str
        helics.helicsCoreDisconnect(core)


class Federation:
    def __init__(
        self, federate: Any, publications: Sequence[str], topics: Sequence[str], timeout_s: float
    ) -> None:
        self._federate, self._timeout_s = federate, timeout_s
        self._values: dict[str, complex | None] = dict.fromkeys(topics)
        with self._failing():
            self._publications = [
                helics.helicsFederateRegisterGlobalTypePublication(federate, key, "complex", "VA")
                for key in publications
            ]
            self._inputs = {
                key: helics.helicsFederateRegisterSubscription(federate, key, "") for key in self._values
            }
            helics.helicsFederateEnterExecutingModeAsync(federate)
            self._wait("joined")
            helics.helicsFederateEnterExecutingModeComplete(federate)
            offered = {
                key: name
                for name in self._listed("root", "federates")
                for key in self._listed(name, "publications")
            }
        if unknown := [key for key in topics if key not in offered]:
            raise RunError(f"no federate publishes '{unknown[0]}'{hint(unknown[0], offered)}")
        self._publishers = {key: offered[key] for key in topics}

    def exchange(self, powers_va: Sequence[complex], end_s: float) -> dict[str, complex | None]:
        """Publish a step's powers, and return the last values that come before its end."""
        with self._failing():
            for publication, power_va in zip(self._publications, powers_va, strict=True):
                helics.helicsPublicationPublishComplex(publication, power_va)
            # Short of the end, where a federate whose run ends with ours is still there to be asked.
            self._advance(end_s - _BEFORE_END_S)
            silent = set()
            for key, subscription in self._inputs.items():
                if not helics.helicsInputIsUpdated(subscription):
                    silent.add(self._publishers[key])
                elif "complex" in helics.helicsInputGetPublicationType(subscription):
                    self._values[key] = helics.helicsInputGetComplex(subscription)
                else:
                    self._values[key] = helics.helicsInputGetDouble(subscription)
            # HELICS grants any time once a federate has left, and its last values would stand for ever.
            for name in sorted(silent):
                if self._query(name, "state") not in _PRESENT:
                    raise RunError(f"the federate {name} has left")
            self._advance(end_s)
        return self._values

    def _advance(self, time_s: float) -> None:
        helics.helicsFederateRequestTimeAsync(self._federate, time_s)
        self._wait("answered")
        if helics.helicsFederateRequestTimeComplete(self._federate) > time_s + _BEFORE_END_S / 2:
            raise RunError("the federation has ended")

    def _wait(self, what: str) -> None:
        began_s = time.monotonic()
        while not helics.helicsFederateIsAsyncOperationCompleted(self._federate):
            if (waited_s := time.monotonic() - began_s) > self._timeout_s:
                raise RunError(f"a federate has not {what} within timeout_s ({self._timeout_s:g} s)")
            time.sleep(min(waited_s / 4, 0.05))

    def _query(self, target: str, question: str) -> Any:
        query = helics.helicsCreateQuery(target, question)
        return helics.helicsQueryExecute(query, self._federate)

    def _listed(self, target: str, question: str) -> list[str]:
        found = self._query(target, question)
        return found if isinstance(found, list) else []

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except helics.HelicsException as error:
            raise RunError(f"HELICS says: {error}") from error
