"""The models that this process has loaded. A request for one of them touches no database."""

import itertools
import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pts_engine import MetaPolicy
from pts_engine.errors import ArtifactError, PrescribeError
from pts_engine.hosting.deciding import Hosted
from pts_service.errors import NotFoundError, UnavailableError
from pts_service.names import CHAMPION, version_or_alias
from pts_service.registry.files import FileStore
from pts_service.registry.models import ModelRegistry
from pts_service.runtime.metrics import Metrics
from pts_service.runtime.waiting import Bulkhead, SharedCalls

POLL_SECONDS = 0.5
"""How soon a replica notices a promotion, against how often it asks the database."""
RETRY_SECONDS = 5
"""The pause before an alias's version that did not load is tried again."""
LOADERS = 4
"""Several, so that one slow version does not hold up the others; few, as each takes memory."""
MOST_WAITING = 32
"""Threads that may wait for loads."""

Move = tuple[str, str, int]
"""A model, an alias, and the version that the registry has it pointing at."""

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Served:
    name: str
    version: int
    model: MetaPolicy
    last_used: int = 0
    known: Any = None
    """The model with its actuals, which `Refresher` keeps here so that it is evicted too."""
    unsaved: int = 0
    """How many actuals it has read since it last kept a snapshot."""


class ModelCache:
    """Holds the most recently used models, and follows their aliases in the background.

    An alias moves here only once its new version has loaded. Loading can take long, since it may
    compile, so it holds no lock: other models are served and move meanwhile. All who need a version
    share one attempt to load it.
    """

    def __init__(
        self, registry: ModelRegistry, files: FileStore, metrics: Metrics, capacity: int
    ) -> None:
        self._registry, self._files, self._metrics = registry, files, metrics
        self._capacity = capacity
        self._loaded: dict[tuple[str, int], Served] = {}
        self._served: dict[tuple[str, str], int] = {}
        self._wanted: dict[tuple[str, str], int] = {}
        self._loads: SharedCalls[Served] = SharedCalls()
        self._waiting = Bulkhead(MOST_WAITING, 1, "Too many requests wait for models to load.")
        self._patience: float | None = None
        self._reported: dict[tuple[str, int], str] = {}
        # Writers of the above take `_changing`. `loaded` reads single entries, which needs no lock.
        self._changing, self._polling = threading.Lock(), threading.Lock()
        self._next_try: dict[Move, float] = {}
        self._clock = itertools.count(1)
        self._stopping = threading.Event()

    def loaded(self, name: str, reference: int | str) -> Served | None:
        """The model if it is in memory. This never blocks."""
        wanted = version_or_alias(reference)
        version = wanted if isinstance(wanted, int) else self._served.get((name, wanted), 0)
        if served := self._loaded.get((name, version)):
            served.last_used = next(self._clock)
        return served

    def get(self, name: str, reference: int | str) -> Served:
        """The model, loaded if need be.

        Raises NotFoundError, ArtifactError if its file is damaged, StorageError if that may not be
        read, and UnavailableError in an outage or when the wait is too long.
        """
        if served := self.loaded(name, reference):
            return served
        wanted = version_or_alias(reference)
        if isinstance(wanted, int):
            return self._load(name, wanted)
        return self._move(name, wanted, self._registry.locate(name, wanted)[0])

    def refresh(self, name: str | None = None) -> None:
        """Catch up with the aliases now, as the background would within a moment.

        This waits for loads, so a request names the one model that it is about.
        """
        for move in self._poll():
            if name in (None, move[0]):
                self._try(move)

    def start(self, patience: float | None = None) -> None:
        """Load the newest champions, and then keep following the registry.

        From then on, nobody waits for a load for longer than `patience` seconds.
        """
        with suppress(PrescribeError):  # The background reports an outage, and outlasts it.
            for move in self._poll():
                try:
                    self._move(*move)
                except UnavailableError:
                    break  # Or else each champion would wait for it in turn.
                except PrescribeError:
                    continue
        self._patience = patience
        threading.Thread(target=self._follow, name="aliases", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _follow(self) -> None:
        loaders, outage = ThreadPoolExecutor(LOADERS, "loader"), False
        underway: dict[Move, Future[None]] = {}
        while not self._stopping.wait(POLL_SECONDS):
            try:
                moves = self._poll()
            except Exception as error:
                if not outage:
                    logger.error("Loaded models are served as they are. %s", error)
                outage = True
                continue
            if outage:
                logger.info("The registry can be read again")
            outage = False
            # Another try at a load that is underway would only take up a loader, waiting for it.
            underway = {move: load for move, load in underway.items() if not load.done()}
            for move in self._due(moves):
                if move not in underway:
                    underway[move] = loaders.submit(self._try, move)
        loaders.shutdown(wait=False, cancel_futures=True)

    def _poll(self) -> list[Move]:
        """Read the registry and forget what is deleted. Returns the moves that await a load."""
        with self._polling:  # Or else an older reading could land on top of a newer one.
            deleted = self._registry.deleted(list(self._loaded))
            wanted = self._registry.aliases()
            with self._changing:
                self._wanted = wanted
                for key in deleted:
                    self._loaded.pop(key, None)
                for gone in self._served.keys() - wanted.keys():
                    del self._served[gone]
                moves, room = [], self._capacity - len(self._loaded)
                for (name, alias), version in wanted.items():
                    if (name, version) in self._loaded:
                        self._point(name, alias, version)
                    elif self._serving(name, alias):
                        moves.append((name, alias, version))
                    elif alias == CHAMPION and room > 0:
                        moves.append((name, alias, version))
                        room -= 1
                return moves

    def _due(self, moves: list[Move]) -> list[Move]:
        """Leaves out the moves that were tried a moment ago."""
        now = time.monotonic()
        due = [move for move in moves if self._next_try.get(move, now) <= now]
        self._next_try = {
            move: now + RETRY_SECONDS if move in due else self._next_try[move] for move in moves
        }
        return due

    def _try(self, move: Move) -> None:
        with suppress(Exception):  # `_read` has logged it, and the next poll asks again.
            self._move(*move)

    def _move(self, name: str, alias: str, version: int) -> Served:
        try:
            served = self._load(name, version)
        except ArtifactError:
            if not (stand_in := self._serving(name, alias) or self._predecessor(name, alias)):
                raise
            served = stand_in
        with self._changing:
            if self._wanted.get((name, alias)) == served.version or not self._serving(name, alias):
                self._point(name, alias, served.version)
        return served

    def _predecessor(self, name: str, alias: str) -> Served | None:
        """What a replica that has been running since before the alias's move is still serving."""
        for version in self._registry.earlier_versions(name, alias):
            with suppress(ArtifactError, NotFoundError):
                return self._load(name, version)
        return None

    def _serving(self, name: str, alias: str) -> Served | None:
        return self._loaded.get((name, self._served.get((name, alias), 0)))

    def _point(self, name: str, alias: str, version: int) -> None:
        if (before := self._serving(name, alias)) and before.version != version:
            before.last_used = 0  # The first to be evicted, unless someone still asks for it.
        self._served[name, alias] = version

    def _load(self, name: str, version: int) -> Served:
        if served := self._loaded.get((name, version)):
            return served
        with self._waiting.place():
            load = self._loads.join(self._load_once, name, version)
            return load.result(self._patience, still_loading(name))

    def _load_once(self, name: str, version: int) -> Served:
        if served := self._loaded.get((name, version)):  # Another load has ended just now.
            return served
        served = Served(name, version, self._read(name, version), next(self._clock))
        with self._changing:
            if len(self._loaded) >= self._capacity:
                self._evict(*self._least_needed(name))
            self._loaded[name, version] = served
        return served

    def _evict(self, name: str, version: int) -> None:
        """Its aliases go too, since they are not followed while it is out of memory."""
        del self._loaded[name, version]
        for alias in [key for key, at in self._served.items() if (key[0], at) == (name, version)]:
            del self._served[alias]

    def _least_needed(self, arriving: str) -> tuple[str, int]:
        """The version that the arriving model replaces, or else the least recently used."""
        replaced = {
            (name, version)
            for (name, alias), version in self._served.items()
            if name == arriving and self._wanted.get((name, alias)) != version
        }
        return min(self._loaded, key=lambda key: (key not in replaced, self._loaded[key].last_used))

    def _read(self, name: str, version: int) -> MetaPolicy:
        artifact = self._registry.locate(name, version)[1]
        try:
            model = MetaPolicy.from_bytes(self._files.get(artifact))
            Hosted(model).warm_up()
        except Exception as error:
            message = f"Version {version} of {name!r} cannot be loaded. {error}"
            if self._reported.get((name, version)) != message:  # It is tried every few seconds.
                self._reported[name, version] = message
                logger.error(message, exc_info=not isinstance(error, PrescribeError))
            self._metrics.load_failed(name)
            raise (ArtifactError(message) if _is_damage(error) else error) from None
        self._reported.pop((name, version), None)
        logger.info("Version %d of %r is loaded", version, name)
        return model


def still_loading(name: str) -> str:
    return f"The model {name!r} is still loading. Try again shortly."


def _is_damage(error: Exception) -> bool:
    """As opposed to a fault of the store, after which the same file will load."""
    return isinstance(error, ArtifactError) or not isinstance(error, PrescribeError)
