"""Database URLs, parsed without ever quoting them."""

from importlib.util import find_spec
from pathlib import Path

from sqlalchemy import URL, exc, make_url

from calib_monitor.errors import ConfigError, missing_extra, missing_package
from calib_monitor.secrets import Secret, describe

#: For a scheme that names no driver: the dialect, the driver that we ship, and its extra.
_SHIPPED = {
    "postgres": ("postgresql", "psycopg", "postgres"),
    "postgresql": ("postgresql", "psycopg", "postgres"),
    "mysql": ("mysql", "pymysql", "mysql"),
    "mariadb": ("mariadb", "pymysql", "mysql"),
}
#: The packages that teach SQLAlchemy a scheme.
_DIALECT_PACKAGES = {
    "awsathena": "pyathena",
    "bigquery": "sqlalchemy-bigquery",
    "clickhouse": "clickhouse-sqlalchemy",
    "clickhousedb": "clickhouse-connect",
    "databricks": "databricks-sqlalchemy",
    "db2": "ibm-db-sa",
    "firebird": "sqlalchemy-firebird",
    "hana": "sqlalchemy-hana",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
    "teradatasql": "teradatasqlalchemy",
    "trino": "trino",
}
#: The drivers whose package is not named as their module is.
_DRIVER_PACKAGES = {
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "psycopg2": "psycopg2-binary",
}
_FILES = ("sqlite", "duckdb")
_FORM = "write it as postgresql://user:password@host/database or sqlite:///file.db"

#: It marks a store. Not Alembic's default, which another application there may own.
VERSION_TABLE = "calibwatch_version"


def database_url(secret: Secret, folder: Path, place: str) -> URL:
    """The URL, with a driver that is installed and a file's path that starts at `folder`."""
    text = secret.reveal(place)
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise ConfigError(f"{place} is not a database URL; {_FORM}") from None
    if "@" in (url.host or "") + (url.database or "") and url.get_backend_name() not in _FILES:
        raise ConfigError(f"{place} has a stray @; in a password, write @ as %40 and / as %2F")
    url = _with_driver(url, place)
    if database_file(url):
        return url.set(database=str(folder / Path(str(url.database)).expanduser()))
    return url


def database_file(url: URL) -> Path | None:
    """The file that is the database, if it is one. `md:` names DuckDB's service."""
    name = url.database or ":memory:"
    if url.get_backend_name() not in _FILES or name.startswith((":memory:", "md:", "motherduck:")):
        return None
    return Path(name).resolve()


def _with_driver(url: URL, place: str) -> URL:
    backend, _, driver = url.drivername.partition("+")
    if backend in _SHIPPED and driver in ("", _SHIPPED[backend][1]):
        dialect, driver, extra = _SHIPPED[backend]
        if not find_spec(driver):
            raise missing_extra(place, extra)
        url = url.set(drivername=f"{dialect}+{driver}")
    try:
        url.get_dialect().import_dbapi()
    except exc.NoSuchModuleError:
        if backend == "duckdb" and not driver:
            raise missing_extra(place, "duckdb") from None
        if backend in _DIALECT_PACKAGES:
            raise missing_package(place, _DIALECT_PACKAGES[backend]) from None
        raise ConfigError(
            f"{place} names an unknown kind of database; install its SQLAlchemy dialect, or {_FORM}"
        ) from None
    except (ImportError, AttributeError) as error:
        if not (isinstance(error, ModuleNotFoundError) and error.name):
            raise ConfigError(
                f"{place}: its driver does not load ({describe(error)}); upgrade "
                f"{_DIALECT_PACKAGES.get(backend, 'it')}, which may be too old for SQLAlchemy 2.1"
            ) from None
        module = error.name.partition(".")[0]
        raise missing_package(place, _DRIVER_PACKAGES.get(module, module)) from None
    return url
