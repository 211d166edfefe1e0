"""Wires the service's parts together. Nothing else builds them."""

from functools import cached_property
from typing import TYPE_CHECKING

from pts_engine.hosting.forms import OwnRule
from pts_service.jobs.backtest import backtest_time_limit
from pts_service.jobs.intake import Intake
from pts_service.jobs.leases import Leases
from pts_service.jobs.queue import JobQueue
from pts_service.jobs.spec import BacktestSpec
from pts_service.jobs.worker import Worker
from pts_service.keys import ANONYMOUS, Caller
from pts_service.lifecycle import Lifecycle
from pts_service.registry.actuals import ActualStore
from pts_service.registry.database import Database
from pts_service.registry.datasets import DatasetRegistry, PackedTable
from pts_service.registry.decisions import DecisionLog
from pts_service.registry.files import FileStore
from pts_service.registry.models import ModelRegistry
from pts_service.registry.periods import Periods
from pts_service.registry.plans import PlanStore
from pts_service.registry.uploads import Receipt, UploadStore
from pts_service.runtime.metrics import Metrics
from pts_service.runtime.processes import ChildPool
from pts_service.settings import Settings

if TYPE_CHECKING:
    from pts_engine.hosting.monitoring import Performance
    from pts_service.admission import Admission
    from pts_service.monitoring.figures import Figures
    from pts_service.monitoring.shadows import Shadows
    from pts_service.planning.plans import Planner
    from pts_service.planning.recent import Recent
    from pts_service.planning.tables import Tables
    from pts_service.prescribing import Prescriber
    from pts_service.refreshing import Refresher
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
        self.decisions, self.actuals = DecisionLog(self.database), ActualStore(self.database)
        self.periods, self.uploads = Periods(self.database), UploadStore(self.database)
        self.plans = PlanStore(self.database)
        self.metrics = Metrics(self.jobs.census, self._alerts)
        self.readers = ChildPool("tables", waiting=64)
        # Apart, since backtests can take minutes, and uploads must not wait behind them.
        limit = backtest_time_limit(settings.backtest_time_limit_seconds)
        self.backtesters = ChildPool("backtests", waiting=16, time_limit=limit)
        self.intake = Intake(self.datasets, self.readers)
        self.lifecycle = Lifecycle(
            self.models, self.jobs, self.intake, self.actuals, lambda: self.cache
        )

    @cached_property
    def cache(self) -> "ModelCache":
        from pts_service.serving import ModelCache

        return ModelCache(self.models, self.files, self.metrics, self.settings.max_loaded_models)

    @cached_property
    def prescriber(self) -> "Prescriber":
        from pts_service.prescribing import Prescriber

        return Prescriber(
            self.cache, self._refresher, self.intake, self.decisions, self.models, self.metrics
        )

    @cached_property
    def tables(self) -> "Tables":
        from pts_service.planning.tables import Tables

        return Tables(self.models, self.prescriber, self.intake, self.uploads, self.plans)

    @cached_property
    def recent(self) -> "Recent":
        from pts_service.planning.recent import Recent

        return Recent(self.datasets, self.files, self.actuals, self.readers)

    @cached_property
    def planner(self) -> "Planner":
        from pts_service.planning.plans import Planner

        return Planner(self.models, self.prescriber, self.intake, self.recent, self.plans)

    @cached_property
    def figures(self) -> "Figures":
        from pts_service.monitoring.figures import Figures

        return Figures(self.periods, self.decisions, self.readers)

    @cached_property
    def shadows(self) -> "Shadows":
        from pts_service.monitoring.shadows import Shadows

        return Shadows(self.cache, self._refresher, self.intake, self.decisions)

    @cached_property
    def _refresher(self) -> "Refresher":
        from pts_service.refreshing import Refresher

        return Refresher(self.actuals, self.uploads, self.settings.max_wait_seconds)

    @cached_property
    def admission(self) -> "Admission":
        from pts_service.admission import Admission

        return Admission(self.cache, self.settings.max_wait_seconds)

    def worker(self) -> Worker:
        return Worker(
            self.settings, self.leases, self.datasets, self.files, self.actuals, self._chores
        )

    def backtest_spec(
        self,
        name: str,
        version: int | str,
        against: int | str | None,
        columns: dict[str, str] | None,
        rule: OwnRule | None,
    ) -> BacktestSpec:
        found = [self.models.version(name, each) for each in (version, against) if each is not None]
        numbers, artifacts = [each.version for each in found], [each.artifact for each in found]
        return BacktestSpec(
            name=name,
            versions=numbers,
            artifacts=artifacts,
            against_columns=columns,
            against_rule=rule,
        )

    def receive_actuals(
        self, name: str, table: PackedTable, by: Caller | str = ANONYMOUS, dry_run: bool = False
    ) -> Receipt:
        from pts_service.monitoring.actuals import Receiver

        receiver = Receiver(self.models, self.files, self.decisions, self.actuals, self.readers)
        return receiver.receive(name, table.content, str(by), dry_run)

    def performance(
        self, name: str, since: int | None = None, until: int | None = None
    ) -> "Performance":
        """Workers keep up with the challenger and the scores. What they have left is done now."""
        self.models.model(name)
        self.shadows.catch_up(name)
        return self.figures.performance(name, since, until)

    def close(self) -> None:
        self.readers.close()
        self.backtesters.close()
        self.database.engine.dispose()

    def _chores(self) -> None:
        """The checks come first, so that a worker with no decisions to score loads nothing."""
        if self.decisions.unchallenged(None):
            self.shadows.catch_up()
        for name in self.periods.models(unsettled=True):
            self.figures.settle(name)

    def _alerts(self) -> dict[str, list[str]]:
        return {name: [a.kind for a in alerts] for name, alerts in self.figures.alerts().items()}
