"""A monitor's rows in a folder, of which only a few files are in memory at a time."""

import math
import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from calib_monitor.config import Monitor
from calib_monitor.errors import OperationalError
from calib_monitor.files import AmbiguityError, Table
from calib_monitor.files.folder import Folder, Part
from calib_monitor.files.reading import read_parts
from calib_monitor.files.stacking import stack
from calib_monitor.numbers import listing
from calib_monitor.periods import Period
from calib_monitor.sources.base import (
    OUTCOME_LABELS,
    UNDATED_ROWS,
    BadRow,
    Events,
    Rows,
    Survey,
    Totals,
    Triangle,
)
from calib_monitor.sources.file import FileSource, read_outcomes, wanted_columns
from calib_monitor.sources.file_rows import eventful

#: Small files are taken together, until their cells have this size.
CHUNK_BYTES = 32 * 2**20
#: So many rows of so many chunks are kept, to settle what another leaves in doubt.
_SAMPLE_ROWS, _SAMPLES = 500, 50
_NOTES = 10


class FolderSource:
    """The files are read once. Their rows wait by period in a temporary file that has no name, so
    that nobody else can open it, and not even a killed run leaves it behind."""

    def __init__(self, monitor: Monitor, folder: Folder) -> None:
        self._monitor, self._wanted = monitor, wanted_columns(monitor)
        self._outcomes = read_outcomes(monitor)
        self._shelf = tempfile.TemporaryFile()  # noqa: SIM115 (`close` does it.)
        self._offsets: dict[Period, list[int]] = defaultdict(list)
        self._totals: dict[Period, list[Totals]] = defaultdict(list)
        self._labels: dict[Period, Counter[str]] = defaultdict(Counter)
        self._triangle: dict[tuple[Period, Period | None], float] = defaultdict(float)
        self._undated = 0
        self._undated_rows: list[BadRow] = []
        self._notes = dict.fromkeys(folder.notes)
        try:
            self._load(folder.parts)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._shelf.close()

    def _load(self, parts: Sequence[Part]) -> None:
        samples: list[Table] = []
        in_doubt: list[Part] = []
        for members, table in self._chunks(parts):
            try:
                self._add(table)
            except AmbiguityError:
                in_doubt += members
                continue
            if len(samples) < _SAMPLES:
                samples.append(replace(table.spread(_SAMPLE_ROWS), name=members[0].name))
        # A month's file may hold only dates such as 01/02/2024, which the others settle.
        precedent = stack("", samples, ()) if samples and in_doubt else None
        for _, table in self._chunks(in_doubt):
            self._add(replace(table, precedent=precedent))
        self._outcomes = None

    def _chunks(self, parts: Sequence[Part]) -> Iterator[tuple[list[Part], Table]]:
        members: list[Part] = []
        tables: list[Table] = []
        size = 0
        read = read_parts(parts, self._wanted, self._monitor.source)
        for part, table in zip(parts, read, strict=True):
            members.append(part)
            tables.append(table)
            size += table.bytes
            if size >= CHUNK_BYTES or part is parts[-1]:
                name = listing([member.name for member in members], 1)
                yield members, stack(name, tables, self._wanted)
                members, tables, size = [], [], 0
                pa.default_memory_pool().release_unused()

    def _add(self, table: Table) -> None:
        chunk = FileSource(self._monitor, table, self._outcomes)
        survey = chunk.survey(None)
        self._nothing = chunk.read([], events=True)
        for period, totals in survey.totals.items():
            self._totals[period].append(totals)
            self._labels[period] += chunk.labels.get(period, Counter())
            self._offsets[period].append(self._shelve(chunk.read([period], events=True)))
        for cell, count in chunk.triangle(None).items():
            self._triangle[cell] += count
        self._undated += survey.undated
        both = sorted([*self._undated_rows, *survey.undated_rows], key=lambda row: row.id)
        self._undated_rows = both[:UNDATED_ROWS]
        self._notes |= dict.fromkeys(survey.notes)

    def _shelve(self, rows: Rows) -> int:
        try:
            offset = self._shelf.tell()
            pickle.dump(rows, self._shelf, pickle.HIGHEST_PROTOCOL)
            self._shelf.flush()
        except OSError as error:
            raise OperationalError(
                f"cannot sort the folder's rows in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        return offset

    def survey(self, since: Period | None) -> Survey:
        periods = sorted(period for period in self._totals if since is None or period >= since)
        labels = sum((self._labels[period] for period in periods), Counter[str]())
        return Survey(
            {period: _added(self._totals[period]) for period in periods},
            self._undated,
            tuple(self._undated_rows),
            dict(labels.most_common(OUTCOME_LABELS)),
            tuple(self._notes)[:_NOTES],
        )

    def triangle(self, since: Period | None) -> Triangle:
        return {cell: n for cell, n in self._triangle.items() if since is None or cell[0] >= since}

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        rows = self._together(self._pieces(periods))
        surveyed = [_added(self._totals.get(period, [Totals()])) for period in periods]
        return replace(rows, events=rows.events if events else None, surveyed=surveyed)

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return self._together(map(eventful, self._pieces(periods)))

    def _pieces(self, periods: Sequence[Period]) -> Iterator[Rows]:
        for position, period in enumerate(periods):
            for offset in self._offsets.get(period, ()):
                self._shelf.seek(offset)
                piece: Rows = pickle.load(self._shelf)
                yield replace(piece, period=piece.period + position)

    def _together(self, pieces: Iterable[Rows]) -> Rows:
        return _joined(found) if (found := list(pieces)) else self._nothing


def _added(parts: Sequence[Totals]) -> Totals:
    rows, *sums = zip(*map(astuple, parts), strict=True)
    return Totals(sum(rows), *map(math.fsum, sums))


def _joined(pieces: Sequence[Rows]) -> Rows:
    starts = np.cumsum([0, *(len(piece.period) for piece in pieces[:-1])]).tolist()
    placed = list(zip(starts, pieces, strict=True))

    def frame(name: str) -> pd.DataFrame:
        frames: list[pd.DataFrame] = [getattr(piece, name) for piece in pieces]
        return pd.concat(frames, ignore_index=True)

    unreadable = defaultdict(list)
    for start, piece in placed:
        for role, text in piece.unreadable.items():
            unreadable[role].append(text.set_axis(text.index + start))
    timed = [replace(p.events, row=p.events.row + start) for start, p in placed if p.events]
    columns = zip(*(vars(events).values() for events in timed), strict=True)
    return Rows(
        ids=frame("ids"),
        period=np.concatenate([piece.period for piece in pieces]),
        numbers=frame("numbers"),
        unreadable={role: pd.concat(texts) for role, texts in unreadable.items()},
        labels=frame("labels"),
        extra=frame("extra"),
        places=np.concatenate([piece.places for piece in pieces if piece.places is not None]),
        broken={start + row: why for start, piece in placed for row, why in piece.broken.items()},
        events=Events(*map(np.concatenate, columns)) if timed else None,
        files=union_categoricals([piece.files for piece in pieces if piece.files is not None]),
    )
