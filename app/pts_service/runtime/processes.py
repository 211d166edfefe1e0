"""Child processes for work that must not share a process with requests or with the job loop.

They are spawned, never forked: a fork hangs once the parent has used torch or HiGHS.
"""

import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import psutil

from pts_engine.errors import InputError, PrescribeError
from pts_service.errors import BusyError, UnavailableError

Parameters = ParamSpec("Parameters")
Answer = TypeVar("Answer")

SPAWN = multiprocessing.get_context("spawn")
TICK_SECONDS = 0.2
"""How soon a wait for a child notices that it should stop, against how often it wakes."""
MOST_IDLE_MB = 700
"""A child that holds more after a call ends at once. The training of that table needs the room."""


class ChildDiedError(UnavailableError):
    def __init__(self, exit_code: int | None) -> None:
        super().__init__(
            "The process doing the work was killed, most likely because it ran out of memory."
            if exit_code == -9
            else f"The process doing the work ended with the code {exit_code}."
        )


class TimeLimitError(InputError):
    """The work asked for takes longer than is allowed."""


@dataclass(frozen=True)
class TimeLimit:
    seconds: float
    complaint: str

    def watch(self) -> Callable[[], None]:
        """Starts the clock, and returns a function that raises once the time is up."""
        deadline = time.monotonic() + self.seconds

        def check() -> None:
            if time.monotonic() > deadline:
                raise TimeLimitError(self.complaint)

        return check


class Child:
    """A process that runs one call at a time. It starts on demand, and stays for the next call."""

    def __init__(self, prepare: Callable[[], None] | None = None) -> None:
        """`prepare` runs in each new process, before its first call."""
        self._prepare = prepare
        self._process: BaseProcess | None = None
        self._progress = SPAWN.RawValue("d", 0.0)

    @property
    def progress(self) -> float:
        return float(self._progress.value)

    def memory_mb(self) -> float:
        with suppress(psutil.Error):
            if process := self._process:
                return float(psutil.Process(process.pid).memory_info().rss) / 2**20
        return 0.0

    def call(
        self,
        function: Callable[..., Answer],
        *arguments: Any,
        watch: Callable[[], None] | None = None,
        with_progress: bool = False,
    ) -> Answer:
        """`watch` is called several times a second. If it raises, the process is killed.

        `with_progress` gives the function a callback `progress`, which sets this one's."""
        self.start()
        try:
            self._pipe.send((function, arguments, with_progress))
            while True:
                if watch:
                    watch()
                if self._pipe.poll(TICK_SECONDS):
                    break
            error, answer = self._pipe.recv()
        except (EOFError, OSError):
            raise ChildDiedError(self.stop()) from None
        except BaseException:
            self.stop()
            raise
        if error:
            raise error
        return answer  # type: ignore[no-any-return]

    def start(self) -> None:
        """Have a process ready, without waiting for it."""
        self._progress.value = 0.0
        if self._process and self._process.is_alive():
            return
        self.stop()
        self._pipe, other_end = SPAWN.Pipe()
        arguments = other_end, self._progress, self._prepare
        (process := SPAWN.Process(target=_serve, args=arguments, daemon=True)).start()
        other_end.close()
        self._process = process

    def stop(self) -> int | None:
        """End the process, and return its exit code."""
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self._pipe.close()
        return process.exitcode


class ChildPool:
    """A few children, each of which ends when it has been idle for a while, to free its memory."""

    def __init__(
        self,
        work: str,
        waiting: int,
        time_limit: TimeLimit | None = None,
        size: int = 2,
        idle_seconds: float = 300,
    ) -> None:
        """`work` names the calls, in the plural."""
        self._work, self._time_limit = work, time_limit
        self._places = threading.Semaphore(size + waiting)
        self._slots, self._idle_seconds = threading.Semaphore(size), idle_seconds
        self._lock = threading.Lock()
        self._idle: dict[Child, threading.Timer] = {}
        self._closed = False

    def run(
        self,
        function: Callable[Parameters, Answer],
        *arguments: Parameters.args,
        **keywords: Parameters.kwargs,
    ) -> Answer:
        with self._turn():
            with self._lock:
                child, timer = self._idle.popitem() if self._idle else (Child(), None)
            if timer:
                timer.cancel()
            try:
                watch = self._watch()
                watch()
                return child.call(partial(function, *arguments, **keywords), watch=watch)
            finally:
                if child.memory_mb() > MOST_IDLE_MB:
                    child.stop()
                timer = threading.Timer(self._idle_seconds, self._retire, [child])
                timer.daemon = True
                with self._lock:
                    self._idle[child] = timer
                timer.start()

    def close(self) -> None:
        """Calls that are running or waiting end within a moment, with UnavailableError."""
        self._closed = True
        for child in list(self._idle):
            self._retire(child)

    def _watch(self) -> Callable[[], None]:
        check_time = self._time_limit.watch() if self._time_limit else lambda: None

        def check() -> None:
            if self._closed:
                raise UnavailableError("The service is shutting down.")
            check_time()

        return check

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Each waiting call holds a thread, so their number is bounded."""
        if not self._places.acquire(blocking=False):
            raise BusyError(f"Too many {self._work} are waiting their turn. Try again shortly.")
        try:
            with self._slots:
                yield
        finally:
            self._places.release()

    def _retire(self, child: Child) -> None:
        with self._lock:
            timer = self._idle.pop(child, None)
        if timer:
            timer.cancel()
            child.stop()


def exit_with_parent() -> None:
    """End this spawned process when its parent ends, even by `kill -9`."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def exit_within(seconds: float) -> None:
    """End this process by then, even if Python still waits for a thread that cannot be stopped."""
    timer = threading.Timer(seconds, os._exit, [0])
    timer.daemon = True
    timer.start()


def _serve(pipe: Connection, progress: Any, prepare: Callable[[], None] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent acts.
    exit_with_parent()
    with suppress(OSError):  # When memory runs out, Linux should kill this and not the service.
        Path("/proc/self/oom_score_adj").write_text("1000")
    if prepare:
        prepare()
    while True:
        try:
            function, arguments, with_progress = pipe.recv()
        except EOFError:
            return
        keywords = {"progress": partial(setattr, progress, "value")} if with_progress else {}
        try:
            pipe.send((None, function(*arguments, **keywords)))
        except (PrescribeError, MemoryError) as error:
            pipe.send((error, None))
        except Exception as error:
            # Any other error may not survive pickling, and its traceback would not.
            stand_in = RuntimeError(f"{type(error).__name__}: {error}")
            stand_in.add_note(traceback.format_exc())
            pipe.send((stand_in, None))
        del arguments
