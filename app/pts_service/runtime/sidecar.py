"""Keeps the training worker running beside the API."""

import logging
import threading
from collections.abc import Callable

from pts_service.runtime.processes import SPAWN, TICK_SECONDS

RESTART_SECONDS = 1
"""Jobs wait little, and a worker that dies as it starts does not spin."""
STOP_SECONDS = 5
"""How long a worker gets to hand its job back. If that is not enough, its lease runs out."""

logger = logging.getLogger(__name__)


class Sidecar:
    """A process that is started again whenever it ends, until this is closed."""

    def __init__(self, target: Callable[[], None]) -> None:
        self._target, self._closing = target, threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="sidecar", daemon=True)
        self._keeper.start()

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()

    def _keep(self) -> None:
        while True:
            (process := SPAWN.Process(target=self._target)).start()
            while process.is_alive() and not self._closing.wait(TICK_SECONDS):
                pass
            if self._closing.wait(RESTART_SECONDS):
                break
            logger.warning("The worker ended with the code %s; restarting it", process.exitcode)
        process.terminate()
        process.join(STOP_SECONDS)
        process.kill()
        process.join()
