"""Carries out a training spec. Only trainers call this; it loads torch and scikit-learn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from sqlalchemy.orm import Session

import pts_engine
from pts_engine import Progress
from pts_engine.hosting.forms import cluster
from pts_service.jobs.intake import pack
from pts_service.jobs.spec import RetrainingSpec, TrainingSpec
from pts_service.registry.actual_rows import StoredActual
from pts_service.registry.datasets import PackedTable
from pts_service.registry.descriptions import VersionDescription
from pts_service.registry.models import ModelRegistry, Origin
from pts_service.registry.tables import DatasetRow

if TYPE_CHECKING:
    from pts_engine import Folder, Query, Table


@dataclass(frozen=True)
class TrainedModel:
    artifact: bytes
    description: VersionDescription
    table: PackedTable | None = None
    """What it was trained on, unless that is a dataset already or is not kept."""
    verdict: tuple[bool, str] | None = None
    """For `if_better`: whether it is, and why."""


def train_model(
    spec: TrainingSpec,
    table: "Table | Folder | Query | bytes",
    dask_address: str | None,
    progress: Progress,
    beside: Mapping[str, Any] | None = None,
) -> TrainedModel:
    """`beside` has the receipts and the items: tables, stored ones, or what a version keeps."""
    from pts_engine import Table

    table = Table.from_parquet(table) if isinstance(table, bytes) else table
    beside = {
        name: Table.from_parquet(each) if isinstance(each, bytes) else each
        for name, each in (beside or {}).items()
    }
    with cluster(dask_address):
        model = _train(spec, table, beside, progress)
    return TrainedModel(model.to_bytes(), VersionDescription.of(model))


def retrain_model(
    spec: RetrainingSpec,
    table: bytes,
    champion: bytes,
    actuals: list[StoredActual],
    dask_address: str | None,
    progress: Progress,
) -> TrainedModel:
    from pts_engine import Table
    from pts_engine.hosting.deciding import Hosted
    from pts_engine.hosting.monitoring import Actual
    from pts_engine.hosting.training import extended, judged

    model, verdict, start = pts_engine.MetaPolicy.from_bytes(champion), None, 0.0
    rows = list(map(Actual.of, actuals))
    data, hosted = extended(model, Table.from_parquet(table), rows), Hosted(model)
    kept = {"receipts": hosted.lead_times, "items": hosted.items}
    if spec.promote == "if_better":
        with cluster(dask_address):
            trial = partial(
                _train,
                spec.training,
                beside=kept,
                progress=lambda share: progress(share / 2),
            )
            verdict, start = judged(model, data, trial), 0.5
    trained = train_model(
        spec.training,
        data.table,
        dask_address,
        lambda share: progress(start + (1 - start) * share),
        kept,
    )
    return replace(trained, table=pack(data.table), verdict=verdict)


def register(
    session: Session,
    models: ModelRegistry,
    spec: TrainingSpec | RetrainingSpec,
    trained: TrainedModel,
    artifact: str,
    dataset: DatasetRow | str | None,
    by: str,
) -> int:
    """Add the version, and its table if that is new, within the caller's transaction."""
    if isinstance(dataset, DatasetRow):
        session.add(dataset)
        session.flush()
        dataset = dataset.id
    origin, promote = Origin(dataset), bool(spec.promote)
    if isinstance(spec, RetrainingSpec):
        origin = Origin(dataset, spec.revisions[1])
        if trained.verdict:
            promote, reason = trained.verdict
            origin = Origin(dataset, spec.revisions[1], spec.version, reason)
    return models.register(session, spec.name, artifact, trained.description, promote, by, origin)


def _train(
    spec: TrainingSpec,
    table: "Table | Folder | Query",
    beside: Mapping[str, Any],
    progress: Progress,
) -> "pts_engine.MetaPolicy":
    return pts_engine.train(
        table,
        spec.problem,
        covariates=spec.covariates,
        time_column=spec.time_column,
        series=spec.series,
        method=spec.method,
        progress=progress,
        **beside,
    )


def import_trainers() -> None:
    """Pay for the slow imports before the first job comes."""
    from pts_engine.hosting import training

    training.import_trainers()
