"""How a model gets new versions, and which of them serves: training, retraining and promotion."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal

from pts_engine.errors import ArtifactError, InputError
from pts_service.errors import ConflictError
from pts_service.jobs.data import Data, digest_of
from pts_service.jobs.intake import Intake
from pts_service.jobs.queue import Job, JobQueue
from pts_service.jobs.spec import RetrainingSpec, TrainingSpec
from pts_service.keys import ANONYMOUS, Caller
from pts_service.names import CHAMPION
from pts_service.registry.actuals import ActualStore
from pts_service.registry.datasets import PackedTable
from pts_service.registry.descriptions import Model
from pts_service.registry.idempotency import Idempotency
from pts_service.registry.models import ModelRegistry

if TYPE_CHECKING:
    from pts_service.serving import ModelCache


class Lifecycle:
    def __init__(
        self,
        models: ModelRegistry,
        jobs: JobQueue,
        intake: Intake,
        actuals: ActualStore,
        cache: Callable[[], "ModelCache"],
    ) -> None:
        """The `cache` is asked for only when an alias moves, since it loads the engine."""
        self._models, self._jobs, self._intake = models, jobs, intake
        self._actuals, self._cache = actuals, cache

    def submit(
        self,
        spec: TrainingSpec,
        data: Data,
        caller: Caller = ANONYMOUS,
        idempotency_key: str | None = None,
        beside: Mapping[str, Data] | None = None,
    ) -> Job:
        """Check a training spec against its tables, and queue it."""
        digests = (f"{name} {each.digest()}" for name, each in (beside or {}).items())
        idempotency = _idempotency(idempotency_key, digest_of(spec), data.digest(), *digests)
        if earlier := self._jobs.admit(idempotency):  # Before the slow part.
            return earlier
        table, others = self._intake.table_of(data), self._intake.beside(beside or {})
        return self.queue(spec, table, caller, idempotency, others)

    def queue(
        self,
        spec: TrainingSpec,
        table: PackedTable,
        caller: Caller,
        key: Idempotency | None = None,
        beside: Mapping[str, PackedTable] | None = None,
    ) -> Job:
        warnings = self._intake.check(spec, table, beside or {})
        return self._jobs.submit(spec, table, warnings, str(caller), key, beside)

    def retraining(
        self, name: str, promote: bool | Literal["if_better"], table: PackedTable | None
    ) -> tuple[RetrainingSpec, PackedTable]:
        """The champion's settings, for its own table unless another is given."""
        champion = self._models.version(name, CHAMPION)
        learned = 0 if table else champion.revision
        if table and not table.description.rows:
            raise InputError("The table has no rows.")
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
            revisions=(learned, self._actuals.revision(name)),
            promote=promote,
        )
        return spec, table or self._intake.table_of(Data(dataset=champion.dataset))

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
        if earlier := self._jobs.admit(idempotency):
            return earlier
        spec, table = self.retraining(name, promote, self._intake.table_of(data) if data else None)
        unchanged = not (data or self._actuals.have_changed(name, *spec.revisions))
        warnings = ["No actuals have come since the champion was trained."] * unchanged
        return self._jobs.submit(spec, table, warnings, str(caller), idempotency)

    def promote(self, name: str, alias: str, version: int, caller: Caller | str) -> Model:
        """Point an alias at a version. This process serves it by the time that this returns."""
        self._require_loadable(name, version)
        model = self._models.set_alias(name, alias, version, str(caller))
        self._cache().refresh(name)
        return model

    def roll_back(self, name: str, alias: str, caller: Caller | str) -> Model:
        """Undo the alias's last move."""
        target = self._models.rollback_target(name, alias)
        self._require_loadable(name, target)
        model = self._models.roll_back(name, alias, target, str(caller))
        self._cache().refresh(name)
        return model

    def _require_loadable(self, name: str, version: int) -> None:
        try:
            self._cache().get(name, version)
        except ArtifactError as error:
            raise ConflictError(f"{error} The alias has not moved.") from None


def _idempotency(key: str | None, *digests: str) -> Idempotency | None:
    return Idempotency.of(key, *digests) if key else None
