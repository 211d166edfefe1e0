"""The loop that takes jobs from the queue. Training runs in a child, which it can kill."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from pydantic import TypeAdapter

from pts_engine.errors import PrescribeError
from pts_engine.support.specification import parse
from pts_service.errors import UnavailableError
from pts_service.jobs.leases import Claim, ClaimLostError, Leases
from pts_service.jobs.spec import TrainingSpec
from pts_service.jobs.training import import_trainers, train_model
from pts_service.registry.datasets import DatasetRegistry
from pts_service.registry.files import FileStore
from pts_service.runtime.processes import Child, ChildDiedError, TimeLimit, TimeLimitError
from pts_service.settings import Settings

Answer = TypeVar("Answer")

POLL_SECONDS = 0.1
HEARTBEAT_SECONDS = 0.25
OUTAGE_PAUSE_SECONDS = 1
IDLE_TRAINER_MB = 1024
"""A trainer that a job has left larger than this is replaced."""

logger = logging.getLogger(__name__)


class _StoppingError(Exception):
    """The worker was asked to stop in the middle of a job."""


class Worker:
    def __init__(
        self, settings: Settings, leases: Leases, datasets: DatasetRegistry, files: FileStore
    ) -> None:
        self._settings, self._leases = settings, leases
        self._datasets, self._files = datasets, files
        self._trainer = Child(prepare=import_trainers)
        self.stopping = threading.Event()

    def run(self) -> None:
        """Work until `stopping` is set."""
        logger.info("The worker is waiting for jobs")
        try:
            self._trainer.start()
            while not self.stopping.is_set():
                if claim := self._patiently(self._leases.claim):
                    self._attempt(claim)
                    if self._trainer.memory_mb() > IDLE_TRAINER_MB:
                        self._trainer.stop()
                    self._trainer.start()
                else:
                    self.stopping.wait(POLL_SECONDS)
        except _StoppingError:
            pass
        finally:
            self._trainer.stop()

    def _attempt(self, claim: Claim) -> None:
        log = logging.LoggerAdapter(logger, {"job": claim.job_id})
        log.info("Attempt %d starts", claim.attempt)
        try:
            with self._heartbeat(claim) as lost:
                if reason := self._outcome(claim, lost):
                    log.warning("The attempt failed: %s", reason)
                else:
                    log.info("The job succeeded")
        except ClaimLostError:
            log.info("The job was cancelled, or has gone to another worker")
        except _StoppingError:
            with suppress(ClaimLostError, UnavailableError):  # Then the lease runs out instead.
                self._leases.release(claim)
                log.info("The job is back in the queue")
            raise

    def _outcome(self, claim: Claim, lost: threading.Event) -> str | None:
        """Train, and record how that ended. Returns the reason if it failed."""
        record = self._leases.fail
        try:
            self._train(claim, lost)
        except (ClaimLostError, _StoppingError):
            raise
        except ChildDiedError as error:
            if self.stopping.wait(POLL_SECONDS):  # The whole process group got the signal.
                raise _StoppingError from None
            record, reason = self._leases.retry, str(error)
        except MemoryError:
            reason = "The job ran out of memory. Train on fewer rows, or on a larger machine."
        except PrescribeError as error:
            reason = str(error)
        except Exception as error:
            logger.exception("Training failed unexpectedly", extra={"job": claim.job_id})
            reason = f"Training failed unexpectedly: {error}"
        else:
            return None
        self._patiently(partial(record, claim, reason))
        return reason

    def _train(self, claim: Claim, lost: threading.Event) -> None:
        seconds = self._settings.job_time_limit_seconds
        limit = TimeLimit(
            seconds,
            f"The job reached its time limit of {seconds:g} s. Train on fewer rows or "
            "policies, or raise PTS_JOB_TIME_LIMIT_SECONDS.",
        )
        check = partial(self._check, lost, limit.watch())
        spec = parse(TypeAdapter(TrainingSpec), claim.spec)
        table = self._patiently(partial(self._datasets.content, claim.dataset), check)
        trained = self._trainer.call(
            train_model, spec, table, self._settings.dask_address, watch=check, with_progress=True
        )

        def register() -> None:
            self._leases.succeed(claim, self._files.put(trained.artifact), trained.description)

        self._patiently(register, check)

    def _check(self, lost: threading.Event, check_time: Callable[[], None]) -> None:
        """Raise if the attempt must end."""
        memory = self._settings.job_memory_mb
        if self.stopping.is_set():
            raise _StoppingError
        if lost.is_set():
            raise ClaimLostError
        check_time()
        if memory and self._trainer.memory_mb() > memory:
            raise PrescribeError(
                f"The job ran out of memory: it may use {memory} MB. Train on fewer rows or "
                "policies, or raise PTS_JOB_MEMORY_MB."
            )

    @contextmanager
    def _heartbeat(self, claim: Claim) -> Iterator[threading.Event]:
        """Renews the lease, however long one step blocks. The event says that it is lost."""
        over, lost = threading.Event(), threading.Event()
        interval = min(HEARTBEAT_SECONDS, self._settings.job_lease_seconds / 4)

        def beat() -> None:
            while not over.wait(interval) and not lost.is_set():
                try:
                    self._leases.renew(claim, min(self._trainer.progress, 0.99))
                except UnavailableError:
                    continue  # The work goes on. `succeed` will find out whose it is.
                except ClaimLostError:
                    lost.set()

        threading.Thread(target=beat, name="heartbeat", daemon=True).start()
        try:
            yield lost
        finally:
            over.set()

    def _patiently(
        self, step: Callable[[], Answer], check: Callable[[], None] = lambda: None
    ) -> Answer:
        """Repeat a step for as long as the database or the file store is down."""
        reported = None
        while True:
            try:
                return step()
            except UnavailableError as error:
                if str(error) != reported:
                    logger.warning(reported := str(error))
            if self.stopping.wait(OUTAGE_PAUSE_SECONDS):
                raise _StoppingError
            try:
                check()
            except TimeLimitError:
                raise PrescribeError(
                    f"The job reached its time limit while it waited out an outage. {reported}"
                ) from None
