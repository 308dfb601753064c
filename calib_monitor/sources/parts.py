"""One source for all of a group's members and a monitor's versions, surveyed and read once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from calib_core.blocks import by_key
from calib_monitor import limits
from calib_monitor.config.monitor import Monitor
from calib_monitor.config.root import name_of
from calib_monitor.errors import ConfigError
from calib_monitor.periods import Period
from calib_monitor.shelf import Shelf
from calib_monitor.sources import open_source
from calib_monitor.sources.base import Mode, Source, Survey, T, WholeSource, joint_triangle
from calib_monitor.sources.batches import batches, is_large, neighbours
from calib_monitor.sources.changes import require_all_events, require_no_loss
from calib_monitor.sources.rows import Key, Rows, joined
from calib_monitor.totals import Totals, Triangle

#: Members that differ only in these read the same rows.
_NOT_READ = {
    *("alpha", "tolerance", "direction", "strategy", "dispersion", "shock", "correlation"),
    *("overlap", "precision", "seasons", "maturity", "start", "early", "audit", "notify", "remind"),
    *("initial", "materiality", "changed"),
}
#: By key, what fetches the pieces of its rows.
_Shelved = Mapping[Key, Sequence[Callable[[], Rows]]]


@dataclass(frozen=True)
class Selection:
    """Some of a source's rows. None takes all."""

    #: As `name_of` calls them.
    member: str | None = None
    version: str | None = None
    #: Only the periods that have ended by this day.
    before: date | None = None


class SharedSource:
    """It keeps what it has fetched, for as long as it is open."""

    def __init__(self, source: WholeSource, monitor: Monitor, earlier: dict[Key, Survey]) -> None:
        self.source, self._monitor, self._earlier = source, monitor, earlier
        self._since = monitor.first_period
        self._surveys: Mapping[Key, Survey] | None = None
        self._sizes: Mapping[Period, Totals] = {}
        #: By member and version.
        self._keys: dict[str, dict[str, Key]] = {}
        self._shelved: dict[tuple[Mode, Period], _Shelved] = {}

    @cached_property
    def _shelf(self) -> Shelf:
        return Shelf()

    def surveys(self, since: Period | None) -> Mapping[Key, Survey]:
        if self._surveys is None or (self._since and (since is None or since < self._since)):
            self._since = since and self._since and min(since, self._since)
            self._survey()
        assert self._surveys is not None
        return self._surveys

    @property
    def members(self) -> Mapping[str, Mapping[str, Key]]:
        """The key of each version of each member. Without such columns, the name is empty."""
        self.surveys(self._since)
        return self._keys

    @cached_property
    def triangles(self) -> Mapping[Key, Triangle]:
        found = self.source.triangles(None)
        require_all_events(self.source, self._sizes, joint_triangle(found.values()), None)
        return found

    def pieces(self, keys: Sequence[Key], periods: Sequence[Period], mode: Mode) -> Iterator[Rows]:
        """The rows of these keys and periods, in which `period` is each one's number."""
        self._shelve([period for period in periods if (mode, period) not in self._shelved], mode)
        shelves = [self._shelved[mode, period] for period in periods]
        for fetch in dict.fromkeys(x for own in shelves for key in keys for x in own.get(key, ())):
            yield fetch()

    def fetch(self, periods: Sequence[Period], mode: Mode) -> Rows:
        if mode == "eventful":
            return self.source.read_eventful(periods)
        return self.source.read(periods, events=mode == "events")

    def _survey(self) -> None:
        found, width = self.source.surveys(self._since), len(self._monitor.each)
        # A member that is still to run has not seen what its rows were before a reload.
        for key, then in self._earlier.items():
            for period, totals in then.totals.items():
                if period >= (self._since or period):
                    present = found[key].totals if key in found else {}
                    require_no_loss(period, totals, present.get(period, Totals()))
        self._earlier |= {**found, **self._earlier}
        self._keys = {}
        for key in found:
            self._keys.setdefault(name_of(key[:width]), {})[name_of(key[width:])] = key
        limit_parts(self._monitor, self._keys)
        self._surveys, self._sizes = found, Survey.of_all(found.values()).totals

    def _shelve(self, periods: Sequence[Period], mode: Mode) -> None:
        sizes = {**dict.fromkeys(periods, Totals()), **self._sizes}
        for run in neighbours(periods, sorted(sizes)):
            for batch in batches(run, sizes, limits.BLOCK_ROWS):
                put = partial(self._put, batch)
                if is_large(sizes[batch[0]]):
                    shelved = self.source.stream(batch[0], mode, put)
                else:
                    shelved = put([self.fetch(batch, mode)])
                self._shelved |= dict.fromkeys(((mode, period) for period in batch), shelved)

    def _put(self, batch: Sequence[Period], pieces: Iterable[Rows]) -> _Shelved:
        numbers = np.array([period.number for period in batch])

        def dealt(rows: Rows) -> dict[Key, Callable[[], Rows]]:
            numbered = replace(rows, period=numbers[rows.period], keys=None)
            return {key: self._shelf.put(numbered.take(x)) for key, x in rows.by_key().items()}

        return by_key(map(dealt, pieces))


class Part:
    """The selected rows, as a source of their own."""

    def __init__(self, shared: SharedSource, selection: Selection) -> None:
        self._shared, self._selection = shared, selection
        self._totals: dict[Period, Totals] = {}

    @property
    def _keys(self) -> list[Key]:
        member, version, members = (
            self._selection.member,
            self._selection.version,
            self._shared.members,
        )
        chosen = members.values() if member is None else [members.get(member, {})]
        return [key for keys in chosen for name, key in keys.items() if version in (None, name)]

    def survey(self, since: Period | None) -> Survey:
        surveys, before = self._shared.surveys(since), self._selection.before
        whole = Survey.of_all([surveys[key] for key in self._keys])
        self._totals |= whole.totals
        totals = {
            period: sums
            for period, sums in whole.totals.items()
            if period >= (since or period) and period.end <= (before or date.max)
        }
        # Rows without a time, and new labels, are the live epoch's concern.
        return Survey(totals) if before else replace(whole, totals=totals)

    def triangle(self, since: Period | None) -> Triangle:
        cells = joint_triangle([self._shared.triangles.get(key, {}) for key in self._keys])
        return {cell: events for cell, events in cells.items() if cell[0] >= (since or cell[0])}

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        return self._read(periods, "events" if events else "rows")

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return self._read(periods, "eventful")

    def stream(self, period: Period, mode: Mode, consume: Callable[[Iterator[Rows]], T]) -> T:
        pieces = self._shared.pieces(self._keys, [period], mode)
        own = (rows.take(np.flatnonzero(rows.period == period.number)) for rows in pieces)
        return consume(replace(rows, period=rows.period - period.number) for rows in own)

    def _read(self, periods: Sequence[Period], mode: Mode) -> Rows:
        numbers, pieces = [period.number for period in periods], []
        for piece in self._shared.pieces(self._keys, periods, mode):
            wanted = np.isin(piece.period, numbers)
            pieces.append(piece if wanted.all() else piece.take(np.flatnonzero(wanted)))
        rows = joined(pieces or [self._shared.fetch([], mode)])
        surveyed = [self._totals.get(period, Totals()) for period in periods]
        return replace(rows, period=np.searchsorted(numbers, rows.period), surveyed=surveyed)


class Sources(ExitStack):
    """The sources that one run has open. Each is opened when it is first needed."""

    #: Whether the sums of files are kept for the next run. Other commands store nothing.
    remember = False

    def __init__(self, folder: Path, earlier: dict[int, dict[Key, Survey]] | None = None) -> None:
        """`earlier` has the first surveys of the looks before this one."""
        super().__init__()
        self._folder, self._earlier = folder, {} if earlier is None else earlier
        self._open: dict[int, SharedSource] = {}

    def shared(self, monitor: Monitor) -> SharedSource:
        reading = hash((monitor.model_dump_json(exclude=_NOT_READ), monitor.source.url))
        if reading not in self._open:
            source = self.enter_context(open_source(monitor, self._folder, remember=self.remember))
            self._open[reading] = SharedSource(
                source, monitor, self._earlier.setdefault(reading, {})
            )
        return self._open[reading]

    def select(self, monitor: Monitor, selection: Selection) -> Source:
        shared = self.shared(monitor)
        return Part(shared, selection) if monitor.split_by or selection.before else shared.source


def version_totals(
    sources: Sources, monitor: Monitor, member: str | None
) -> dict[str | None, Mapping[Period, Totals]]:
    """Of each version's periods. Without a column for versions, all rows are under None."""
    versions: Iterable[str | None] = [None]
    if monitor.columns.version:
        versions = sources.shared(monitor).members.get(member or "", ())
    parts = {version: sources.select(monitor, Selection(member, version)) for version in versions}
    return {version: part.survey(monitor.first_period).totals for version, part in parts.items()}


def limit_parts(monitor: Monitor, members: Mapping[str, Mapping[str, Key]]) -> None:
    if len(members) > limits.MEMBERS:
        raise ConfigError(
            f"each: {' and '.join(monitor.each)} would make {len(members):,} monitors, above the "
            f"limit of {limits.MEMBERS:,}; name a column of portfolios, perils or the like"
        )
    if (versions := max(map(len, members.values()), default=0)) > limits.VERSIONS:
        raise ConfigError(
            f"columns.version: {monitor.columns.version} has {versions:,} values, above the limit "
            f"of {limits.VERSIONS}. It must name the fitted model, and not a run or a time of "
            "scoring, since each value is a test of its own"
        )
