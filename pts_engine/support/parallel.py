"""Runs independent pieces of work on threads or Dask, with results that never depend on how."""

import hashlib
import logging
import os
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, Self

from pts_engine.errors import PrescribeError

Progress = Callable[[float], None]

WORKER_PATIENCE = 60.0
"""Seconds that a cluster may be without workers: time enough to restart one, or to scale up."""
POLL = 1.0
"""Seconds between two counts of the workers. Each is a request to the scheduler."""


def seed_for(seed: int, *purpose: str | int) -> int:
    """A seed that follows from what a piece of work is, and not from when or where it runs."""
    return int.from_bytes(hashlib.sha256(repr((seed, *purpose)).encode()).digest()[:4]) >> 2


@dataclass(frozen=True)
class Runner:
    """Threads, as the hot loops release the GIL. `joblib.parallel_config` overrules that."""

    workers: int = -1
    progress: Progress | None = None
    start: float = 0.0
    stop: float = 1.0

    def spanning(self, start: float, stop: float) -> Self:
        """A runner whose calls move the progress from `start` to `stop`."""
        return replace(self, start=start, stop=stop)

    def within(self, start: float, stop: float) -> Self:
        """Likewise, with `start` and `stop` as shares of this runner's own span."""
        return self.spanning(self._at(start), self._at(stop))

    def _at(self, share: float) -> float:
        return self.stop if share >= 1 else self.start + (self.stop - self.start) * share

    def __call__(
        self, calls: Iterable[tuple[Any, ...]], weights: Sequence[float] | None = None
    ) -> list[Any]:
        """Each call is a function followed by its arguments. Results come in the same order.

        Progress moves by each call's weight, or else evenly.
        """
        calls = list(calls)
        return list(self._results(calls, weights or [1.0] * len(calls), streaming=False))

    def stream(self, calls: Iterable[tuple[Any, ...]], count: int) -> Iterator[Any]:
        """For `count` calls that are too large to hold all at once: only a few are under way."""
        return self._results(calls, [1.0] * count, streaming=True)

    def _results(
        self, calls: Iterable[tuple[Any, ...]], weights: Sequence[float], streaming: bool
    ) -> Iterator[Any]:
        # Arguments travel inside their task. Dask would keep large ones on a worker that may die.
        tasks = (partial(_run_piece, os.getpid(), *call) for call in calls)
        if backend := _dask_backend():
            results = _on_dask(backend, tasks, streaming)
        else:
            results = _on_joblib(self.workers, tasks, streaming)
        marks = list(accumulate(weights))
        for result, mark in zip(results, marks, strict=True):
            yield result
            if self.progress:
                self.progress(self._at(mark / marks[-1]))


def _on_joblib(workers: int, tasks: Iterable[Callable[[], Any]], streaming: bool) -> Iterator[Any]:
    from joblib import Parallel, delayed

    ahead = "2 * n_jobs" if streaming else "all"
    parallel = Parallel(
        workers, prefer="threads", return_as="generator", batch_size=1, pre_dispatch=ahead
    )
    yield from parallel(delayed(task)() for task in tasks)


def _on_dask(backend: Any, tasks: Iterable[Callable[[], Any]], streaming: bool) -> Iterator[Any]:
    """With Dask's own futures: joblib never hears of a task that Dask has given up on."""
    from distributed import KilledWorker

    client, futures = backend.client, deque[Any]()
    try:
        for task in tasks:
            futures.append(client.submit(task, **backend.submit_kwargs | {"pure": False}))
            while streaming and len(futures) >= 2 * max(_threads(client), 1):
                yield _awaited(client, futures.popleft())
        while futures:
            yield _awaited(client, futures.popleft())
    except KilledWorker:
        raise PrescribeError(
            "One task killed each Dask worker that ran it, most likely for lack of memory. See "
            "the workers' logs, and raise their --memory-limit."
        ) from None
    except (Exception, CancelledError) as error:
        if isinstance(error, PrescribeError) or _is_connected(client):
            raise
        raise PrescribeError(
            "The Dask scheduler stopped, or the connection to it was lost. Start it, and try again."
        ) from None
    finally:
        for future in futures:  # The traceback of an error would keep them running.
            future.release()


def _awaited(client: Any, future: Any) -> Any:
    """Dask itself would wait for ever for a worker to join."""
    from distributed import wait

    last_seen = time.monotonic()
    while not future.done():
        with suppress(TimeoutError):
            wait(future, POLL)
        if future.done() or _threads(client):
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > WORKER_PATIENCE:
            raise PrescribeError(
                f"The Dask cluster has had no worker for {WORKER_PATIENCE:g} s. Start some. If "
                "they died, see their logs, and raise their --memory-limit."
            )
    return future.result()


def _threads(client: Any) -> int:
    return int(sum(client.nthreads().values()))


def _is_connected(client: Any) -> bool:
    return bool(client.status == "running" and not client.scheduler_comm.comm.closed())


def _run_piece(owner: int, function: Callable[..., Any], *arguments: Any) -> Any:
    if os.getpid() != owner:
        _limit_blas_for_good()
    return function(*arguments)


def one_blas_thread() -> Any:
    """A context manager. More threads would fight our own, and change how sums are rounded."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")


_limit_blas_for_good = cache(one_blas_thread)


@contextmanager
def cluster(address: str | None, patience: float = 10) -> Iterator[None]:
    """Within the block, work goes to the Dask scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        client = Client(address, timeout=patience)
    except ImportError:
        raise PrescribeError("Running on Dask needs the extra `dask`. Install it.") from None
    except OSError:
        raise PrescribeError(f"No Dask scheduler answers at {address}.") from None
    try:
        with client.as_current(), parallel_config(backend="dask"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # Tasks carry their data.
            yield
    finally:
        # A client that has lost its scheduler logs tracebacks as it closes, which bury our error.
        with silence_logging_cmgr(logging.CRITICAL):
            client.close()


def on_cluster() -> bool:
    return _dask_backend() is not None


def _dask_backend() -> Any:
    """joblib's, if it is told to use Dask. A serving process need import neither to tell."""
    if "distributed" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    return backend if type(backend).__name__ == "DaskDistributedBackend" else None
