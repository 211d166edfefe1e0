"""Decides when a request may use a thread to solve. Until then it waits without one, or gets 503.

Each loaded version has threads of its own, so a slow model, file store or database holds up only
the requests that need it.
"""

import asyncio
import os
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter, to_thread

from pts_service.errors import UnavailableError
from pts_service.runtime.waiting import SharedCalls
from pts_service.serving import ModelCache, Served, still_loading

Answer = TypeVar("Answer")

SOLVES_PER_VERSION = max(4, os.cpu_count() or 1)
"""More would only share the cores. At least four, so that one slow solve does not hold up all."""
WAITING_PER_VERSION = 1000
"""Enough for a burst. Each holds its request in memory, so any more are refused at once."""


class _Lane:
    """The threads of one version, and the requests that wait for them."""

    def __init__(self, served: Served) -> None:
        self._busy = (
            f"Version {served.version} of {served.name!r} has more requests than it can solve. "
            "Try again shortly, or add replicas."
        )
        self._turns, self._waiting = asyncio.Semaphore(SOLVES_PER_VERSION), 0
        self._threads = CapacityLimiter(SOLVES_PER_VERSION)

    async def run(self, work: Callable[[], Answer], patience: float) -> Answer:
        if self._waiting >= WAITING_PER_VERSION:
            raise UnavailableError(self._busy)
        self._waiting += 1
        try:
            async with asyncio.timeout(patience):
                await self._turns.acquire()
        except TimeoutError:
            raise UnavailableError(self._busy) from None
        finally:
            self._waiting -= 1
        try:
            return await to_thread.run_sync(work, limiter=self._threads)
        finally:
            self._turns.release()


class Admission:
    """Only the event loop may use this."""

    def __init__(self, cache: ModelCache, patience: float) -> None:
        self._cache, self._patience = cache, patience
        self._lookups: SharedCalls[Served] = SharedCalls()
        self._lanes: WeakValueDictionary[tuple[str, int], _Lane] = WeakValueDictionary()

    async def run(self, name: str, reference: int | str, work: Callable[[], Answer]) -> Answer:
        """Call `work` on a thread, once the model is loaded and it is this request's turn.

        Raises UnavailableError if either takes too long, and whatever loading or `work` raises.
        """
        if not (served := self._cache.loaded(name, reference)):
            lookup = self._lookups.join(self._cache.get, name, reference)
            served = await lookup.awaited(self._patience, still_loading(name))
        if not (lane := self._lanes.get(key := (served.name, served.version))):
            lane = self._lanes[key] = _Lane(served)
        return await lane.run(work, self._patience)
