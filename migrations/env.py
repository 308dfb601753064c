"""Runs the revisions on the connection that calibwatch hands over."""

from alembic import context

from calib_monitor.store.schema import metadata
from calib_monitor.urls import VERSION_TABLE

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    version_table=VERSION_TABLE,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
