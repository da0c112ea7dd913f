"""Makes a world fail when one of its remote simulators dies.

mosaik notices a closed connection only while it is waiting for an answer. If a process dies between
two requests, the next one waits for ever. There is no public hook for this, so it reaches inside.
"""

from __future__ import annotations

import asyncio
from functools import partial
from typing import Any

from mosaik_api_v3.connection import EndOfRequests


def watch_remote_simulators(world: Any) -> None:
    for proxy in getattr(world._async_world, "_proxies", {}).values():
        channel = getattr(proxy, "_channel", None)
        if receiver := getattr(channel, "_receiver_task", None):
            receiver.add_done_callback(partial(_fail_requests, channel))


def _fail_requests(channel: Any, receiver: asyncio.Task[None]) -> None:
    if receiver.cancelled():  # an orderly shutdown
        return
    receiver.exception()  # seen, so that asyncio does not log it

    async def refuse(request: object) -> None:
        raise asyncio.IncompleteReadError(b"", None)

    channel.send = refuse
    for answer in channel._outgoing_request_futures.values():
        if not answer.done():
            answer.set_exception(asyncio.IncompleteReadError(b"", None))
    channel._incoming_requests.put_nowait(EndOfRequests())
