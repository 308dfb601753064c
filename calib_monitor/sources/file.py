"""A monitor's rows in a file or a folder, with their outcomes there or in a second one."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from calib_core.errors import InputError
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError, TransientError
from calib_monitor.files import Table, read_table
from calib_monitor.files.folder import Part, find_folder
from calib_monitor.periods import Period
from calib_monitor.sources import file_periods
from calib_monitor.sources.base import Mode, Survey, T, joint_triangle
from calib_monitor.sources.file_cache import SurveyCache
from calib_monitor.sources.file_chunks import Chunk, Chunks, wanted_columns
from calib_monitor.sources.file_contents import Contents
from calib_monitor.sources.file_periods import PeriodReader
from calib_monitor.sources.rows import Key, Rows, joined
from calib_monitor.totals import Totals, Triangle

#: The most notes of a folder that is read in several chunks.
_NOTES = 10


@dataclass(frozen=True)
class _Surveyed:
    #: The files as they were then.
    parts: set[Part]
    outcomes: set[Part]
    chunks: Sequence[Chunk]
    contents: Contents
    totals: Mapping[Period, Totals]
    reader: PeriodReader
    files: Chunks


class FileSource:
    """The files are surveyed once, and again when they have changed. So rows can contradict a
    survey that was taken halfway through a reload, as they would in a database."""

    def __init__(
        self, monitor: Monitor, table: Table | None = None, *, remember: bool = False
    ) -> None:
        """`table` stands for the scored rows, where the caller has already read them.

        With `remember`, the survey is kept for later runs, and an earlier one is used.
        """
        if monitor.event and monitor.outcomes:
            raise ConfigError(
                "event names labels of columns.outcome; to count only some outcomes, leave the "
                "others out of outcomes.file"
            )
        self._monitor, self._table = monitor, table
        places = [monitor.source if table is None else None, monitor.outcomes]
        self._paths = [place.file for place in places if place and place.file]
        self._cache = SurveyCache(monitor) if remember else None
        self._surveyed: _Surveyed | None = None
        self._current(first=True)

    def close(self) -> None:
        self._surveyed = None

    def forget(self) -> None:
        """For rows that contradict the survey: a disk may not have shown a change."""
        if self._cache:
            self._cache.forget()

    def survey(self, since: Period | None) -> Survey:
        return self._current().contents.survey(since)

    def surveys(self, since: Period | None) -> Mapping[Key, Survey]:
        return self._current().contents.surveys(since)

    def triangle(self, since: Period | None) -> Triangle:
        return joint_triangle(self.triangles(since).values())

    def triangles(self, since: Period | None) -> Mapping[Key, Triangle]:
        return {
            key: {cell: count for cell, count in cells.items() if since is None or cell[0] >= since}
            for key, cells in self._current().contents.triangles.items()
        }

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        return self._read(periods, "events" if events else "rows")

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return self._read(periods, "eventful")

    def stream(self, period: Period, mode: Mode, consume: Callable[[Iterator[Rows]], T]) -> T:
        return consume(file_periods.gathered(self._pieces(self._current(), [period], mode)))

    def tables(self, others: Sequence[str] | None = ()) -> Iterator[Table]:
        """All rows in the order of the files, as `Chunks.tables` gives them."""
        surveyed = self._current()
        with self._unchanged(surveyed.parts, first=True):
            yield from surveyed.files.tables(surveyed.chunks, others)

    def _read(self, periods: Sequence[Period], mode: Mode) -> Rows:
        surveyed = self._current()
        rows = joined(list(self._pieces(surveyed, periods, mode)))
        return replace(rows, surveyed=[surveyed.totals.get(x, Totals()) for x in periods])

    def _pieces(self, surveyed: _Surveyed, periods: Sequence[Period], mode: Mode) -> Iterator[Rows]:
        reader = surveyed.reader
        with self._unchanged(surveyed.parts):
            any_rows = any(period in surveyed.totals for period in periods)
            for rows in reader.pieces(periods) if any_rows else [reader.none()]:
                if mode == "eventful":
                    yield file_periods.eventful(rows)
                else:
                    yield replace(rows, events=None) if mode == "rows" else rows

    def _current(self, *, first: bool = False) -> _Surveyed:
        began, before = time.time(), self._surveyed
        parts = _listed(self._paths)
        if before and before.parts == parts:
            return before
        self._surveyed, outcomes = None, _listed(self._paths[-1:] * bool(self._monitor.outcomes))
        known = self._cache.recall(outcomes) if self._cache and not before else []
        if before and before.outcomes == outcomes:
            known = list(before.chunks)
        with self._unchanged(parts, first=first):
            contents, files, chunks = self._survey(known)
        if self._cache:
            self._cache.keep(chunks, outcomes, began, new=bool(before) or chunks != known)
        totals, reader = contents.survey(None).totals, PeriodReader(files, chunks)
        self._surveyed = _Surveyed(parts, outcomes, chunks, contents, totals, reader, files)
        return self._surveyed

    @contextmanager
    def _unchanged(self, parts: set[Part], *, first: bool = False) -> Iterator[None]:
        """Only `first`, with files that stayed as they were, is a fault in them the user's."""
        changed = f"the files in {' and '.join(map(str, self._paths))} changed while they were read"
        try:
            yield
        except InputError as error:
            if first and _listed(self._paths) == parts:
                raise
            raise TransientError(f"{changed}: {error}") from None
        except (LookupError, ValueError):
            # A piece may be sought where the new file has none.
            if _still(parts):
                raise
        # A file that has only arrived spoils nothing, and the next read takes it in.
        if not _still(parts):
            raise TransientError(f"{changed}; try again once they are written")

    def _survey(self, known: Sequence[Chunk]) -> tuple[Contents, Chunks, list[Chunk]]:
        monitor, contents, table = self._monitor, Contents(self._monitor), self._table
        folder = find_folder(self._paths[0]) if table is None else None
        files = Chunks(monitor, in_folder=bool(folder))
        if folder:
            contents.notes |= dict.fromkeys(folder.notes)
            chunks = files.survey(folder.parts, known)
        elif table is None and (own := _listed(self._paths[:1])):
            chunks = files.survey(list(own), known)
        else:
            if table is None:  # A pipe, or nothing.
                table = read_table(self._paths[0], wanted_columns(monitor), monitor.source)
            chunks = [files.of_table(table)]
        for chunk in chunks:
            contents.include(chunk.contents)
        contents.notes = dict.fromkeys(list(contents.notes)[: _NOTES if chunks[1:] else None])
        return contents, files, chunks


def _still(parts: set[Part]) -> bool:
    try:
        return all(Part.at(part.path, part.name) == part for part in parts)
    except (InputError, TransientError):
        return False


def _listed(paths: Sequence[Path]) -> set[Part]:
    parts: set[Part] = set()
    for path in paths:
        # Reading tells what is wrong with a path.
        with suppress(InputError, OSError):
            if folder := find_folder(path):
                parts.update(folder.parts)
            elif path.is_file():
                parts.add(Part.at(path, path.name))
    return parts
