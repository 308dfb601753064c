"""Spreadsheets: xlsx, and also xls, xlsb and ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from datetime import date

import numpy as np
import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from calib_core.errors import InputError
from calib_monitor.config import FileFormat, near_miss
from calib_monitor.files.layout import HEAD_ROWS, Header, find_header, folded
from calib_monitor.files.refusals import ambiguous, damaged, limit_unpacked
from calib_monitor.files.table import Table
from calib_monitor.spelling.column import Column, trimmed

ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

#: What the reader takes for each cell of a sheet's rectangle, be it empty or not.
_CELL_BYTES = 32
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def read_workbook(name: str, content: bytes, wanted: Sequence[str], format: FileFormat) -> Table:
    try:
        _limit_extent(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet, header, rows = _find_sheet(name, book, wanted, format.sheet)
    except PasswordError:
        raise InputError(f"{name} is locked with a password; save a copy without one") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(name, "workbook", error) from None
    body = rows[header.position + 1 :]
    columns = [_column(title, [row[n] for row in body]) for n, title in enumerate(header.names)]
    places = header.position + 2 + np.arange(len(body))
    notes = (f"Read the sheet {sheet!r}.",) if len(book.sheet_names) > 1 else ()
    return Table(name, columns, places, format, notes).tidied()


def _limit_extent(name: str, content: bytes) -> None:
    """One stray cell in a far corner makes a small file take all memory."""
    if not content.startswith(ZIP):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    for part in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
            with archive.open(part) as stream:
                extent = _EXTENT.search(stream.read(4096))
            if extent:
                width = sum((c - 64) * 26**n for n, c in enumerate(reversed(extent[1])))
                place = f"{name}, with cells as far as {(extent[1] + extent[2]).decode()},"
                limit_unpacked(place, width * int(extent[2]) * _CELL_BYTES)


def _find_sheet(
    name: str, book: CalamineWorkbook, wanted: Sequence[str], chosen: str | None
) -> tuple[str, Header, Sequence[Sequence[object]]]:
    """The chosen sheet, or else the only one that has the wanted columns."""
    found = []
    for sheet in _candidates(name, book, chosen):
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        header = find_header([list(map(_text, row)) for row in rows[:HEAD_ROWS]], wanted)
        if header.names:
            found.append((sheet, header, rows))
    if not found:
        raise InputError(f"{name} is empty or has no header; put the columns' names above them")
    best = max(found, key=lambda entry: (entry[1].fit[0], len(entry[2])))
    rivals = [sheet for sheet, header, _ in found if header.fit[0] == best[1].fit[0] > 0]
    if len(rivals) > 1:
        raise ambiguous(f"{name} has several sheets with these columns", "sheet", rivals)
    return best


def _candidates(name: str, book: CalamineWorkbook, chosen: str | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if chosen is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = [sheet.name for sheet in sheets]
    alike = [chosen] if chosen in names else [n for n in names if folded(n) == folded(chosen)]
    if not alike:
        raise InputError(f"{name} has no sheet {chosen!r}; {near_miss(chosen, names)}")
    return alike


def _column(title: str, cells: list[object]) -> Column:
    stored = [cell if isinstance(cell, int | float) else np.nan for cell in cells]
    text = pa.array(list(map(_text, cells)), pa.large_string())
    return Column(title, trimmed(text), np.array(stored, dtype=np.float64))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell.isoformat() if isinstance(cell, date) else str(cell)
