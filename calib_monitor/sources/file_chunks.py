"""A monitor's files in chunks: one large file, or some small ones that are read as one table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from calib_core.errors import CalibwatchError
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.files import AmbiguityError, Table
from calib_monitor.files.folder import Part, stack, with_partition
from calib_monitor.files.parquet import EVERY, Choice
from calib_monitor.files.pieces import Cut, LargeFile, piece_rows
from calib_monitor.files.reading import large_file, read_file
from calib_monitor.files.table import WITNESSES
from calib_monitor.numbers import listing
from calib_monitor.periods import Period
from calib_monitor.sources.file_contents import Contents, monitored_rows
from calib_monitor.sources.file_join import OutcomeTable
from calib_monitor.sources.rows import Rows
from calib_monitor.spelling.column import Column
from calib_monitor.spelling.guesses import Guesses

#: Small files are taken together, until their cells have this size.
CHUNK_BYTES = 32 * 2**20
#: So many rows of so many chunks settle what another leaves in doubt.
_SAMPLE_ROWS, _SAMPLES = 500, 50

Loaded = tuple[Rows, list[Period]]


@dataclass(frozen=True)
class Chunk:
    """What a survey found. With it, any piece can be read alone just as it was then."""

    parts: Sequence[Part]
    contents: Contents
    #: The answers of its `Guesses`.
    spelling: dict[str, object] = field(default_factory=dict)
    columns: Sequence[str] = ()
    #: Of a large file. The pieces of other chunks are their files.
    cuts: Sequence[Cut] = ()
    #: For each piece, the rows of each period.
    holdings: Sequence[dict[Period, int]] = ()
    #: The piece that has the last row.
    last: int = 0
    #: It would be the same chunk, with the same contents, whatever other files there were.
    self_contained: bool = False


class Chunks:
    """Surveys a monitor's files, and reads pieces of them."""

    def __init__(self, monitor: Monitor, *, in_folder: bool) -> None:
        self._monitor, self._in_folder = monitor, in_folder
        self._wanted, self._surveyed = _choices(monitor)
        self._header = wanted_columns(monitor)
        self._open: tuple[Part, LargeFile | None] | None = None
        #: The latest pieces with all of their columns, which the next read may well ask for.
        self._latest: tuple[Chunk, Sequence[int], Loaded] | None = None

    @cached_property
    def outcomes(self) -> OutcomeTable | None:
        return OutcomeTable(self._monitor) if self._monitor.outcomes else None

    def of_table(self, table: Table) -> Chunk:
        """For a table that cannot be read again."""
        return self._survey((), lambda _: iter([((), table)]), lambda: None)

    def survey(self, parts: Sequence[Part], known: Sequence[Chunk]) -> list[Chunk]:
        """Those of the `known` chunks are not read whose files are still the same."""
        if [part for chunk in known for part in chunk.parts] == list(parts):
            return list(known)
        kept = {chunk.parts[0]: chunk for chunk in known if chunk.self_contained}
        chunks: dict[int, Chunk] = {}
        in_doubt: dict[int, Sequence[Part]] = {}
        at = 0
        while at < len(parts):
            old = kept.get(parts[at])
            if old and list(old.parts) == list(parts[at : at + len(old.parts)]):
                chunks[at], at = old, at + len(old.parts)
                continue
            members, table = self._gather(parts, at)
            try:
                chunk = self._survey(members, partial(self._tables, members, table), lambda: None)
                # More files could join a few small ones, and outcomes may count in another chunk.
                closed = table is None or _is_full(table.bytes, len(table))
                chunks[at] = replace(chunk, self_contained=closed and not self._monitor.outcomes)
            except AmbiguityError:
                if len(members) == len(parts):
                    raise
                in_doubt[at] = members
            at += len(members)
            pa.default_memory_pool().release_unused()
        # A month's file may hold only dates such as 01/02/2024, which the others settle.
        precedent = cache(partial(self._samples, list(chunks.values())[:_SAMPLES]))
        for at, members in in_doubt.items():
            chunks[at] = self._survey(members, partial(self._tables, members, None), precedent)
        return [chunks[at] for at in sorted(chunks)]

    def load(self, chunk: Chunk, pieces: Sequence[int]) -> Iterator[tuple[Loaded, int]]:
        """The rows of at least these pieces, and how many rows were unpacked for them."""
        for own in [[piece] for piece in pieces] if chunk.cuts else [list(pieces)]:
            latest = self._latest
            if latest and latest[0].contents is chunk.contents and {*own} <= {*latest[1]}:
                yield latest[2], 0
                continue
            self._latest = latest = None
            table, skipped = self._read(chunk, own)
            table = replace(table, guesses=Guesses(chunk.spelling, final=True))
            self._latest = chunk, own, monitored_rows(table, self._monitor, self.outcomes)
            size = len(table)
            del table
            yield self._latest[2], size + skipped

    def tables(self, chunks: Sequence[Chunk], others: Sequence[str] | None) -> Iterator[Table]:
        """All pieces in turn, with these other columns too, or with all for None."""
        wider, names = Chunks(self._monitor, in_folder=self._in_folder), self._wanted.names
        wider._wanted = EVERY if others is None else replace(self._wanted, names=[*names, *others])
        for chunk in chunks:
            for own in [[at] for at in range(len(chunk.cuts))] or [[*range(len(chunk.parts))]]:
                table = wider._read(chunk, own)[0]
                yield replace(table, guesses=Guesses(chunk.spelling, final=True))

    def _read(self, chunk: Chunk, pieces: Sequence[int]) -> tuple[Table, int]:
        if chunk.cuts and (file := self._large(part := chunk.parts[0])):
            before, table = file.skipped, file.piece(chunk.cuts[pieces[0]])
            return self._placed(part, table), file.skipped - before
        table = self._stacked([chunk.parts[at] for at in pieces], self._wanted)
        blanks = pa.nulls(len(table), pa.large_string())
        lacking = [Column(name, blanks) for name in chunk.columns if not table.has(name)]
        return replace(table, columns=[*table.columns, *lacking], ends=chunk.last in pieces), 0

    def _large(self, part: Part) -> LargeFile | None:
        if not self._open or self._open[0] != part:
            self._open = part, large_file(part, self._wanted, self._header, self._monitor.source)
        return self._open[1]

    def _small(self, part: Part, choice: Choice | None) -> Table:
        table = read_file(part.path, part.name, self._header, self._monitor.source, choice)
        return with_partition(table, part.partition) if self._in_folder else table

    def _stack(self, parts: Sequence[Part], tables: Sequence[Table]) -> Table:
        name = listing([part.name for part in parts], 1)
        return stack(name, tables, self._header) if self._in_folder else tables[0]

    def _stacked(self, parts: Sequence[Part], choice: Choice | None) -> Table:
        return self._stack(parts, [self._small(part, choice) for part in parts])

    def _placed(self, part: Part, piece: Table) -> Table:
        if not self._in_folder:
            return piece
        return replace(
            self._stack([part], [with_partition(piece, part.partition)]), ends=piece.ends
        )

    def _gather(self, parts: Sequence[Part], start: int) -> tuple[Sequence[Part], Table | None]:
        """The files of the chunk that begins there and, if they are small, their table."""
        tables: list[Table] = []
        size = rows = 0
        while (at := start + len(tables)) < len(parts) and not self._large(parts[at]):
            tables.append(table := self._small(parts[at], self._surveyed))
            size, rows = size + table.bytes, rows + len(table)
            if _is_full(size, rows):
                break
        members = parts[start : start + max(len(tables), 1)]
        return members, self._stack(members, tables) if tables else None

    def _tables(
        self, parts: Sequence[Part], table: Table | None, choice: Choice
    ) -> Iterator[tuple[Cut, Table]]:
        if table is None and (file := self._large(parts[0])):
            head = cache(lambda: self._placed(parts[0], file.head()))
            for cut, piece in file.pieces(choice):
                yield cut, replace(self._placed(parts[0], piece), head=head)
            return
        if table is None or choice is not self._surveyed:
            table = self._stacked(parts, choice)
        yield (), replace(table, head=cache(partial(self._head, parts)) if table.unread else None)

    def _head(self, parts: Sequence[Part]) -> Table:
        tables: list[Table] = []
        while len(tables) < len(parts) and sum(map(len, tables)) < WITNESSES:
            tables.append(self._small(parts[len(tables)], None))
        return self._stack(parts, tables)

    def _samples(self, chunks: Sequence[Chunk]) -> Table | None:
        samples = [
            replace(table.spread(_SAMPLE_ROWS // max(len(x.cuts), 1) + 1), name=f"{at} {cut}")
            for at, x in enumerate(chunks)
            for cut, table in self._tables(x.parts, None, self._wanted)
        ]
        return stack("", samples, ()) if samples else None

    def _survey(
        self,
        parts: Sequence[Part],
        tables: Callable[[Choice], Iterator[tuple[Cut, Table]]],
        precedent: Callable[[], Table | None],
    ) -> Chunk:
        """Reads all pieces, and again while they overturn what was guessed on the way."""
        guesses, choice, outcomes = Guesses(), self._surveyed, self.outcomes
        counted_in = outcomes.counted_in.copy() if outcomes else None
        while True:
            contents, refusals = Contents(self._monitor), list[CalibwatchError]()
            cuts, holdings, nameless, self._latest = [], [], False, None
            for cut, table in tables(choice):
                try:
                    loaded = contents.add(
                        replace(table, guesses=guesses, precedent=precedent), outcomes
                    )
                except (AmbiguityError, ConfigError) as error:
                    refusals = refusals or [error.with_traceback(None)]
                    continue
                cuts += [cut] * bool(cut)
                holdings += _holdings(*loaded, () if cut else parts)
                complete = self._is_complete(loaded[0])
                if nameless := not complete and bool((loaded[0].period < 0).any()):
                    break
            guesses = guesses.reviewed()
            if guesses.final and not (nameless or refusals):
                break
            if outcomes and counted_in is not None:
                outcomes.counted_in = counted_in.copy()
            if nameless:  # Rows without a time are listed by their ids.
                guesses, choice = Guesses(), self._wanted
            elif guesses.final:
                raise refusals[0]
        files = loaded[0].files
        names = [part.name for part in parts]
        last = names.index(str(files[-1])) if names and files is not None and len(files) else 0
        chunk = Chunk(parts, contents, guesses.answers, table.names, cuts, holdings, last)
        if complete:
            self._latest = chunk, [len(cuts) - 1] if cuts else range(len(holdings)), loaded
        return chunk

    def _is_complete(self, rows: Rows) -> bool:
        wanted = len({*self._monitor.columns.id}) + len(self._monitor.label_columns)
        return len(rows.ids.columns) + len(rows.labels.columns) == wanted


def _is_full(size: int, rows: int) -> bool:
    return rows > 0 and (size >= CHUNK_BYTES or rows >= piece_rows())


def _holdings(
    rows: Rows, periods: Sequence[Period], parts: Sequence[Part]
) -> list[dict[Period, int]]:
    """For each of the files, or else for the one piece."""
    cells = rows.period + 1
    if rows.files is not None and len(parts) > 1:
        places = pd.Index([part.name for part in parts]).get_indexer(rows.files.categories)
        cells = cells + (len(periods) + 1) * places[rows.files.codes]
    found: list[dict[Period, int]] = [{} for _ in range(max(len(parts), 1))]
    counts = np.bincount(cells)
    for cell in np.flatnonzero(counts).tolist():
        piece, at = divmod(cell, len(periods) + 1)
        if at:
            found[piece][periods[at - 1]] = int(counts[cell])
    return found


def wanted_columns(monitor: Monitor) -> list[str]:
    columns = monitor.columns
    wanted = [*columns.id, *columns.times, *columns.numbers.values(), *monitor.label_columns]
    return [*wanted, *filter(None, [columns.outcome_time]), *monitor.split_by]


def _choices(monitor: Monitor) -> tuple[Choice, Choice]:
    """The columns of a read, and those of a survey: what it adds up, or guesses the spelling of."""
    columns, expectations = monitor.columns, monitor.quality.expectations
    features = [name for name, key in monitor.label_columns.items() if key == "features"]
    names = [*columns.times, *columns.numbers.values(), *filter(None, [columns.outcome_time])]
    names += [*monitor.split_by, *features, *(columns.id if monitor.outcomes else ())]
    names += [name for own in expectations for name in own.columns]
    mentions = " ".join(str(own.arguments.get("row_condition") or "") for own in expectations)
    survey = Choice(names, [*monitor.segment_columns, *monitor.split_by], mentions)
    return replace(survey, names=[*wanted_columns(monitor), *names]), survey
