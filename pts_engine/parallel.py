"""Runs independent pieces of work through joblib, with results that never depend on how."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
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

    def __call__(self, calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Each call is a function followed by its arguments. Results come in the same order."""
        from joblib import Parallel, delayed

        tasks = [delayed(function)(*arguments) for function, *arguments in calls]
        parallel = Parallel(
            self.workers, prefer="threads", return_as="generator", batch_size=1, pre_dispatch="all"
        )
        results = []
        for result in parallel(tasks):
            results.append(result)
            if self.progress:
                self.progress(self.start + (self.stop - self.start) * len(results) / len(tasks))
        return results


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Within the block, work goes to the Dask scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client

        client = Client(address, timeout=10)
    except ImportError:
        raise PrescribeError("Training on Dask needs the extra `dask`. Install it.") from None
    except OSError:
        raise PrescribeError(f"No Dask scheduler answers at {address}.") from None
    with client, parallel_config(backend="dask"):
        yield
