"""The files that a folder or a glob stands for, and the columns that their paths hold."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from calib_core.errors import CalibwatchError, InputError
from calib_monitor.errors import TransientError
from calib_monitor.files.refusals import limit_files
from calib_monitor.numbers import listing

_GLOB = re.compile(r"[*?[]")
#: Hive names its files 000000_0, with no suffix.
_TABLE = re.compile(
    r"(?i).*\.(csv|tsv|parquet|parq|pq|xls[xmb]?|ods|sas7bdat|xpt)(\.gz|\.zip)?|[^.]*\d[^.]*(\.gz)?"
)
#: These may be notes beside the tables, so they count only where there is nothing else.
_TEXT = re.compile(r"(?i)(?!readme).*\.(txt|dat|tab|psv|gz|zip)")
#: Spark's markers and work in progress, hidden files, and a spreadsheet's locks.
_HIDDEN = re.compile(r"_[^=]*$|\.|~\$")
#: These formats keep replaced and deleted rows in their folders.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Part:
    """One file of a folder."""

    path: Path
    #: Its path from the folder on, for messages.
    name: str
    size: int
    #: Its place on the disk and the time of its last change.
    version: tuple[int, int]

    @classmethod
    def at(cls, path: Path, name: str) -> Self:
        try:
            status = path.stat()
        except OSError as error:
            raise _unreadable(path, error) from None
        return cls(path, name, status.st_size, (status.st_ino, status.st_mtime_ns))

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns in a path such as year=2024/month=3/0.parquet, which gives a date too."""
        pairs = (folder.partition("=") for folder in self.path.parent.parts if "=" in folder)
        values = {unquote(key): None if text == _NULL else unquote(text) for key, _, text in pairs}
        lower = {key.lower(): value for key, value in values.items()}
        if {"year", "month"} <= lower.keys() and "date" not in lower:
            parts = [lower[key] for key in ("year", "month", "day") if key in lower]
            values["date"] = "-".join(filter(None, parts)) if all(parts) else None
        return values


@dataclass(frozen=True)
class Folder:
    name: str
    #: In the order of their paths.
    parts: list[Part]
    notes: tuple[str, ...]


def find_folder(path: Path) -> Folder | None:
    """The files in a folder and below it, or those that match a glob. None for one file."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied.)
        root, name, matches = path, path.absolute().name, [path]
    elif not os.path.exists(path) and (split := _split_glob(path)):  # noqa: PTH110
        root, name = split
        matches = _matches(root, name)
    else:
        return None
    found: dict[Path, Path] = {}
    for file in _files(matches):
        found.setdefault(file.resolve(), file)
        limit_files(name, len(found))
    files = sorted(found.values())
    tables = [file for file in files if _TABLE.fullmatch(file.name)]
    tables = tables or [file for file in files if _TEXT.fullmatch(file.name)]
    if not tables and not any(match.is_dir() for match in matches):
        tables = files
    parts = [Part.at(file, file.relative_to(root).as_posix()) for file in tables]
    # A job that had no rows to write leaves an empty file.
    if not (parts := [part for part in parts if part.size]):
        raise InputError(f"{path} holds no CSV or Parquet file; name a file, or a folder of them")
    others = [file.relative_to(root).as_posix() for file in sorted({*files} - {*tables})]
    notes = (f"Left out the files that are no tables: {listing(others, 5)}.",) if others else ()
    return Folder(name, parts, notes)


def _split_glob(path: Path) -> tuple[Path, str] | None:
    """The deepest folder that exists, whose own name may hold brackets, and the pattern below."""
    root = next((folder for folder in path.parents if os.path.isdir(folder)), None)  # noqa: PTH112
    pattern = path.relative_to(root).as_posix() if root else ""
    return (root, pattern) if root and _GLOB.search(pattern) else None


def _matches(root: Path, pattern: str) -> list[Path]:
    _refuse_versions(root)
    try:
        found = sorted(root.glob(pattern))
    except ValueError:
        raise InputError(f"{pattern} is no valid pattern; write ** as in book/**/*.csv") from None
    except OSError as error:
        raise _unreadable(Path(error.filename or root), error) from None
    # As in a shell, hidden names match only where the pattern asks for them.
    if not any(map(_HIDDEN.match, pattern.split("/"))):
        found = [m for m in found if not any(map(_HIDDEN.match, m.relative_to(root).parts))]
    if not found:
        raise InputError(f"no file matches {root / pattern}")
    return found


def _files(paths: Iterable[Path]) -> Iterator[Path]:
    waiting, seen = list(paths), set()
    while waiting:
        path = waiting.pop()
        try:
            if not path.is_dir():
                yield path
            elif (real := path.resolve()) not in seen:
                seen.add(real)
                _refuse_versions(path)
                waiting += [entry for entry in path.iterdir() if not _HIDDEN.match(entry.name)]
        except OSError as error:
            raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> CalibwatchError:
    if isinstance(error, FileNotFoundError) and not path.is_symlink():
        return TransientError(f"{path} vanished while it was read; try again once it is written")
    return InputError(f"cannot read {path}: {error.strerror}")


def _refuse_versions(folder: Path) -> None:
    for marker, kind in _VERSIONED.items():
        if any(folder.glob(marker)):
            raise InputError(
                f"{folder} is a {kind} table, whose files include deleted rows; "
                "export it as plain Parquet, or read it through its database"
            )
