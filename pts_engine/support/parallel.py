"""Runs independent pieces of work through joblib, with results that never depend on how."""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, Self

from pts_engine.errors import PrescribeError

Progress = Callable[[float], None]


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
        return list(self._results(calls, weights or [1.0] * len(calls), ahead="all"))

    def stream(self, calls: Iterable[tuple[Any, ...]], count: int) -> Iterator[Any]:
        """For `count` calls that are too large to hold all at once: only a few are under way."""
        return self._results(calls, [1.0] * count, ahead="2 * n_jobs")

    def _results(
        self, calls: Iterable[tuple[Any, ...]], weights: Sequence[float], ahead: str
    ) -> Iterator[Any]:
        from joblib import Parallel, delayed

        # Arguments travel inside their task. Dask would keep large ones on a worker that may die.
        tasks = (delayed(partial(_run_piece, os.getpid(), *call))() for call in calls)
        parallel = Parallel(
            self.workers, prefer="threads", return_as="generator", batch_size=1, pre_dispatch=ahead
        )
        marks = list(accumulate(weights))
        for result, mark in zip(parallel(tasks), marks, strict=True):
            yield result
            if self.progress:
                self.progress(self._at(mark / marks[-1]))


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

        client = Client(address, timeout=patience)
    except ImportError:
        raise PrescribeError("Running on Dask needs the extra `dask`. Install it.") from None
    except OSError:
        raise PrescribeError(f"No Dask scheduler answers at {address}.") from None
    with client, parallel_config(backend="dask"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Tasks carry their data.
        yield


def on_cluster() -> bool:
    """Whether joblib sends work to Dask. A serving process need not import it to tell."""
    if "distributed" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    return type(get_active_backend()[0]).__name__ == "DaskDistributedBackend"
