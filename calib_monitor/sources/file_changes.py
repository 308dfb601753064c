"""A monitor's files as they are now, though something may be rewriting them."""

from collections.abc import Sequence
from contextlib import suppress

from calib_core.errors import InputError
from calib_monitor.config import Monitor
from calib_monitor.errors import TransientError
from calib_monitor.files.folder import Part, find_folder
from calib_monitor.periods import Period
from calib_monitor.sources.base import Rows, Source, Survey, Triangle
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.file_folder import FolderSource


class CurrentFiles:
    """The files are read again once they have changed, so that rows can contradict a survey
    that was taken halfway through a reload, as they would in a database."""

    def __init__(self, monitor: Monitor) -> None:
        assert monitor.source.file is not None
        self._monitor, self._path = monitor, monitor.source.file
        self._source: Source | None = None
        self._load(self._list())

    def _list(self) -> set[Part]:
        parts: set[Part] = set()
        outcomes = self._monitor.outcomes
        for path in filter(None, [self._path, outcomes.file if outcomes else None]):
            # Reading tells what is wrong with a path.
            with suppress(InputError, OSError):
                if folder := find_folder(path):
                    parts.update(folder.parts)
                elif path.is_file():
                    parts.add(Part.at(path, path.name))
        return parts

    def _load(self, parts: set[Part]) -> None:
        was_readable = self._source is not None
        self.close()
        self._parts: set[Part] | None = None
        changed = f"{self._path} or its outcomes changed while they were read"
        try:
            folder = find_folder(self._path)
            monitor = self._monitor
            self._source = FolderSource(monitor, folder) if folder else FileSource(monitor)
        except InputError as error:
            if was_readable or self._list() != parts:
                raise TransientError(f"{changed}: {error}") from None
            raise
        # A file that has only arrived spoils nothing, and the next read takes it in.
        if not parts <= self._list():
            self.close()
            raise TransientError(f"{changed}; try again once they are written")
        self._parts = parts

    def _current(self) -> Source:
        if (parts := self._list()) != self._parts:
            self._load(parts)
        assert self._source is not None
        return self._source

    def close(self) -> None:
        if isinstance(self._source, FolderSource):
            self._source.close()

    def survey(self, since: Period | None) -> Survey:
        return self._current().survey(since)

    def triangle(self, since: Period | None) -> Triangle:
        return self._current().triangle(since)

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        return self._current().read(periods, events=events)

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return self._current().read_eventful(periods)
