"""Alembic's entry point. `registry.migrate` hands it a connection inside a transaction."""

from alembic import context

from pts_service.registry.tables import Row

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Row.metadata,
    render_as_batch=True,
)
context.run_migrations()
