"""What `init` was pointed at: some of its rows, and how a config names it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from calib_app.commands.settings import from_options
from calib_app.init.guesses import SAMPLE_ROWS
from calib_core.errors import InputError
from calib_monitor.config import FileFormat, SourceConfig
from calib_monitor.files import Table
from calib_monitor.files.sampling import spread_rows
from calib_monitor.sources import peek

VARIABLE = "WAREHOUSE_URL"

_SQLITE_FILE = b"SQLite format 3\0"
_WHOLE_VARIABLE = re.compile(r"\$\{\w+\}")
#: A URL whose password, if it has one, is a variable, and that has no parameter to hide one in.
_PUBLIC_URL = re.compile(r"[\w+]+://(?:[^:/@?]+(?::\$\{\w+\})?@)?[^:/@?]*(?::\d+)?(?:/[^@?]*)?")


@dataclass(frozen=True)
class Found:
    #: A name for the monitor.
    name: str
    #: The config's source section, which holds no password.
    section: Mapping[str, str]
    #: The same as it was given, to be read from the working folder.
    source: SourceConfig
    table: Table
    #: What the user must do before the config works.
    advice: tuple[str, ...] = ()


def is_url(source: str) -> bool:
    """It may then hold a password, so it must never be taken for a file and named in an error."""
    return bool(
        "://" in source or _WHOLE_VARIABLE.match(source) or re.search(r"(?i)password=", source)
    )


def look_at(source: str, given: Mapping[str, str], folder: Path) -> Found:
    """`given` holds further keys of the source section. The config will be in `folder`."""
    if is_url(source):
        return _database(source, given, folder)
    path = Path(source).expanduser()
    if _is_sqlite(path):
        return _database(f"sqlite:///{path}", given, folder)
    if {"table", "schema", "query"} & set(given):
        raise InputError(
            "--table, --schema and --query need a SQLite file that exists, or a URL such as "
            "postgresql://user@host/database; for a workbook, give --sheet"
        )
    table = spread_rows(path, from_options(FileFormat, **given))
    section, place = (
        {"file": _from(folder, path), **given},
        from_options(SourceConfig, file=path, **given),
    )
    return Found(path.name.partition(".")[0], section, place, table)


def _is_sqlite(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(len(_SQLITE_FILE)) == _SQLITE_FILE
    except OSError:
        # Reading it as a table will say what is wrong.
        return False


def _database(url: str, given: Mapping[str, str], folder: Path) -> Found:
    if not {"table", "query"} & set(given):
        raise InputError("name the scored rows in the database with --table or --query")
    source = from_options(SourceConfig, url=url, **given)
    frame = peek(source, Path.cwd(), SAMPLE_ROWS)
    name = given.get("table", "scored")
    written = _written(url, folder)
    advice = f"The URL may hold a password, so it is not in the config: set {VARIABLE} to it."
    return Found(
        name,
        {"url": written or f"${{{VARIABLE}}}", **given},
        source,
        Table.of_frame(name, frame),
        () if written else (advice,),
    )


def _written(url: str, folder: Path) -> str | None:
    """The URL as a config may hold it, or None where it must come from a new variable."""
    if (file := re.fullmatch(r"(sqlite[\w+]*:///)([^?]+)", url)) and "${" not in url:
        return file[1] + _from(folder, Path(file[2]).expanduser())
    if _WHOLE_VARIABLE.fullmatch(url) or _PUBLIC_URL.fullmatch(url):
        return url
    return None


def _from(folder: Path, path: Path) -> str:
    """The path as seen from the config's folder."""
    if path.is_absolute():
        return path.as_posix()
    return Path(os.path.relpath(path.absolute(), folder.resolve())).as_posix()
