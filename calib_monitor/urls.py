"""Database URLs, parsed without ever quoting them."""

from importlib.util import find_spec
from pathlib import Path

from sqlalchemy import URL, exc, make_url

from calib_monitor.errors import ConfigError, missing_extra
from calib_monitor.secrets import Secret

#: For a scheme that names no driver: the dialect, the driver that we ship, and its extra.
_SHIPPED = {
    "postgres": ("postgresql", "psycopg", "postgres"),
    "postgresql": ("postgresql", "psycopg", "postgres"),
    "mysql": ("mysql", "pymysql", "mysql"),
    "mariadb": ("mariadb", "pymysql", "mysql"),
}
_FORM = "write it as postgresql://user:password@host/database or sqlite:///file.db"


def database_url(secret: Secret, folder: Path, place: str) -> URL:
    """The URL, with a driver that is installed and a SQLite path that starts at `folder`."""
    text = secret.reveal(place)
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise ConfigError(f"{place} is not a database URL; {_FORM}") from None
    if "@" in (url.host or "") + (url.database or "") and url.get_backend_name() != "sqlite":
        raise ConfigError(f"{place} has a stray @; in a password, write @ as %40 and / as %2F")
    url = _with_driver(url, place)
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(database=str(folder / Path(str(url.database)).expanduser()))
    return url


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
        raise ConfigError(f"{place} names an unknown kind of database; {_FORM}") from None
    except ImportError as error:
        raise ConfigError(f"{place} needs the driver {error.name}, which is missing") from None
    return url
