"""Reading a table from a file of any supported kind."""

from collections.abc import Sequence
from pathlib import Path

from calib_monitor.config import FileFormat
from calib_monitor.files.content import ZIP, read_content
from calib_monitor.files.delimited import read_delimited
from calib_monitor.files.parquet import read_parquet
from calib_monitor.files.table import Table
from calib_monitor.files.workbook import read_workbook

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_table(path: Path, wanted: Sequence[str] = (), format: FileFormat | None = None) -> Table:
    """The table in a file, whose content tells its kind, whatever its name says.

    `wanted` names columns that will be asked for. They help to find the header and the sheet.
    """
    content, format = read_content(path), format or FileFormat()
    if content.startswith(b"PAR1"):
        return read_parquet(path.name, content, format)
    if content.startswith((ZIP, _OLD_OFFICE)):
        return read_workbook(path.name, content, wanted, format)
    return read_delimited(path.name, content, wanted, format)
