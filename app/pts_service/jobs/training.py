"""Carries out a training spec. Only trainers call this; it loads torch and scikit-learn."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pts_engine
from pts_engine.support.parallel import Progress
from pts_service.jobs.spec import TrainingSpec
from pts_service.registry.descriptions import VersionDescription

if TYPE_CHECKING:
    from pts_engine.tables.table import Table


@dataclass(frozen=True)
class TrainedModel:
    artifact: bytes
    description: VersionDescription


def train_model(
    spec: TrainingSpec, table: "Table | bytes", dask_address: str | None, progress: Progress
) -> TrainedModel:
    from pts_engine.support.parallel import cluster
    from pts_engine.tables.table import Table

    with cluster(dask_address):
        model = pts_engine.train(
            Table.from_parquet(table) if isinstance(table, bytes) else table,
            spec.problem,
            covariates=spec.covariates,
            time_column=spec.time_column,
            series=spec.series,
            method=spec.method,
            progress=progress,
        )
    return TrainedModel(model.to_bytes(), VersionDescription.of(model))


def import_trainers() -> None:
    """Pay for the slow imports before the first job comes."""
    import lightgbm  # noqa: F401
    import pyomo.core  # noqa: F401
    import sklearn.ensemble  # noqa: F401

    import pts_engine.policies.network_training
    import pts_engine.training.trainer  # noqa: F401
