"""Wires the service's parts together. Nothing else builds them."""

from functools import cached_property
from typing import TYPE_CHECKING

from app.errors import ConflictError
from app.jobs.backtest import backtest_time_limit
from app.jobs.data import Data
from app.jobs.intake import Intake
from app.jobs.leases import Leases
from app.jobs.order import TrainingOrder
from app.jobs.queue import Idempotency, Job, JobQueue
from app.jobs.worker import Worker
from app.keys import ANONYMOUS, Caller
from app.metrics import Metrics
from app.processes import ChildPool
from app.registry.database import Database
from app.registry.datasets import DatasetRegistry
from app.registry.descriptions import Model
from app.registry.files import FileStore
from app.registry.models import ModelRegistry
from app.settings import Settings
from pts_engine.errors import ArtifactError

if TYPE_CHECKING:
    from app.serving import ModelCache


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.files = FileStore(settings)
        self.models = ModelRegistry(self.database)
        self.datasets = DatasetRegistry(self.database, self.files)
        self.jobs = JobQueue(self.database, self.datasets, settings.max_queued_jobs)
        self.leases = Leases(self.database, self.models, settings)
        self.metrics = Metrics(self.jobs)
        self.readers = ChildPool("tables", waiting=64)
        # Apart, since backtests can take minutes, and uploads must not wait behind them.
        limit = backtest_time_limit(settings.backtest_time_limit_seconds)
        self.backtesters = ChildPool("backtests", waiting=16, time_limit=limit)
        self.intake = Intake(self.datasets, self.readers)

    @cached_property
    def cache(self) -> "ModelCache":
        from app.serving import ModelCache

        return ModelCache(self.models, self.files, self.metrics, self.settings.max_loaded_models)

    def worker(self) -> Worker:
        return Worker(self.settings, self.leases, self.datasets, self.files)

    def submit(
        self,
        order: TrainingOrder,
        data: Data,
        caller: Caller = ANONYMOUS,
        idempotency_key: str | None = None,
    ) -> Job:
        """Check an order against its table, and queue it."""
        idempotency = Idempotency.of(idempotency_key, order, data) if idempotency_key else None
        if earlier := self.jobs.admit(idempotency):  # Before the slow part.
            return earlier
        table = self.intake.table_of(data)
        warnings = self.intake.check(order, table)
        return self.jobs.submit(order, table, warnings, str(caller), idempotency)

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
