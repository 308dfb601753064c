"""Reading a table from a file of any supported kind, or from a folder of them."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import FileFormat, near_miss
from calib_monitor.files.delimited import read_delimited
from calib_monitor.files.folder import Part, find_folder, stack, with_partition
from calib_monitor.files.large_parquet import LargeParquet
from calib_monitor.files.large_text import GZIP, LargeText
from calib_monitor.files.parquet import PARQUET, Choice, ParquetFile
from calib_monitor.files.pieces import LargeFile
from calib_monitor.files.refusals import damaged, limit_rows, limit_size, limit_unpacked
from calib_monitor.files.sas import SAS, read_sas
from calib_monitor.files.table import Table
from calib_monitor.files.workbook import OLD_OFFICE, ZIP, read_workbook

_CHUNK = 2**22
#: Every workbook that is a zip archive holds one of these: xlsx and xlsb, then ods.
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def read_table(path: Path, wanted: Sequence[str] = (), format: FileFormat | None = None) -> Table:
    """The table in a file, whose content tells its kind, or in all files of a folder or a glob.

    `wanted` names columns that will be asked for. They help to find the header and the sheet.
    """
    format = format or FileFormat()
    if not (folder := find_folder(path)):
        return read_file(path, path.name, wanted, format)
    # Read whole, a folder may hold as much as one file.
    limit_size(folder.name, sum(part.size for part in folder.parts))
    tables, rows, size = [], 0, 0
    for table in read_parts(folder.parts, wanted, format):
        tables.append(table)
        rows, size = rows + len(table), size + table.bytes
        limit_rows(folder.name, rows)
        limit_unpacked(folder.name, size)
    table = stack(folder.name, tables, wanted)
    return replace(table, notes=(*folder.notes, *table.notes))


def read_parts(parts: Iterable[Part], wanted: Sequence[str], format: FileFormat) -> Iterator[Table]:
    """Each file's table in turn, with the columns that its path holds."""
    for part in parts:
        yield with_partition(read_file(part.path, part.name, wanted, format), part.partition)


def large_file(
    part: Part, wanted: Choice, header: Sequence[str], format: FileFormat
) -> LargeFile | None:
    """None for a file that is read whole. `header` names the columns that tell the header."""
    file: LargeFile
    if begins_with(part.path, PARQUET):
        file = LargeParquet(part, wanted, format)
    else:
        file = LargeText(part, header, format)
    return file if file.is_large else None


def read_file(
    path: Path, name: str, wanted: Sequence[str], format: FileFormat, choice: Choice | None = None
) -> Table:
    """Columns that are not in the `choice` may be left unread."""
    if choice and begins_with(path, PARQUET):
        return ParquetFile(name, path, format, choice).whole()
    content = read_content(path, name)
    if content.startswith(PARQUET):
        return ParquetFile(name, content, format).whole()
    if content.startswith((ZIP, OLD_OFFICE)):
        return read_workbook(name, content, wanted, format)
    if content.startswith(SAS):
        return read_sas(name, content, format)
    return read_delimited(name, content, wanted, format)


def begins_with(path: Path, mark: bytes) -> bool:
    """False for a pipe, which can be read only once. Reading tells what is wrong with a path."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(mark)) == mark
    return False


def read_content(path: Path, name: str) -> bytes:
    """The file, or what it holds if it is gzipped or a zip archive of one file."""
    content = _read(path)
    try:
        if content.startswith(GZIP):
            content = _unpack(name, lambda: gzip.GzipFile(fileobj=io.BytesIO(content)))
        if content.startswith(ZIP):
            content = _unzip(name, content)
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise damaged(name, "readable archive", error) from None
    return content


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limit_size(path.name, size)
            # A pipe states no size.
            content = file.read(size or limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no file {path}{_neighbour(path)}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    limit_size(path.name, len(content))
    return content


def _neighbour(path: Path) -> str:
    cure = near_miss(path.name, [file.name for file in path.parent.glob("*")])
    return f"; {cure}" if cure.endswith("?") else ""


def _unzip(name: str, content: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    limit_unpacked(name, sum(member.file_size for member in archive.infolist()))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return content
    members = [m for m in archive.namelist() if not (m.endswith("/") or m.startswith("__MACOSX"))]
    if len(members) != 1:
        raise InputError(f"{name} is an archive of {len(members)} files; unpack it and name one")
    return _unpack(name, lambda: archive.open(members[0]))


def _unpack(name: str, opened: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    # Gzip states its size only modulo 4 GiB, so it is measured first, with nothing kept.
    size = lines = 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            limit_unpacked(name, size)
            limit_rows(name, lines - 1)
            if size == _CHUNK and not lines and b"\r" not in chunk:
                raise InputError(f"{name} holds no table: its first line does not end")
    with opened() as stream:
        return stream.read(size)
