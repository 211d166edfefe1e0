"""Wires the service's parts together. Nothing else builds them."""

from functools import cached_property
from typing import TYPE_CHECKING

from pts_engine.errors import ArtifactError
from pts_service.errors import ConflictError
from pts_service.jobs.backtest import backtest_time_limit
from pts_service.jobs.data import Data
from pts_service.jobs.intake import Intake
from pts_service.jobs.leases import Leases
from pts_service.jobs.queue import Idempotency, Job, JobQueue
from pts_service.jobs.spec import TrainingSpec
from pts_service.jobs.worker import Worker
from pts_service.keys import ANONYMOUS, Caller
from pts_service.registry.database import Database
from pts_service.registry.datasets import DatasetRegistry
from pts_service.registry.descriptions import Model
from pts_service.registry.files import FileStore
from pts_service.registry.models import ModelRegistry
from pts_service.runtime.metrics import Metrics
from pts_service.runtime.processes import ChildPool
from pts_service.settings import Settings

if TYPE_CHECKING:
    from pts_service.admission import Admission
    from pts_service.prescribing import Prescriber
    from pts_service.serving import ModelCache


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.files = FileStore(settings)
        self.models = ModelRegistry(self.database)
        self.datasets = DatasetRegistry(self.database, self.files)
        self.jobs = JobQueue(self.database, self.datasets, settings.max_queued_jobs)
        self.leases = Leases(self.database, self.models, settings)
        self.metrics = Metrics(self.jobs.census)
        self.readers = ChildPool("tables", waiting=64)
        # Apart, since backtests can take minutes, and uploads must not wait behind them.
        limit = backtest_time_limit(settings.backtest_time_limit_seconds)
        self.backtesters = ChildPool("backtests", waiting=16, time_limit=limit)
        self.intake = Intake(self.datasets, self.readers)

    @cached_property
    def cache(self) -> "ModelCache":
        from pts_service.serving import ModelCache

        return ModelCache(self.models, self.files, self.metrics, self.settings.max_loaded_models)

    @cached_property
    def prescriber(self) -> "Prescriber":
        from pts_service.prescribing import Prescriber

        return Prescriber(self.cache, self.intake, self.metrics)

    @cached_property
    def admission(self) -> "Admission":
        from pts_service.admission import Admission

        return Admission(self.cache, self.settings.max_wait_seconds)

    def worker(self) -> Worker:
        return Worker(self.settings, self.leases, self.datasets, self.files)

    def submit(
        self,
        spec: TrainingSpec,
        data: Data,
        caller: Caller = ANONYMOUS,
        idempotency_key: str | None = None,
    ) -> Job:
        """Check a training spec against its table, and queue it."""
        idempotency = Idempotency.of(idempotency_key, spec, data) if idempotency_key else None
        if earlier := self.jobs.admit(idempotency):  # Before the slow part.
            return earlier
        table = self.intake.table_of(data)
        warnings = self.intake.check(spec, table)
        return self.jobs.submit(spec, table, warnings, str(caller), idempotency)

    def promote(self, name: str, alias: str, version: int, caller: Caller | str) -> Model:
        """Point an alias at a version. This process serves it by the time that this returns."""
        self._require_loadable(name, version)
        model = self.models.set_alias(name, alias, version, str(caller))
        self.cache.refresh(name)
        return model

    def roll_back(self, name: str, alias: str, caller: Caller | str) -> Model:
        """Undo the alias's last move."""
        target = self.models.rollback_target(name, alias)
        self._require_loadable(name, target)
        model = self.models.roll_back(name, alias, target, str(caller))
        self.cache.refresh(name)
        return model

    def close(self) -> None:
        self.readers.close()
        self.backtesters.close()
        self.database.engine.dispose()

    def _require_loadable(self, name: str, version: int) -> None:
        try:
            self.cache.get(name, version)
        except ArtifactError as error:
            raise ConflictError(f"{error} The alias has not moved.") from None
