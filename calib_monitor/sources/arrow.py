"""Large reads straight into Arrow, several times faster than through Python's tuples."""

import logging
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from calib_monitor.secrets import describe
from calib_monitor.sources.base import T
from calib_monitor.sources.database import Database
from calib_monitor.sources.relations import Select
from calib_monitor.urls import VERSION_TABLE

#: SQLite's reader guesses each column's type from its first batch.
BATCH_ROWS = 65_536

Consume = Callable[[Iterator[pa.RecordBatch]], T]

log = logging.getLogger("calibwatch")


class NoArrowError(Exception):
    """The ordinary driver must read the result, and tell of any failure."""


def read_arrow(database: Database, statement: Select, consume: Consume[T]) -> T:
    """What `consume` makes of the result's batches."""
    if (reader := _READERS.get(database.backend)) is None:
        raise NoArrowError
    # These readers bind in ways of their own, and the only values are the bounds of periods.
    dialect = database.url.get_dialect()(paramstyle="named")  # type: ignore[call-arg]
    sql = str(statement.compile(dialect=dialect, compile_kwargs={"literal_binds": True}))
    failures = (ImportError, OSError, pa.ArrowException, import_module("adbc_driver_manager").Error)
    try:
        found: T = reader(database, sql, lambda batches: consume(map(_validated, batches)))
    except failures as error:
        log.debug("reading without Arrow: %s", describe(error))
        raise NoArrowError from None
    return found


def _validated(batch: pa.RecordBatch) -> pa.RecordBatch:
    batch.validate(full=True)
    return batch


def _sqlite(database: Database, sql: str, consume: Consume[T]) -> T:
    # This reader has its own copy of SQLite, and two copies in one process undo each other's
    # locks on a file. Sources take turns, but that would not keep out a store.
    if database.use(lambda connection: sa.inspect(connection).has_table(VERSION_TABLE)):
        raise NoArrowError
    uri = f"{database.engine.url.database}?mode=ro"
    batches = {"adbc.sqlite.query.batch_rows": str(BATCH_ROWS)}
    return _through_adbc(database, sql, consume, uri, batches, autocommit=True)


def _postgresql(database: Database, sql: str, consume: Consume[T]) -> T:
    _, options = database.engine.dialect.create_connect_args(database.url)
    options = {**database.connect_arguments, **options}
    options.pop("context", None)
    uri = import_module("psycopg.conninfo").make_conninfo(**options)
    return _through_adbc(database, sql, consume, uri, {})


def _through_adbc(
    database: Database,
    sql: str,
    consume: Consume[T],
    uri: str,
    options: dict[str, str],
    *,
    autocommit: bool = False,
) -> T:
    driver = import_module(f"adbc_driver_{database.backend}.dbapi")

    def work() -> T:
        with driver.connect(uri, autocommit=autocommit) as link, link.cursor() as cursor:
            for statement in database.opening:
                cursor.execute(statement).fetch_arrow_table()
            cursor.adbc_statement.set_options(**options)
            with cursor.execute(sql).fetch_record_batch() as batches:
                return consume(batches)

    return database.in_time(work)


def _duckdb(database: Database, sql: str, consume: Consume[T]) -> T:
    def work(connection: sa.Connection) -> T:
        cursor: Any = connection.connection.cursor()
        cursor.execute(sql)
        with cursor.to_arrow_reader(BATCH_ROWS) as batches:
            return consume(batches)

    return database.use(work)


_READERS: dict[str, Callable[[Database, str, Consume[Any]], Any]] = {
    "sqlite": _sqlite,
    "postgresql": _postgresql,
    "duckdb": _duckdb,
}
