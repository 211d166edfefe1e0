"""The loop that takes jobs from the queue. Training runs in a child, which it can kill."""

import logging
import threading
from contextlib import suppress

from app.jobs.queue import Claim, ClaimLostError, JobQueue
from app.jobs.training import import_trainers, train_order
from app.processes import Child
from app.registry.datasets import DatasetRegistry
from app.registry.files import FileStore
from app.settings import Settings
from pts_engine.errors import PrescribeError

POLL_SECONDS = 0.1

logger = logging.getLogger(__name__)


class _StoppingError(Exception):
    """The worker was asked to stop in the middle of a job."""


class Worker:
    def __init__(
        self, settings: Settings, queue: JobQueue, datasets: DatasetRegistry, files: FileStore
    ) -> None:
        self._settings, self._queue, self._datasets, self._files = settings, queue, datasets, files
        self._trainer = Child()
        self.stopping = threading.Event()

    def run(self) -> None:
        """Work until `stopping` is set."""
        try:
            self._trainer.call(import_trainers)
            while not self.stopping.is_set():
                if claim := self._queue.claim():
                    with suppress(ClaimLostError):
                        self._attempt(claim)
                else:
                    self.stopping.wait(POLL_SECONDS)
        finally:
            self._trainer.stop()

    def _attempt(self, claim: Claim) -> None:
        def watch(progress: float) -> None:
            if self.stopping.is_set():
                raise _StoppingError
            self._queue.report_progress(claim, min(progress, 0.99))

        try:
            table = self._datasets.content(claim.dataset)
            trained = self._trainer.call(
                train_order, claim.order, table, self._settings.dask_address, watch=watch
            )
            self._queue.succeed(claim, self._files.put(trained.artifact), trained.description)
        except _StoppingError:
            self._queue.release(claim)
        except ClaimLostError:
            raise
        except PrescribeError as error:
            self._queue.fail(claim, str(error))
        except Exception as error:
            logger.exception("Job %s failed", claim.job_id)
            self._queue.fail(claim, f"Training failed unexpectedly: {error}")
