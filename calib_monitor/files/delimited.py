"""CSV and TSV, with any separator, and text separated by spaces."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.csv

from calib_core.errors import InputError
from calib_monitor.config import FileFormat
from calib_monitor.files.decoding import as_utf8, count_lines
from calib_monitor.files.layout import HEAD_ROWS, Header, find_header, has_row_names
from calib_monitor.files.refusals import limit_rows
from calib_monitor.files.table import Table
from calib_monitor.numbers import counted
from calib_monitor.spelling.column import Column, trimmed

_SEPARATORS = "\t;|,"
HEAD_BYTES = 2**20
_BATCH_ROWS = 50_000
LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n|\Z)")
_OTHER_FORMATS = re.compile(rb"\s*(?:%PDF|<(?i:[?!]|html|table)|\[\s*\{|\{\s*\")")


class OpenQuoteError(InputError):
    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class Dialect:
    """How a file's rows are written, as its first lines show."""

    name: str
    format: FileFormat
    separator: str
    names: Sequence[str]
    #: The line and the byte at which the rows begin.
    first_line: int
    start: int
    notes: Sequence[str]

    @classmethod
    def of(cls, name: str, text: bytes, wanted: Sequence[str], format: FileFormat) -> Self:
        if not text or text.isspace():
            raise InputError(f"{name} is empty; export it again")
        if _OTHER_FORMATS.match(text):
            raise InputError(f"{name} is JSON, HTML, XML or PDF; save it as CSV, Parquet or xlsx")
        layout = _find_table(name, text, wanted)
        separator, names, notes = layout.separator, layout.header.names, []
        if has_row_names(names, layout.rows, separator, quoted=text.startswith(b'"', layout.start)):
            names = ["", *names]
            notes = ["The first field of each row has no header, and was taken for the row's name."]
        return cls(name, format, separator, names, layout.first_line, layout.start, notes)

    def table(self, text: bytes, start: int, line: int, place: int) -> Table:
        """All rows from the byte `start` on. The first is on this line, and has this place."""
        separator, width, body = self.separator, len(self.names), memoryview(text)[start:]
        lines = count_lines(text) - count_lines(text[:start])
        lines += bool(body) and text[-1:] not in b"\r\n"
        limit_rows(self.name, lines)
        slipped: dict[int, str] = {}
        # Arrow takes a quote for text unless it follows the separator at once. Nor does it join
        # spaces.
        if separator == " ":
            regular = b"  " not in text
        else:
            regular = b'"' not in text or f'{separator} "'.encode() not in text
        cells = _read_regular(body, separator, width, lines) if regular else None
        if cells is None:
            cells, slipped = _read_ragged(self.name, body, separator, width, line)
        columns = [Column(title, trimmed(cells.pop(0))) for title in self.names]
        places = place + np.arange(len(columns[0].cells))
        return Table(self.name, columns, places, self.format, (), separator, slipped)

    def mostly_slipped(self, place: int) -> InputError:
        more = "more or fewer" if self.separator == " " else "more"
        return InputError(
            f"{self.name}, row {place}: like most rows, it has {more} fields than the "
            f"{len(self.names)} of the header; name every column, and put values that hold "
            f"{self.separator!r} in quotes"
        )


def read_delimited(name: str, content: bytes, wanted: Sequence[str], format: FileFormat) -> Table:
    text, notes = as_utf8(name, content, format.encoding, wanted)
    dialect = Dialect.of(name, text, wanted, format)
    table = dialect.table(text, dialect.start, dialect.first_line, dialect.first_line)
    if 2 * len(table.slipped) > len(table):
        raise dialect.mostly_slipped(table.places[min(table.slipped)])
    return replace(table, notes=(*notes, *dialect.notes)).tidied()


@dataclass(frozen=True)
class _Layout:
    separator: str
    header: Header
    #: The first rows below the header.
    rows: list[list[str]]
    #: The line and the byte at which they begin.
    first_line: int
    start: int

    @property
    def fit(self) -> tuple[int, bool, int]:
        """A separator that only the header holds is part of a name."""
        return self.header.fit[0], any(len(row) > 1 for row in self.rows), self.header.fit[1]


def _find_table(name: str, text: bytes, wanted: Sequence[str]) -> _Layout:
    lines = list(islice(LINE.finditer(text, 0, HEAD_BYTES), HEAD_ROWS))
    head = [line[0].decode(errors="ignore") for line in lines]

    def layout(separator: str) -> _Layout | None:
        rows, ends = _head_rows(head, separator)
        header = find_header(rows, wanted)
        if not header.names:
            return None
        last_line = ends[header.position]
        below = rows[header.position + 1 :]
        return _Layout(separator, header, below, last_line + 1, lines[last_line - 1].end())

    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)
    found = filter(None, map(layout, declared[1] if declared else _SEPARATORS))
    best = max(found, key=lambda candidate: candidate.fit, default=None)
    if best is None:
        raise InputError(f"{name} has no header; put the columns' names in its first row")
    # Names, labels and titles hold spaces too, so these separate only where nothing else does.
    if not declared and (spaced := layout(" ")) and spaced.fit[1]:
        single = len(best.header.names) == 1
        if spaced.fit[0] + single > best.fit[0]:
            return spaced
    return best


def _head_rows(head: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    # The rows so far may hold the header. Reading the body then reports the fault.
    with suppress(csv.Error):
        for row in reader:
            rows.append(_fields(row, separator))
            ends.append(reader.line_num)
    return rows, ends


def _fields(row: list[str], separator: str) -> list[str]:
    """Spaces at the end of a line separate nothing."""
    return row[:-1] if separator == " " and row[-1:] == [""] else row


def _read_regular(
    body: memoryview, separator: str, width: int, lines: int
) -> list[pa.ChunkedArray] | None:
    """The quick way, where each line is one row of the header's width."""
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    return list(table.columns) if len(table) == lines else None


def _read_ragged(
    name: str, body: memoryview, separator: str, width: int, first_line: int
) -> tuple[list[pa.ChunkedArray], dict[int, str]]:
    """Short rows are filled with blanks. Those whose values may have slipped are reported."""
    rows = enumerate(_rows(name, body, separator, first_line))
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    slipped = {}
    while batch := list(islice(rows, _BATCH_ROWS)):
        for number, row in batch:
            # Between spaces a blank leaves no trace, so there is no telling which one it was.
            short = separator == " " and 0 < len(_fields(row, separator)) < width
            if short or (len(row) > width and "".join(row[width:]).strip()):
                fields = counted(len(_fields(row, separator)), "field")
                slipped[number] = f"the row has {fields}, but the header has {width}"
            row += [""] * (width - len(row))
        for position, chunk in enumerate(chunks):
            chunk.append(pa.array([row[position] for _, row in batch], pa.large_string()))
    return [pa.chunked_array(chunk, pa.large_string()) for chunk in chunks], slipped


def _rows(name: str, body: memoryview, separator: str, first_line: int) -> Iterator[list[str]]:
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(body), "utf-8", newline=""):
            taken.append(line)
            yield line

    line = first_line
    try:
        for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if len(taken) > 1:
                # A stray quote would swallow the rows after it, and only strictness tells.
                next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
            line += len(taken)
            taken.clear()
            yield row
    except csv.Error:
        raise OpenQuoteError(
            f"{name}, line {line}: a quote is never closed, or a value is far too long; "
            'close the quote, and double any " within a value',
            line,
        ) from None
