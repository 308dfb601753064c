"""A monitor's rows in a file or a folder, with their outcomes there or in a second one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from calib_core.errors import InputError
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError, TransientError
from calib_monitor.files import AmbiguityError, Table, read_table
from calib_monitor.files.folder import Folder, Part, find_folder, stack
from calib_monitor.files.reading import read_parts
from calib_monitor.numbers import listing
from calib_monitor.periods import Period
from calib_monitor.sources.base import Key, Mode, Rows, Survey, T, Triangle, joint_triangle
from calib_monitor.sources.file_contents import Contents
from calib_monitor.sources.file_join import OutcomeTable

#: Small files are taken together, until their cells have this size.
CHUNK_BYTES = 32 * 2**20
#: So many rows of so many chunks are kept, to settle what another leaves in doubt.
_SAMPLE_ROWS, _SAMPLES = 500, 50


class FileSource:
    """The files are read once, and again when they have changed. So rows can contradict a survey
    that was taken halfway through a reload, as they would in a database."""

    def __init__(self, monitor: Monitor, table: Table | None = None) -> None:
        """`table` stands for the scored rows, where the caller has already read them."""
        if monitor.event and monitor.outcomes:
            raise ConfigError(
                "event names labels of columns.outcome; to count only some outcomes, leave the "
                "others out of outcomes.file"
            )
        self._monitor, self._table = monitor, table
        places = [monitor.source if table is None else None, monitor.outcomes]
        self._paths = [place.file for place in places if place and place.file]
        self._contents = Contents(monitor)
        #: The files as they were read; None after a failure.
        self._parts: set[Part] | None = None
        self._current(first=True)

    def close(self) -> None:
        self._contents.close()

    def survey(self, since: Period | None) -> Survey:
        return self._current().survey(since)

    def surveys(self, since: Period | None) -> Mapping[Key, Survey]:
        return self._current().surveys(since)

    def triangle(self, since: Period | None) -> Triangle:
        return joint_triangle(self.triangles(since).values())

    def triangles(self, since: Period | None) -> Mapping[Key, Triangle]:
        return {
            key: {cell: count for cell, count in cells.items() if since is None or cell[0] >= since}
            for key, cells in self._current().triangles.items()
        }

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        rows = self._current().rows(periods)
        return rows if events else replace(rows, events=None)

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return self._current().rows(periods, eventful=True)

    def stream(self, period: Period, mode: Mode, consume: Callable[[Iterator[Rows]], T]) -> T:
        rows = self._current().rows([period], eventful=mode == "eventful")
        return consume(iter([replace(rows, events=None) if mode == "rows" else rows]))

    def _current(self, *, first: bool = False) -> Contents:
        if (parts := _listed(self._paths)) == self._parts:
            return self._contents
        self.close()
        self._contents, self._parts = Contents(self._monitor), None
        changed = f"the files in {' and '.join(map(str, self._paths))} changed while they were read"
        try:
            self._load()
            # A file that has only arrived spoils nothing, and the next read takes it in.
            if not parts <= _listed(self._paths):
                raise TransientError(f"{changed}; try again once they are written")
        except BaseException as error:
            self.close()
            if isinstance(error, InputError) and (not first or _listed(self._paths) != parts):
                raise TransientError(f"{changed}: {error}") from None
            raise
        self._parts = parts
        return self._contents

    def _load(self) -> None:
        monitor, contents = self._monitor, self._contents
        outcomes = OutcomeTable(monitor) if monitor.outcomes else None
        if self._table is not None:
            contents.add(self._table, outcomes)
        elif folder := find_folder(path := self._paths[0]):
            self._load_folder(folder, outcomes)
        else:
            contents.add(read_table(path, wanted_columns(monitor), monitor.source), outcomes)

    def _load_folder(self, folder: Folder, outcomes: OutcomeTable | None) -> None:
        monitor, contents = self._monitor, self._contents
        contents.notes |= dict.fromkeys(folder.notes)
        samples: list[Table] = []
        in_doubt: list[Part] = []
        for members, table in _chunks(folder.parts, monitor):
            try:
                contents.add(table, outcomes)
            except AmbiguityError:
                in_doubt += members
                continue
            if len(samples) < _SAMPLES:
                samples.append(replace(table.spread(_SAMPLE_ROWS), name=members[0].name))
        # A month's file may hold only dates such as 01/02/2024, which the others settle.
        precedent = stack("", samples, ()) if samples and in_doubt else None
        for _, table in _chunks(in_doubt, monitor):
            contents.add(replace(table, precedent=precedent), outcomes)


def wanted_columns(monitor: Monitor) -> list[str]:
    columns = monitor.columns
    wanted = [*columns.id, *columns.times, *columns.numbers.values(), *monitor.label_columns]
    return [*wanted, *filter(None, [columns.outcome_time]), *monitor.split_by]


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


def _chunks(parts: Sequence[Part], monitor: Monitor) -> Iterator[tuple[Sequence[Part], Table]]:
    tables: list[Table] = []
    size, wanted = 0, wanted_columns(monitor)
    for end, table in enumerate(read_parts(parts, wanted, monitor.source), 1):
        tables.append(table)
        size += table.bytes
        if size >= CHUNK_BYTES or end == len(parts):
            members = parts[end - len(tables) : end]
            yield members, stack(listing([part.name for part in members], 1), tables, wanted)
            tables, size = [], 0
            pa.default_memory_pool().release_unused()
