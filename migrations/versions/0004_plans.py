"""Add uploads that can be taken back, and plans with their changed lines."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.add_column("models", sa.Column("forms", sa.JSON))
    op.add_column("actuals", sa.Column("form", sa.Text))
    op.add_column("actuals", sa.Column("assumed", sa.Text))
    op.add_column("actuals", sa.Column("undone", sa.Integer))
    op.add_column("periods", sa.Column("changed_series", sa.Text))
    op.create_table(
        "snapshots",
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("model", "version", name="pk_snapshots"),
        sa.ForeignKeyConstraint(
            ["model", "version"],
            ["versions.model", "versions.number"],
            name="fk_snapshots_versions",
            ondelete="CASCADE",
        ),
    )
    op.create_table(
        "uploads",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("table_name", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("undone", sa.Integer),
        sa.Column("receipt", sa.JSON, nullable=False),
        sa.Column("content", sa.LargeBinary),
        sa.Column("extent", sa.JSON),
        sa.Column("column_names", sa.JSON),
        sa.Column("sent_by", sa.Text, nullable=False),
        sa.Column("sent_at", moment, nullable=False),
        sa.Column("undone_by", sa.Text),
        sa.Column("undone_at", moment),
        sa.PrimaryKeyConstraint("id", name="pk_uploads"),
    )
    op.create_index("ix_uploads_model", "uploads", ["model", "table_name", "revision"])
    op.create_table(
        "plans",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("period", sa.BigInteger, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("edits", sa.Integer, nullable=False),
        sa.Column("description", sa.JSON, nullable=False),
        sa.Column("proposal", sa.LargeBinary, nullable=False),
        sa.Column("inputs", sa.LargeBinary, nullable=False),
        sa.Column("entries", sa.LargeBinary),
        sa.Column("ordered", sa.LargeBinary),
        sa.Column("last_due", sa.BigInteger),
        sa.Column("approval", sa.Integer),
        sa.Column("made_by", sa.Text, nullable=False),
        sa.Column("made_at", moment, nullable=False),
        sa.Column("approved_by", sa.Text),
        sa.Column("approved_at", moment),
        sa.PrimaryKeyConstraint("id", name="pk_plans"),
    )
    op.create_index("ix_plans_model", "plans", ["model", "period"])
    op.create_table(
        "plan_changes",
        sa.Column("plan", sa.Text, nullable=False),
        sa.Column("line", sa.Integer, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("quantity", sa.Double, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("changed_by", sa.Text, nullable=False),
        sa.Column("changed_at", moment, nullable=False),
        sa.PrimaryKeyConstraint("plan", "line", "revision", name="pk_plan_changes"),
        sa.ForeignKeyConstraint(
            ["plan"], ["plans.id"], name="fk_plan_changes_plans", ondelete="CASCADE"
        ),
    )
