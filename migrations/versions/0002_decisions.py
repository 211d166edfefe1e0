"""Add recorded decisions, actuals, and jobs other than training."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

MOMENT = sa.DateTime(timezone=True)


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True)


def _filled(name: str, kind: Any, default: Any = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def upgrade() -> None:
    added = {
        "models": [
            _filled("last_decision", sa.BigInteger, "0"),
            _filled("revision", sa.Integer, "0"),
            _filled("purged_at", sa.Integer, "0"),
            sa.Column("earliest_actual", sa.BigInteger),
            sa.Column("latest_actual", sa.BigInteger),
            sa.Column("actuals_came_at", MOMENT),
        ],
        "versions": [sa.Column("dataset", sa.Text), _filled("revision", sa.Integer, "0")],
        "alias_changes": [sa.Column("reason", sa.Text)],
        "jobs": [_filled("kind", sa.Text, "training"), sa.Column("result", sa.JSON)],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.execute(
        "UPDATE versions SET dataset = (SELECT max(dataset) FROM jobs "
        "WHERE jobs.name = versions.model AND jobs.version = versions.number)"
    )
    op.create_table(
        "terms", _key("model", sa.Text), _key("version", sa.Integer), _filled("content", sa.Text)
    )
    op.create_table(
        "batches",
        _key("model", sa.Text),
        _key("first", sa.BigInteger),
        _filled("count", sa.Integer),
        _filled("version", sa.Integer),
        _filled("revision", sa.Integer),
        _filled("parameters", sa.JSON),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("request_hash", sa.Text),
        sa.Column("challenger", sa.Integer, index=True),
        sa.Column("history", sa.LargeBinary),
        sa.Column("fault", sa.Text),
        _filled("recorded_by", sa.Text),
        _filled("recorded_at", MOMENT),
        sa.UniqueConstraint("model", "idempotency_key"),
    )
    op.create_table(
        "decisions",
        _key("model", sa.Text),
        _key("id", sa.BigInteger),
        _filled("batch", sa.BigInteger),
        _filled("version", sa.Integer),
        _filled("series", sa.Text),
        _filled("period", sa.BigInteger),
        sa.Column("moment", sa.Text),
        _filled("content", sa.Text),
        sa.Column("shadow", sa.Text),
        _filled("superseded", sa.Boolean, sa.false()),
        sa.Column("score", sa.Text),
    )
    op.create_table(
        "actuals",
        _key("model", sa.Text),
        _key("revision", sa.Integer),
        _key("place", sa.Integer),
        _filled("series", sa.Text),
        _filled("period", sa.BigInteger),
        _filled("moment", sa.Text),
        _filled("cells", sa.Text),
    )
    op.create_index("ix_decisions_period", "decisions", ["model", "period", "id"])
    op.create_index("ix_actuals_period", "actuals", ["model", "period"])
    op.create_table(
        "periods",
        _key("model", sa.Text),
        _key("start", sa.BigInteger),
        _filled("reach", sa.BigInteger),
        _filled("carries", sa.Boolean),
        _filled("size", sa.Integer),
        _filled("changes", sa.Integer),
        _filled("settled", sa.Integer, "0"),
        sa.Column("tally", sa.Text),
        _filled("labels", sa.Integer, "0"),
        sa.Column("keys", sa.Text),
        _filled("recorded_at", MOMENT),
    )
