"""Add a job's receipts and items, and the tables that a challenger is given."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("receipts", sa.Text))
    op.add_column("jobs", sa.Column("items", sa.Text))
    op.add_column("batches", sa.Column("holdings", sa.Text))
