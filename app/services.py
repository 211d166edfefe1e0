"""Wires the service's parts together. Nothing else builds them."""

from functools import cached_property
from typing import TYPE_CHECKING

from app.jobs import intake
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

    @cached_property
    def cache(self) -> "ModelCache":
        from app.serving import ModelCache

        return ModelCache(self.models, self.files, self.settings.max_loaded_models)

    def worker(self) -> Worker:
        return Worker(self.settings, self.jobs, self.datasets, self.files)

    def submit(self, order: TrainingOrder, data: intake.Rows | str) -> Job:
        """Check an order against its rows or its dataset, and queue it."""
        if isinstance(data, str):
            warnings = self.children.run(intake.check_order, order, self.datasets.content(data))
            return self.jobs.submit(order, data, warnings)
        table = self.children.run(intake.pack_rows, data)
        warnings = self.children.run(intake.check_order, order, table.content)
        return self.jobs.submit(order, self.datasets.add(table).id, warnings)

    def close(self) -> None:
        self.children.close()
        self.database.engine.dispose()
