"""Wires the service's parts together. Nothing else builds them."""

from functools import cached_property
from typing import TYPE_CHECKING

from app.jobs.data import Data
from app.jobs.intake import Intake
from app.jobs.order import TrainingOrder
from app.jobs.queue import Job, JobQueue
from app.jobs.worker import Worker
from app.processes import ChildPool
from app.registry.database import Database
from app.registry.datasets import DatasetRegistry
from app.registry.files import FileStore
from app.registry.models import ModelRegistry
from app.settings import Settings

if TYPE_CHECKING:
    from app.serving import ModelCache


class Services:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.files = FileStore(settings.home / "files")
        self.models = ModelRegistry(self.database)
        self.datasets = DatasetRegistry(self.database, self.files)
        self.jobs = JobQueue(self.database, self.models)
        self.children = ChildPool()
        self.intake = Intake(self.datasets, self.children)

    @cached_property
    def cache(self) -> "ModelCache":
        from app.serving import ModelCache

        return ModelCache(self.models, self.files, self.settings.max_loaded_models)

    def worker(self) -> Worker:
        return Worker(self.settings, self.jobs, self.datasets, self.files)

    def submit(self, order: TrainingOrder, data: Data) -> Job:
        """Check an order against its table, and queue it."""
        table = self.intake.table_of(data)
        warnings = self.intake.check(order, table)
        return self.jobs.submit(order, table.dataset or self.datasets.add(table).id, warnings)

    def close(self) -> None:
        self.children.close()
        self.database.engine.dispose()
