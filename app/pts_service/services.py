"""Wires the service's parts together. Nothing else builds them."""

from functools import cached_property
from typing import TYPE_CHECKING, Literal

from pts_engine.errors import ArtifactError
from pts_service.errors import ConflictError
from pts_service.jobs.backtest import backtest_time_limit
from pts_service.jobs.data import Data, digest_of
from pts_service.jobs.intake import Intake
from pts_service.jobs.leases import Leases
from pts_service.jobs.queue import Job, JobQueue
from pts_service.jobs.spec import BacktestSpec, RetrainingSpec, TrainingSpec
from pts_service.jobs.worker import Worker
from pts_service.keys import ANONYMOUS, Caller
from pts_service.names import CHAMPION
from pts_service.registry.actuals import ActualStore
from pts_service.registry.database import Database
from pts_service.registry.datasets import DatasetRegistry, PackedTable
from pts_service.registry.decisions import DecisionLog
from pts_service.registry.descriptions import Model
from pts_service.registry.files import FileStore
from pts_service.registry.idempotency import Idempotency
from pts_service.registry.models import ModelRegistry
from pts_service.registry.periods import Periods
from pts_service.runtime.metrics import Metrics
from pts_service.runtime.processes import ChildPool
from pts_service.settings import Settings

if TYPE_CHECKING:
    from pts_engine.monitoring.performance import Performance
    from pts_service.admission import Admission
    from pts_service.knowledge import Knowledge
    from pts_service.monitoring.actuals import Receipt
    from pts_service.monitoring.figures import Figures
    from pts_service.monitoring.shadows import Shadows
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
        self.decisions, self.actuals = DecisionLog(self.database), ActualStore(self.database)
        self.periods = Periods(self.database)
        self.metrics = Metrics(self.jobs.census, self._alerts)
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

        return Prescriber(
            self.cache, self._knowledge, self.intake, self.decisions, self.models, self.metrics
        )

    @cached_property
    def figures(self) -> "Figures":
        from pts_service.monitoring.figures import Figures

        return Figures(self.periods, self.decisions, self.readers)

    @cached_property
    def shadows(self) -> "Shadows":
        from pts_service.monitoring.shadows import Shadows

        return Shadows(self.cache, self._knowledge, self.intake, self.decisions)

    @cached_property
    def _knowledge(self) -> "Knowledge":
        from pts_service.knowledge import Knowledge

        return Knowledge(self.actuals, self.settings.max_wait_seconds)

    @cached_property
    def admission(self) -> "Admission":
        from pts_service.admission import Admission

        return Admission(self.cache, self.settings.max_wait_seconds)

    def worker(self) -> Worker:
        return Worker(
            self.settings, self.leases, self.datasets, self.files, self.actuals, self._chores
        )

    def submit(
        self,
        spec: TrainingSpec,
        data: Data,
        caller: Caller = ANONYMOUS,
        idempotency_key: str | None = None,
    ) -> Job:
        """Check a training spec against its table, and queue it."""
        idempotency = _idempotency(idempotency_key, digest_of(spec), data.digest())
        if earlier := self.jobs.admit(idempotency):  # Before the slow part.
            return earlier
        return self.queue(spec, self.intake.table_of(data), caller, idempotency)

    def queue(
        self, spec: TrainingSpec, table: PackedTable, caller: Caller, key: Idempotency | None = None
    ) -> Job:
        return self.jobs.submit(spec, table, self.intake.check(spec, table), str(caller), key)

    def retraining(
        self, name: str, promote: bool | Literal["if_better"], table: PackedTable | None
    ) -> tuple[RetrainingSpec, PackedTable]:
        """The champion's settings, for its own table unless another is given."""
        champion = self.models.version(name, CHAMPION)
        learned = 0 if table else champion.revision
        if not (table or champion.dataset):
            raise ConflictError(
                f"The table that version {champion.version} of {name!r} was trained on is not "
                'kept. Send it once, as {"data": {"dataset": ID}} or with `pts retrain --data`. '
                "The actuals are added to it, and later versions keep it."
            )
        spec = RetrainingSpec(
            name=name,
            training=TrainingSpec.like(champion),
            version=champion.version,
            artifact=champion.artifact,
            revisions=(learned, self.actuals.revision(name)),
            promote=promote,
        )
        return spec, table or self.intake.table_of(Data(dataset=champion.dataset))

    def retrain(
        self,
        name: str,
        promote: bool | Literal["if_better"],
        data: Data | None,
        caller: Caller,
        idempotency_key: str | None = None,
    ) -> Job:
        idempotency = _idempotency(
            idempotency_key, f"{name} {promote}", data.digest() if data else ""
        )
        if earlier := self.jobs.admit(idempotency):
            return earlier
        spec, table = self.retraining(name, promote, self.intake.table_of(data) if data else None)
        unchanged = spec.revisions[0] == spec.revisions[1] and not data
        warnings = ["No actuals have come since the champion was trained."] * unchanged
        return self.jobs.submit(spec, table, warnings, str(caller), idempotency)

    def backtest_spec(
        self,
        name: str,
        version: int | str,
        against: int | str | None,
        columns: dict[str, str] | None,
    ) -> BacktestSpec:
        found = [self.models.version(name, each) for each in (version, against) if each is not None]
        numbers, artifacts = [each.version for each in found], [each.artifact for each in found]
        return BacktestSpec(
            name=name, versions=numbers, artifacts=artifacts, against_columns=columns
        )

    def receive_actuals(self, name: str, table: PackedTable) -> "Receipt":
        from pts_service.monitoring.actuals import Receiver

        receiver = Receiver(self.models, self.files, self.decisions, self.actuals, self.readers)
        return receiver.receive(name, table.content)

    def performance(
        self, name: str, since: int | None = None, until: int | None = None
    ) -> "Performance":
        """Workers keep up with the challenger and the scores. What they have left is done now."""
        self.models.model(name)
        self.shadows.catch_up(name)
        return self.figures.performance(name, since, until)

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

    def _chores(self) -> None:
        """The checks come first, so that a worker with no decisions to score loads nothing."""
        if self.decisions.unchallenged(None):
            self.shadows.catch_up()
        for name in self.periods.models(unsettled=True):
            self.figures.settle(name)

    def _alerts(self) -> dict[str, list[str]]:
        return {name: [a.kind for a in own] for name, own in self.figures.alerts().items()}

    def _require_loadable(self, name: str, version: int) -> None:
        try:
            self.cache.get(name, version)
        except ArtifactError as error:
            raise ConflictError(f"{error} The alias has not moved.") from None


def _idempotency(key: str | None, *digests: str) -> Idempotency | None:
    return Idempotency.of(key, *digests) if key else None
