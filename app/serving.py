"""The models that this process has loaded. A request for one of them touches no database."""

import itertools
import logging
import threading
from dataclasses import dataclass

from app.names import CHAMPION, version_or_alias
from app.registry.files import FileStore
from app.registry.models import ModelRegistry
from pts_engine import MetaPolicy

REFRESH_SECONDS = 0.5

logger = logging.getLogger(__name__)


@dataclass
class Served:
    name: str
    version: int
    model: MetaPolicy
    last_used: int = 0


class ModelCache:
    """Holds the most recently used models, and follows their aliases in the background."""

    def __init__(self, registry: ModelRegistry, files: FileStore, capacity: int) -> None:
        self._registry, self._files, self._capacity = registry, files, capacity
        # Readers take no lock: writers replace these dictionaries whole.
        self._loaded: dict[tuple[str, int], Served] = {}
        self._aliases: dict[tuple[str, str], int] = {}
        self._clock = itertools.count(1)
        self._loading, self._refreshing = threading.Lock(), threading.Lock()
        self._stopping = threading.Event()

    def loaded(self, name: str, reference: int | str) -> Served | None:
        """The model if it is in memory. This never blocks."""
        wanted = version_or_alias(reference)
        version = wanted if isinstance(wanted, int) else self._aliases.get((name, wanted), 0)
        if served := self._loaded.get((name, version)):
            served.last_used = next(self._clock)
        return served

    def get(self, name: str, reference: int | str) -> Served:
        return self.loaded(name, reference) or self._load(name, reference)

    def refresh(self) -> None:
        """Read the aliases. One that is in use moves only once its new version has loaded."""
        with self._refreshing:
            aliases = self._registry.aliases()
            for (name, alias), version in aliases.items():
                before = self._aliases.get((name, alias))
                in_use = (name, before) in self._loaded
                wanted = in_use or (alias == CHAMPION and len(self._loaded) < self._capacity)
                if version != before and wanted:
                    try:
                        self._load(name, version)
                    except Exception:
                        logger.exception("Version %d of %s cannot be loaded", version, name)
                        aliases[name, alias] = before if before and in_use else version
            self._aliases = aliases

    def start(self) -> None:
        self.refresh()
        threading.Thread(target=self._follow, name="aliases", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _follow(self) -> None:
        while not self._stopping.wait(REFRESH_SECONDS):
            try:
                self.refresh()
            except Exception:
                logger.exception("The aliases could not be read")

    def _load(self, name: str, reference: int | str) -> Served:
        version = self._registry.version(name, reference)
        with self._loading:
            if served := self.loaded(name, version.version):
                return served
            model = MetaPolicy.from_bytes(self._files.get(version.artifact))
            model.warm_up()
            served = Served(name, version.version, model, next(self._clock))
            by_use = sorted([*self._loaded.values(), served], key=lambda each: each.last_used)
            self._loaded = {(each.name, each.version): each for each in by_use[-self._capacity :]}
            return served
