"""Bounds on waiting, so that one slow thing cannot take up the threads that all the others need."""

import asyncio
import contextvars
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Generic, TypeVar

from pts_service.errors import UnavailableError

Answer = TypeVar("Answer")


class Bulkhead:
    """Lets only so many threads at a time into calls to one dependency.

    Others wait for up to `stall_seconds`, and then get UnavailableError. While half of the calls
    inside are older than that, they get it at once.
    """

    def __init__(self, size: int, stall_seconds: float, complaint: str) -> None:
        self._size, self._stall_seconds, self._complaint = size, stall_seconds, complaint
        self._changed = threading.Condition()
        self._entered: list[float] = []

    @contextmanager
    def place(self) -> Iterator[None]:
        arrived = time.monotonic()
        with self._changed:
            while len(self._entered) >= self._size:
                since = min(arrived, self._entered[self._size // 2])
                if (left := since + self._stall_seconds - time.monotonic()) <= 0:
                    raise UnavailableError(self._complaint)
                self._changed.wait(left)
            self._entered.append(entered := time.monotonic())
        try:
            yield
        finally:
            with self._changed:
                self._entered.remove(entered)
                self._changed.notify()


class Call(Generic[Answer]):
    """A call on a thread of its own. It goes on when those who wait for it give up."""

    def __init__(self, function: Callable[[], Answer]) -> None:
        self._outcome: futures.Future[Answer] = futures.Future()
        self._outcome.set_running_or_notify_cancel()  # From now on, no waiter can cancel it.
        context = contextvars.copy_context()  # For the request's id in the log.
        threading.Thread(target=context.run, args=(self._run, function), daemon=True).start()

    def result(self, seconds: float | None, complaint: str) -> Answer:
        """What the call returns or raises, or UnavailableError if it takes over `seconds`."""
        if not futures.wait([self._outcome], seconds).done:
            raise UnavailableError(complaint)
        return self._outcome.result()

    async def awaited(self, seconds: float, complaint: str) -> Answer:
        """As `result`, but the wait holds no thread."""
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self._outcome), seconds)
        except TimeoutError:
            raise UnavailableError(complaint) from None

    def _run(self, function: Callable[[], Answer]) -> None:
        try:
            self._outcome.set_result(function())
        except BaseException as error:
            self._outcome.set_exception(error)


class SharedCalls(Generic[Answer]):
    """One call at a time for each key. All who ask meanwhile share its outcome, good or bad."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._underway: dict[Hashable, Call[Answer]] = {}

    def join(self, function: Callable[..., Answer], *key: Hashable) -> Call[Answer]:
        """The call of `function(*key)` that is underway, or else a new one."""

        def call() -> Answer:
            try:
                return function(*key)
            finally:
                with self._lock:
                    del self._underway[key]

        with self._lock:
            if key not in self._underway:
                self._underway[key] = Call(call)
            return self._underway[key]
