"""Bringing a store's schema up to this release, through the Alembic revisions."""

import threading
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, func, inspect, select, text

from calib_monitor.errors import ConfigError
from calib_monitor.store.schema import metadata
from calib_monitor.urls import VERSION_TABLE

# Alembic is imported on use, since every command imports this module.
if TYPE_CHECKING:
    from alembic.config import Config

_ADVISORY_KEY = int.from_bytes(b"calibwat")
# Alembic keeps the migration under way in a global.
_alembic_lock = threading.Lock()


def _migrations() -> Path:
    """A wheel carries the revisions beside this file, and a checkout at its root."""
    packaged = Path(__file__).parent / "migrations"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"


def alembic_config() -> "Config":
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_migrations()).replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    """Newest first. They are read from the files' names, so a current store needs no Alembic."""
    files = (_migrations() / "versions").glob("[0-9]*_*.py")
    return sorted((file.name.partition("_")[0] for file in files), reverse=True)


def newest_revision() -> str:
    return _revisions()[0]


def stored_revision(connection: Connection) -> str | None:
    """The store's format, or None before it is made. One that no migration reaches is refused."""
    tables = set(inspect(connection).get_table_names())
    if VERSION_TABLE not in tables:
        if taken := tables & set(metadata.tables):
            raise ConfigError(
                f"store: the database has a table {min(taken)!r} that is not calibwatch's; "
                "give calibwatch a database or a schema of its own"
            )
        return None
    revision: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if revision is not None and revision not in _revisions():
        raise ConfigError(
            f"the store has format {revision}, from a newer release than this one "
            f"(format {newest_revision()}); upgrade calibwatch"
        )
    return revision


def upgrade(connection: Connection) -> None:
    """Migrate in the caller's write transaction: a second process waits, then finds it done."""
    from alembic import command

    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_KEY)))
    config = alembic_config()
    config.attributes["connection"] = connection
    with _alembic_lock:
        command.upgrade(config, "head")
