"""Child processes for work that must not share a process with requests or with the job loop.

They are spawned, never forked: a fork hangs once the parent has used torch or HiGHS.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, ParamSpec, TypeVar

from pts_engine.errors import PrescribeError

Parameters = ParamSpec("Parameters")
Answer = TypeVar("Answer")

SPAWN = multiprocessing.get_context("spawn")
TICK_SECONDS = 0.2


class ChildDiedError(RuntimeError):
    def __init__(self, exit_code: int | None) -> None:
        super().__init__(f"The child process ended with the code {exit_code}.")
        self.exit_code = exit_code


class Child:
    """A process that runs one call at a time. It starts on demand, and stays for the next call."""

    def __init__(self) -> None:
        self._process: multiprocessing.process.BaseProcess | None = None
        self._progress = SPAWN.RawValue("d", 0.0)

    def call(
        self,
        function: Callable[..., Answer],
        *arguments: Any,
        watch: Callable[[float], None] | None = None,
    ) -> Answer:
        """With `watch`, the function gets a `progress` callback, whose value `watch` is given
        several times a second. If `watch` raises, the process is killed."""
        if self._process is None or not self._process.is_alive():
            self._start()
        self._progress.value = 0.0
        try:
            self._pipe.send((function, arguments, watch is not None))
            while not self._pipe.poll(TICK_SECONDS):
                if watch:
                    watch(self._progress.value)
            error, answer = self._pipe.recv()
        except (EOFError, ConnectionError):
            raise ChildDiedError(self.stop()) from None
        except BaseException:
            self.stop()
            raise
        if error:
            raise error
        return answer  # type: ignore[no-any-return]

    def stop(self) -> int | None:
        """End the process, and return its exit code."""
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self._pipe.close()
        return process.exitcode

    def _start(self) -> None:
        self.stop()
        self._pipe, other_end = SPAWN.Pipe()
        process = SPAWN.Process(target=_serve, args=(other_end, self._progress), daemon=True)
        process.start()
        other_end.close()
        self._process = process


class ChildPool:
    """A few children, each of which ends when it has been idle for a while, to free its memory."""

    def __init__(self, size: int = 2, idle_seconds: float = 300) -> None:
        self._slots, self._idle_seconds = threading.Semaphore(size), idle_seconds
        self._lock = threading.Lock()
        self._idle: dict[Child, threading.Timer] = {}

    def run(
        self,
        function: Callable[Parameters, Answer],
        *arguments: Parameters.args,
        **keywords: Parameters.kwargs,
    ) -> Answer:
        with self._slots:
            with self._lock:
                child, timer = self._idle.popitem() if self._idle else (Child(), None)
            if timer:
                timer.cancel()
            try:
                return child.call(partial(function, *arguments, **keywords))
            finally:
                timer = threading.Timer(self._idle_seconds, self._retire, [child])
                timer.daemon = True
                with self._lock:
                    self._idle[child] = timer
                timer.start()

    def close(self) -> None:
        for child in list(self._idle):
            self._retire(child)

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


def _serve(pipe: Connection, progress: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent acts.
    exit_with_parent()
    while True:
        try:
            function, arguments, watched = pipe.recv()
        except EOFError:
            return
        keywords = {"progress": lambda share: setattr(progress, "value", share)} if watched else {}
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
