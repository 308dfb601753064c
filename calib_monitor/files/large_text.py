"""A large delimited file, gzipped or not, in pieces of whole rows."""

import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from calib_core.errors import InputError
from calib_monitor.config import FileFormat
from calib_monitor.files import decoding
from calib_monitor.files.delimited import HEAD_BYTES, LINE, Dialect, OpenQuoteError
from calib_monitor.files.folder import Part, stack
from calib_monitor.files.layout import filled_rows, is_totals, is_units, notes_on
from calib_monitor.files.parquet import PARQUET, Choice
from calib_monitor.files.pieces import Cut, piece_rows
from calib_monitor.files.refusals import damaged, limit_streamed
from calib_monitor.files.sas import SAS
from calib_monitor.files.table import WITNESSES, Table
from calib_monitor.files.workbook import OLD_OFFICE, ZIP

GZIP = b"\x1f\x8b"
#: A piece has this many bytes for each row that it may have.
_ROW_BYTES = 32
#: Tables shrink by less when they are gzipped.
_PACKING = 50
#: No row is longer.
_LINE_BYTES = 16 * HEAD_BYTES


class _Cut(NamedTuple):
    offset: int
    size: int
    #: Of its first row.
    line: int
    place: int
    #: The position of the file's encoding among those that may be guessed.
    guess: int
    #: Whether its first row holds units, its last one totals, and no data follow it.
    units: int = 0
    totals: int = 0
    ends: int = 0


class LargeText:
    """The pieces are the rows of `read_delimited`, with the same places and notes."""

    def __init__(self, part: Part, wanted: Sequence[str], format: FileFormat) -> None:
        self._part, self._wanted, self._format, self.skipped = part, wanted, format, 0
        self._size, self._dialects = _ROW_BYTES * piece_rows(), dict[int, Dialect]()
        self.is_large = _PACKING * part.size > 2 * self._size and self._can_be_cut()

    def _can_be_cut(self) -> bool:
        with self._readable():
            file = self._opened()
            if not isinstance(file, gzip.GzipFile) and self._part.size <= 2 * self._size:
                return False
            head = file.read(max(2 * self._size, HEAD_BYTES) + 1)
        if len(head) <= 2 * self._size or head.startswith((PARQUET, ZIP, OLD_OFFICE, *SAS)):
            return False
        self._head = head[: _line_end(head, HEAD_BYTES)] if head[HEAD_BYTES:] else head
        self._codec = decoding.stated_codec(self._part.name, head, self._format.encoding)
        return bool(self._head) and (not self._codec or _ends_lines_plainly(self._codec))

    def pieces(self, choice: Choice) -> Iterator[tuple[Cut, Table]]:
        """Each waits for the next one that has data, since the last row may hold totals."""
        cuts: list[_Cut] = []
        waiting, left_out, repeated = None, {}, 0
        for cut, table, headers in self._filled():
            repeated += headers
            if waiting is not None and not len(table):
                continue
            if waiting is not None and len(waiting):
                yield tuple(cuts[-1]), _trimmed(waiting, cuts[-1])
            elif len(table) and is_units(table.columns, 0):
                cut, left_out["units"] = cut._replace(units=1), int(table.places[0])
            cuts.append(cut)
            waiting = table
        assert waiting is not None
        earlier = (self._rows(cut).columns for cut in cuts[:-1])
        totals = bool(len(waiting)) and is_totals(waiting.columns, len(waiting) - 1, earlier)
        left_out |= {"totals": int(waiting.places[-1])} if totals else {}
        last = cuts[-1]._replace(totals=int(totals), ends=1)
        notes = decoding.guess_notes(decoding.GUESSES[last.guess])
        notes += [*self._dialect(last.guess).notes, *notes_on(repeated, left_out)]
        yield tuple(last), replace(_trimmed(waiting, last), notes=tuple(notes))

    def piece(self, cut: Cut) -> Table:
        return _trimmed(self._rows(_Cut(*cut)), _Cut(*cut))

    def head(self) -> Table:
        tables: list[Table] = []
        for cut, table, _ in self._filled():
            tables.append(replace(table, name=str(cut.offset)))
            if sum(map(len, tables)) >= WITNESSES:
                break
        return stack(self._part.name, tables, ())

    def _rows(self, cut: _Cut) -> Table:
        with self._readable():
            file = self._reader
            behind = cut.offset - file.tell() if file.tell() <= cut.offset else cut.offset
            file.seek(cut.offset)
            table = self._parsed(file.read(cut.size), cut)
        if isinstance(file, gzip.GzipFile):
            self.skipped += behind * len(table) // max(cut.size, 1)
        return _only_filled(table)[0]

    def _filled(self) -> Iterator[tuple[_Cut, Table, int]]:
        """The rows that hold something, and how many repeated the header."""
        dialect, slipped, rows, first = self._dialect(self._guess), 0, 0, 0
        start = _line_start(self._head, dialect.first_line)
        cut, carried = _Cut(start, 0, dialect.first_line, dialect.first_line, self._guess), b""
        for block, final in self._blocks(start):
            block = carried + block
            table, size = self._whole_rows(block, cut, final=final)
            if table is not None:
                first = first or (table.slipped and table.places[min(table.slipped)]) or 0
                slipped, rows = slipped + len(table.slipped), rows + len(table)
                yield cut._replace(size=size), *_only_filled(table)
                line = cut.line + decoding.count_lines(block[:size])
                cut = _Cut(cut.offset + size, 0, line, cut.place + len(table), cut.guess)
            carried = block[size:]
        if 2 * slipped > rows:
            raise dialect.mostly_slipped(first)

    def _whole_rows(self, block: bytes, cut: _Cut, *, final: bool) -> tuple[Table | None, int]:
        """With their size. A value in quotes may go on in the next block."""
        if final or b'"' not in block:
            return self._parsed(block, cut), len(block)
        # An open quote swallows this empty row, and so shows.
        dialect = self._dialect(cut.guess)
        probe = (dialect.separator * (len(dialect.names) - 1) + "\n").encode()
        try:
            table = self._parsed(block + probe, cut)
        except OpenQuoteError as error:
            size = _line_start(block, error.line - cut.line + 1)
            if len(block) - size > HEAD_BYTES:
                raise
            return self._parsed(block[:size], cut) if size else None, size
        columns = [replace(column, cells=column.cells[:-1]) for column in table.columns]
        return replace(table, columns=columns, places=table.places[:-1]), len(block)

    def _parsed(self, block: bytes, cut: _Cut) -> Table:
        codec = self._codec or decoding.GUESSES[cut.guess]
        text = decoding.recoded(self._part.name, block, codec, cut.line)
        return self._dialect(cut.guess).table(text, 0, cut.line, cut.place)

    def _dialect(self, guess: int) -> Dialect:
        if guess not in self._dialects:
            name, codec = self._part.name, self._codec or decoding.GUESSES[guess]
            text = decoding.recoded(name, self._head, codec)
            self._dialects[guess] = Dialect.of(name, text, self._wanted, self._format)
        return self._dialects[guess]

    @cached_property
    def _guess(self) -> int:
        limit_streamed(self._part.name, self._part.size, 0)
        blocks = (block for block, _ in self._blocks(0))
        guess = None if self._codec else decoding.guess_codec(blocks, self._wanted)
        return decoding.GUESSES.index(guess)

    def _blocks(self, start: int) -> Iterator[tuple[bytes, bool]]:
        """Whole lines, and whether they are the last."""
        with self._readable():
            file, rest, lines = self._opened(), b"", 0
            file.seek(start)
            more = file.read(self._size)
            while True:
                block, more = rest + more, file.read(self._size)
                lines += decoding.count_lines(block)
                limit_streamed(self._part.name, file.tell(), lines)
                if not more:
                    yield block, True
                    return
                if end := _line_end(block, len(block)):
                    yield block[:end], False
                if len(rest := block[end:]) > _LINE_BYTES:
                    raise InputError(f"{self._part.name} holds no table: a line does not end")

    @cached_property
    def _reader(self) -> IO[bytes] | gzip.GzipFile:
        """It stays where it is, since gzip can only be unpacked from its beginning."""
        return self._opened()

    def _opened(self) -> IO[bytes] | gzip.GzipFile:
        # Arrow's files need no closing.
        file: IO[bytes] = pa.OSFile(str(self._part.path))
        packed = file.read(len(GZIP)) == GZIP
        file.seek(0)
        return gzip.GzipFile(fileobj=file, mode="rb") if packed else file

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damaged(self._part.name, "readable archive", error) from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(f"cannot read {self._part.path}: {cause}") from None


def _ends_lines_plainly(codec: str) -> bool:
    """UTF-16 does not, and so cannot be cut before it is decoded."""
    try:
        return b'"\r\n'.decode(codec) == '"\r\n'
    except (LookupError, UnicodeError):
        return False


def _line_end(text: bytes, before: int) -> int:
    """After the last whole line, or 0. A return at the very end may be half of a line's end."""
    return text.rfind(b"\n", 0, before) + 1 or text.rfind(b"\r", 0, before - 1) + 1


def _line_start(text: bytes, line: int) -> int:
    return next((x.start() for x in islice(LINE.finditer(text), line - 1, None)), len(text))


def _only_filled(table: Table) -> tuple[Table, int]:
    keep, headers = filled_rows(table.columns)
    return table if keep.all() else table.only(keep), headers


def _trimmed(table: Table, cut: _Cut) -> Table:
    if cut.units or cut.totals:
        rows = np.arange(len(table))
        table = table.only((rows >= cut.units) & (rows < len(table) - cut.totals))
    return replace(table, ends=bool(cut.ends))
