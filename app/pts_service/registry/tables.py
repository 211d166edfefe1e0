"""The SQL schema. A change here needs a migration."""

import uuid
from datetime import UTC, datetime
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    MetaData,
    Text,
    UniqueConstraint,
    false,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column
from sqlalchemy.types import TypeDecorator


def now() -> datetime:
    return datetime.now(UTC)


def new_id() -> str:
    return uuid.uuid4().hex


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite would hand it back without its zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Row(DeclarativeBase):
    type_annotation_map: ClassVar = {str: Text, datetime: Moment, dict[str, Any]: JSON}
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(referred_table_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )


class ModelRow(Row):
    __tablename__ = "models"

    name: Mapped[str] = mapped_column(primary_key=True)
    last_version: Mapped[int]
    """Counts up, so that a version number is never used twice."""
    last_decision: Mapped[int] = mapped_column(BigInteger, server_default="0")
    revision: Mapped[int] = mapped_column(server_default="0")
    """Counts the changes to its actuals, its stored tables and its approved plans."""
    purged_at: Mapped[int] = mapped_column(server_default="0")
    """The latest revision that deleted some actuals, or took some back."""
    earliest_actual: Mapped[int | None] = mapped_column(BigInteger)
    latest_actual: Mapped[int | None] = mapped_column(BigInteger)
    actuals_came_at: Mapped[datetime | None]
    forms: Mapped[list[str] | None] = mapped_column(JSON)
    """Those that its actuals have. The first also stands for those of release 0.2.0."""


class VersionRow(Row):
    __tablename__ = "versions"

    model: Mapped[str] = mapped_column(ForeignKey("models.name"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    artifact: Mapped[str]
    """The stored file's SHA-256."""
    description: Mapped[dict[str, Any]]
    created_at: Mapped[datetime] = mapped_column(default=now)
    dataset: Mapped[str | None]
    """The table that it was trained on. That may have been deleted since."""
    revision: Mapped[int] = mapped_column(server_default="0")
    """The table has the model's actuals up to this one."""


class AliasRow(Row):
    __tablename__ = "aliases"
    __table_args__ = (
        ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.number"]),
    )

    model: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int]


class AliasChangeRow(Row):
    __tablename__ = "alias_changes"

    id: Mapped[int] = mapped_column(primary_key=True)
    model: Mapped[str] = mapped_column(ForeignKey("models.name"), index=True)
    alias: Mapped[str]
    from_version: Mapped[int | None]
    to_version: Mapped[int | None]
    cause: Mapped[str]
    by: Mapped[str] = mapped_column("changed_by")
    at: Mapped[datetime] = mapped_column("changed_at", default=now)
    reason: Mapped[str | None]


class DatasetRow(Row):
    __tablename__ = "datasets"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    file: Mapped[str]
    """The stored file's SHA-256."""
    description: Mapped[dict[str, Any]]
    created_at: Mapped[datetime] = mapped_column(default=now)


BESIDE = "receipts", "items"
"""The tables that training takes beside the sales. A request, a job and `train` name them alike."""


class JobRow(Row):
    __tablename__ = "jobs"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    status: Mapped[str] = mapped_column(default="queued", index=True)
    name: Mapped[str]
    """The model."""
    kind: Mapped[str] = mapped_column(server_default="training")
    spec: Mapped[dict[str, Any]] = mapped_column("training_order")
    dataset: Mapped[str | None] = mapped_column(
        ForeignKey("datasets.id", ondelete="SET NULL"), index=True
    )
    """A finished job outlives its dataset."""
    receipts: Mapped[str | None]
    """The dataset that it learns lead times from. That may have been deleted since."""
    items: Mapped[str | None]
    """The same, for its item table."""
    submitted_by: Mapped[str]
    idempotency_key: Mapped[str | None] = mapped_column(unique=True)
    request_hash: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    lease: Mapped[str | None]
    """Known only to the worker that claimed the job last."""
    renewed_at: Mapped[datetime | None]
    lease_ends_at: Mapped[datetime | None]
    progress: Mapped[float] = mapped_column(default=0.0)
    warnings: Mapped[list[str]] = mapped_column(JSON)
    version: Mapped[int | None]
    error: Mapped[str | None]
    result: Mapped[dict[str, Any] | None]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]


# Below, times are as `pts_engine.monitoring` stamps them, and the JSON texts are in its formats.


class TermsRow(Row):
    __tablename__ = "terms"

    model: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[str]


class BatchRow(Row):
    """The decisions of one request. Their ids follow each other."""

    __tablename__ = "batches"
    __table_args__ = (UniqueConstraint("model", "idempotency_key"),)

    model: Mapped[str] = mapped_column(primary_key=True)
    first: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    count: Mapped[int]
    version: Mapped[int]
    revision: Mapped[int]
    """Of the actuals that were known."""
    parameters: Mapped[dict[str, Any]]
    idempotency_key: Mapped[str | None]
    request_hash: Mapped[str | None]
    challenger: Mapped[int | None] = mapped_column(index=True)
    """The version that has yet to decide the same rows."""
    history: Mapped[bytes | None]
    """Until it has, the request's history: its rows as JSON, or a stored table."""
    holdings: Mapped[str | None]
    """Until it has, the rows of the request's stock, open orders and items, as JSON."""
    fault: Mapped[str | None]
    """Why the challenger could not."""
    recorded_by: Mapped[str]
    recorded_at: Mapped[datetime] = mapped_column(default=now)


class DecisionRow(Row):
    __tablename__ = "decisions"
    # Without the id, SQLite would list one period in order by reading the whole primary key.
    __table_args__ = (Index("ix_decisions_period", "model", "period", "id"),)

    model: Mapped[str] = mapped_column(primary_key=True)
    id: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    batch: Mapped[int] = mapped_column(BigInteger)
    version: Mapped[int]
    series: Mapped[str]
    period: Mapped[int] = mapped_column(BigInteger)
    moment: Mapped[str | None]
    content: Mapped[str]
    shadow: Mapped[str | None]
    superseded: Mapped[bool] = mapped_column(server_default=false())
    score: Mapped[str | None]


class ActualRow(Row):
    """A correction is a new row, so that it is known what was known when."""

    __tablename__ = "actuals"
    __table_args__ = (Index("ix_actuals_period", "model", "period"),)

    model: Mapped[str] = mapped_column(primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True)
    place: Mapped[int] = mapped_column(primary_key=True)
    series: Mapped[str]
    period: Mapped[int] = mapped_column(BigInteger)
    moment: Mapped[str]
    form: Mapped[str | None]
    """The length of its period. Release 0.2.0 stored none."""
    cells: Mapped[str]
    """As they were sent. Release 0.2.0 merged them with the earlier and the assumed ones."""
    assumed: Mapped[str | None]
    """Its decision's inputs, as far as it lacks them."""
    undone: Mapped[int | None]
    """The revision that took it back."""


class SnapshotRow(Row):
    """What a version knows from the actuals, so that a restart need not read them all."""

    __tablename__ = "snapshots"
    __table_args__ = (
        ForeignKeyConstraint(
            ["model", "version"], ["versions.model", "versions.number"], ondelete="CASCADE"
        ),
    )

    model: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    revision: Mapped[int]
    content: Mapped[bytes] = mapped_column(deferred=True)


class PeriodRow(Row):
    """Each period that has decisions, with the sums of their scores."""

    __tablename__ = "periods"

    model: Mapped[str] = mapped_column(primary_key=True)
    start: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    reach: Mapped[int] = mapped_column(BigInteger)
    """The start of the first period whose actuals its decisions do not need."""
    carries: Mapped[bool]
    """Whether stock is carried over, so that its scores rest on those of earlier periods."""
    size: Mapped[int]
    changes: Mapped[int]
    settled: Mapped[int] = mapped_column(server_default="0")
    """The scores and the sums are current while this equals `changes`."""
    only: Mapped[str | None] = mapped_column("changed_series")
    """If the unsettled changes are about a few series alone: those, each on a line."""
    tally: Mapped[str | None]
    labels: Mapped[int] = mapped_column(server_default="0")
    """How many `keys` has."""
    keys: Mapped[str | None]
    recorded_at: Mapped[datetime] = mapped_column(default=now)


class UploadRow(Row):
    __tablename__ = "uploads"
    __table_args__ = (Index("ix_uploads_model", "model", "table_name", "revision"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    model: Mapped[str]
    table: Mapped[str] = mapped_column("table_name")
    revision: Mapped[int]
    """The model's that it began."""
    undone: Mapped[int | None]
    """The revision that took it back."""
    receipt: Mapped[dict[str, Any]]
    content: Mapped[bytes | None] = mapped_column(deferred=True)
    """A table's rows, as compressed JSON. Of actuals, only those that were known already."""
    extent: Mapped[dict[str, Any] | None]
    """Of actuals: their `form`, the `ends` of their outcomes in time, and those `before` them."""
    columns: Mapped[dict[str, Any] | None] = mapped_column("column_names")
    by: Mapped[str] = mapped_column("sent_by")
    at: Mapped[datetime] = mapped_column("sent_at", default=now)
    undone_by: Mapped[str | None]
    undone_at: Mapped[datetime | None]


class PlanRow(Row):
    """What the model proposed never changes, so it is kept whole, as compressed JSON."""

    __tablename__ = "plans"
    __table_args__ = (Index("ix_plans_model", "model", "period"),)

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    model: Mapped[str]
    version: Mapped[int]
    revision: Mapped[int]
    """The model's that it was made at."""
    period: Mapped[int] = mapped_column(BigInteger)
    status: Mapped[str] = mapped_column(default="draft")
    edits: Mapped[int] = mapped_column(default=0)
    """Counts the changes to its lines."""
    description: Mapped[dict[str, Any]]
    proposal: Mapped[bytes] = mapped_column(deferred=True)
    inputs: Mapped[bytes] = mapped_column(deferred=True)
    entries: Mapped[bytes | None] = mapped_column(deferred=True)
    """Until it is approved: what will be recorded."""
    ordered: Mapped[bytes | None] = mapped_column(deferred=True)
    """From then on: its lines as open orders."""
    last_due: Mapped[int | None] = mapped_column(BigInteger)
    approval: Mapped[int | None]
    """The model's revision that approving it began."""
    made_by: Mapped[str]
    made_at: Mapped[datetime] = mapped_column(default=now)
    approved_by: Mapped[str | None]
    approved_at: Mapped[datetime | None]


class ChangeRow(Row):
    """A line's latest counts."""

    __tablename__ = "plan_changes"

    plan: Mapped[str] = mapped_column(ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True)
    line: Mapped[int] = mapped_column(primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True)
    quantity: Mapped[float] = mapped_column(Double)
    reason: Mapped[str | None]
    by: Mapped[str] = mapped_column("changed_by")
    at: Mapped[datetime] = mapped_column("changed_at", default=now)
