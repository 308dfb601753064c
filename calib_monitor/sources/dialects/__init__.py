"""What SQLAlchemy Core leaves to each database. One that is not named here gets standard SQL."""

from calib_monitor.sources.dialects.embedded import DuckDB, SQLite
from calib_monitor.sources.dialects.servers import MySQL, PostgreSQL
from calib_monitor.sources.dialects.standard import Dialect, Kind, Sql, constant
from calib_monitor.sources.dialects.warehouses import BigQuery, Oracle, Snowflake, SqlServer

__all__ = ["Dialect", "Kind", "Sql", "constant", "dialect_for"]

_DIALECTS: dict[str, type[Dialect]] = {
    "sqlite": SQLite,
    "duckdb": DuckDB,
    "postgresql": PostgreSQL,
    "mysql": MySQL,
    "mariadb": MySQL,
    "mssql": SqlServer,
    "oracle": Oracle,
    "bigquery": BigQuery,
    "snowflake": Snowflake,
}


def dialect_for(backend: str) -> Dialect:
    return _DIALECTS.get(backend, Dialect)()
