"""The loop that takes jobs from the queue. Training runs in a child, which it can kill."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from pts_engine.errors import PrescribeError
from pts_service.errors import UnavailableError
from pts_service.jobs.backtest import backtest_stored
from pts_service.jobs.leases import Claim, ClaimLostError, Leases
from pts_service.jobs.spec import BacktestSpec, RetrainingSpec
from pts_service.jobs.training import TrainedModel, import_trainers, retrain_model, train_model
from pts_service.registry.actuals import ActualStore
from pts_service.registry.datasets import DatasetRegistry
from pts_service.registry.files import FileStore
from pts_service.runtime.processes import Child, ChildDiedError, TimeLimit, TimeLimitError
from pts_service.settings import Settings

Answer = TypeVar("Answer")

POLL_SECONDS = 0.1
HEARTBEAT_SECONDS = 0.25
OUTAGE_PAUSE_SECONDS = CHORES_SECONDS = 1
IDLE_TRAINER_MB = 1024
"""A trainer that a job has left larger than this is replaced."""

logger = logging.getLogger(__name__)


class _StoppingError(Exception):
    """The worker was asked to stop in the middle of a job."""


class Worker:
    def __init__(
        self,
        settings: Settings,
        leases: Leases,
        datasets: DatasetRegistry,
        files: FileStore,
        actuals: ActualStore,
        chores: Callable[[], None],
    ) -> None:
        """`chores` is called every second, beside whatever job is running."""
        self._actuals, self._chores = actuals, chores
        self._settings, self._leases = settings, leases
        self._datasets, self._files = datasets, files
        self._trainer = Child(prepare=import_trainers)
        self.stopping = threading.Event()

    def run(self) -> None:
        """Work until `stopping` is set."""
        logger.info("The worker is waiting for jobs")
        threading.Thread(target=self._do_chores, name="chores", daemon=True).start()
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
        """Do the work, and record how that ended. Returns the reason if it failed."""
        record = self._leases.fail
        try:
            self._work(claim, lost)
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

    def _work(self, claim: Claim, lost: threading.Event) -> None:
        seconds = self._settings.job_time_limit_seconds
        limit = TimeLimit(
            seconds,
            f"The job reached its time limit of {seconds:g} s. Train on fewer rows or "
            "policies, or raise PTS_JOB_TIME_LIMIT_SECONDS.",
        )
        check = partial(self._check, lost, limit.watch())
        call = partial(self._trainer.call, watch=check, with_progress=True)

        def fetch(step: Callable[..., Answer], *arguments: object) -> Answer:
            return self._patiently(partial(step, *arguments), check)

        spec, dask = claim.parsed(), self._settings.dask_address
        table = fetch(self._datasets.content, claim.dataset)
        if isinstance(spec, BacktestSpec):
            artifacts = [fetch(self._files.get, each) for each in spec.artifacts]
            fetch(self._leases.conclude, claim, call(backtest_stored, spec, table, artifacts))
        elif isinstance(spec, RetrainingSpec):
            champion = fetch(self._files.get, spec.artifact)
            actuals = fetch(self._actuals.between, spec.name, *spec.revisions)
            fetch(self._register, claim, call(retrain_model, spec, table, champion, actuals, dask))
        else:
            beside = {n: fetch(self._datasets.content, each) for n, each in claim.beside.items()}
            train = partial(train_model, beside=beside)
            fetch(self._register, claim, call(train, spec, table, dask))

    def _register(self, claim: Claim, trained: TrainedModel) -> None:
        dataset = self._datasets.stage(trained.table) if trained.table else None
        self._leases.succeed(claim, trained, self._files.put(trained.artifact), dataset)

    def _do_chores(self) -> None:
        reported = None
        while not self.stopping.wait(CHORES_SECONDS):
            try:
                self._chores()
            except Exception as error:
                if str(error) != reported and not isinstance(error, UnavailableError):
                    logger.exception("Recorded decisions could not be scored")
                reported = str(error)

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
