"""Rows as they were read, before the quality gate, and when their outcomes became known."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from calib_core.arrays import Bools, Floats, Ints
from calib_monitor.limits import LARGEST
from calib_monitor.totals import Totals

Days = NDArray[np.datetime64]
#: A row's values in the columns that its monitor is `split_by`. A blank is None.
Key = tuple[str | None, ...]


@dataclass(frozen=True)
class Events:
    """When the outcomes of some rows became known. One row may have many entries, or none."""

    #: The position of the entry's row.
    row: Ints
    #: How many events it stands for, or its cost; NaN where that is missing. It is 0 only where
    #: the monitor `settles`: there every claim has an entry, open ones too.
    count: Floats
    #: The local day on which they became known; NaT where that is missing or unreadable.
    known_on: Days
    #: The local day of the row's own time.
    row_day: Days

    def only(self, chosen: Ints | Bools) -> "Events":
        return Events(*(column[chosen] for column in vars(self).values()))


def countable(values: Floats) -> Floats:
    """NaN in place of whatever would keep a sum from being finite."""
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def own_events(
    outcome: Floats, counted: Floats, known_on: Days, days: Days, *, all_rows: bool
) -> Events:
    """The events of rows that hold their own outcome. `counted` is what the source makes of it."""
    row = np.flatnonzero((counted != 0) & ((np.abs(outcome) > 0) | ~np.isnan(counted)) | all_rows)
    return Events(row, counted[row], known_on[row], days[row])


def paired_events(
    own: Ints, theirs: Ints, count: Floats, known_on: Days, days: Days, *, earliest: bool
) -> Events:
    """An entry for each pair of a row and an outcome with its key, or just for the `earliest`."""
    rows = pd.DataFrame({"key": own, "row": np.arange(len(own))})
    outcomes = pd.DataFrame({"key": theirs, "entry": np.arange(len(theirs))})
    pairs = rows.merge(outcomes[theirs >= 0], on="key")
    row, entry = pairs["row"].to_numpy(), pairs["entry"].to_numpy()
    found = Events(row, count[entry], known_on[entry], days[row])
    # As an integer NaT is the least of all: an event without a time may have been the first.
    found = found.only(np.lexsort((found.known_on.view(np.int64), row)))
    return found.only(np.unique(found.row, return_index=True)[1]) if earliest else found


@dataclass(frozen=True)
class Rows:
    """Rows as they were read, before the quality gate. All parts share one range index."""

    #: The id columns, under the source's names. Where there are none, `places` names the rows.
    ids: pd.DataFrame
    #: For each row, the position of its period among those that were asked for.
    period: Ints
    #: Floats under the names of their roles; NaN where missing or unreadable.
    numbers: pd.DataFrame
    #: By role, the text of values that are not numbers, indexed by row.
    unreadable: Mapping[str, "pd.Series[str]"]
    #: The segment columns as text, with nulls where a label is missing.
    labels: pd.DataFrame
    #: The columns that the user's own expectations name.
    extra: pd.DataFrame
    #: For a file, each row's number as an editor or a spreadsheet shows it.
    places: Ints | None = None
    #: By row, why it is unfit whatever its values, such as a line with too many fields.
    broken: Mapping[int, str] = field(default_factory=dict)
    #: Only where they were asked for.
    events: Events | None = None
    #: For a folder, each row's file.
    files: "pd.Categorical | None" = None
    #: By role, what a database adds up for each row, where that may differ from `numbers`.
    summands: Mapping[str, Floats] = field(default_factory=dict)
    #: For each period that was asked for, what the source's latest survey found.
    surveyed: Sequence[Totals] = ()
    #: The columns that the monitor is `split_by`, as text.
    keys: pd.DataFrame | None = None
    #: For a block of a large period, the rows in the blocks before it.
    before: int = 0

    def by_key(self) -> dict[Key, Ints]:
        """The positions of the rows that have each key."""
        if self.keys is None:
            return {(): np.arange(len(self.period))}
        groups = self.keys.groupby(list(self.keys), dropna=False, sort=False).ngroup()
        found = [np.asarray(rows) for rows in groups.groupby(groups).indices.values()]
        firsts = self.keys.iloc[[rows[0] for rows in found]].to_numpy(object)
        keys = (tuple(x if isinstance(x, str) else None for x in first) for first in firsts)
        return dict(zip(keys, found, strict=True))

    def take(self, chosen: Ints) -> "Rows":
        """The rows at these positions, numbered afresh."""
        renumbered = np.empty(0, np.int64)
        if self.unreadable or self.events or self.broken:
            renumbered = np.full(len(self.period), -1)
            renumbered[chosen] = np.arange(len(chosen))

        def part(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.take(chosen).reset_index(drop=True)

        texts = {role: x.set_axis(renumbered[x.index]) for role, x in self.unreadable.items()}
        if events := self.events:
            events = replace(events, row=renumbered[events.row])
            events = events.only(events.row >= 0)
        return Rows(
            ids=part(self.ids),
            period=self.period[chosen],
            numbers=part(self.numbers),
            unreadable={role: text[text.index >= 0] for role, text in texts.items()},
            labels=part(self.labels),
            extra=part(self.extra),
            places=None if self.places is None else self.places[chosen],
            broken={int(renumbered[n]): x for n, x in self.broken.items() if renumbered[n] >= 0},
            events=events and events.only(np.argsort(events.row, kind="stable")),
            files=None if self.files is None else self.files[chosen],
            summands={role: values[chosen] for role, values in self.summands.items()},
            keys=None if self.keys is None else part(self.keys),
        )

    def summed(self) -> list[Floats]:
        """For each field of `Totals`, what each row adds to it."""
        ones = np.broadcast_to(1.0, len(self.period))

        def terms(role: str) -> Floats:
            values = self.summands.get(role)
            own = countable(self.numbers[role].to_numpy()) if values is None else values
            return np.where(np.isnan(own), 0, own)

        volume = next((terms(r) for r in ("exposure", "weight") if r in self.numbers), ones)
        return [ones, terms("prediction"), terms("outcome"), volume]

    def totals(self, periods: int) -> list[Totals]:
        """For each period that was asked for, the totals of these rows, bad ones included.

        All four fields match the survey's unless the source has changed, with `events` too, but
        not after `read_eventful`. A sum within rounding error of the surveyed one is given as
        that, since terms that cancel leave no digit that another order of adding would repeat.
        """
        return totals_of(self.sums(periods), self.surveyed)

    def sums(self, periods: int) -> Floats:
        """By period and field: the sums, those of the terms' sizes, and the number of terms."""

        def added(line: Floats) -> Floats:
            if periods == 1:
                return np.array([line.sum()])
            return np.asarray(np.bincount(self.period, line, periods), float)

        terms = self.summed()
        sums, sizes = (np.column_stack([*map(added, x)]) for x in (terms, map(np.abs, terms)))
        steps = sums[:, :1]
        if events := self.events:
            period, counts = self.period[events.row], np.nan_to_num(np.abs(events.count))
            sizes[:, 2] += np.bincount(period, counts, periods)
            steps = steps + np.bincount(period, minlength=periods)[:, None]
        return np.array(np.broadcast_arrays(sums, sizes, steps))


def totals_of(found: Floats, surveyed: Sequence[Totals]) -> list[Totals]:
    """From `Rows.sums`, which add up over pieces."""
    sums, sizes, steps = found
    if surveyed:
        known = np.array([astuple(totals) for totals in surveyed])
        rounding = 2 * np.finfo(float).eps * steps * sizes
        sums = np.where(np.abs(sums - known) <= rounding, known, sums)
    return [Totals(int(rows), *map(float, others)) for rows, *others in sums.tolist()]


def joined(pieces: Sequence[Rows]) -> Rows:
    if len(pieces := [x for x in pieces if len(x.period)] or pieces[:1]) == 1:
        return pieces[0]
    # An id is a number in one piece and text in another, if that has a blank or another type.
    if len({tuple(piece.ids.dtypes) for piece in pieces}) > 1:
        pieces = [replace(piece, ids=piece.ids.astype("str")) for piece in pieces]
    starts = np.cumsum([0, *(len(piece.period) for piece in pieces[:-1])]).tolist()
    placed, first = list(zip(starts, pieces, strict=True)), pieces[0]

    def frame(name: str) -> pd.DataFrame:
        frames: list[pd.DataFrame] = [getattr(piece, name) for piece in pieces]
        return pd.concat(frames, ignore_index=True)

    unreadable = defaultdict(list)
    for start, piece in placed:
        for role, text in piece.unreadable.items():
            unreadable[role].append(text.set_axis(text.index + start))
    timed = [replace(p.events, row=p.events.row + start) for start, p in placed if p.events]
    columns = zip(*(vars(events).values() for events in timed), strict=True)
    places = [piece.places for piece in pieces if piece.places is not None]
    files = [piece.files for piece in pieces if piece.files is not None]
    summands = {
        role: np.concatenate(
            [x.summands.get(role, countable(x.numbers[role].to_numpy())) for x in pieces]
        )
        for role in {role for piece in pieces for role in piece.summands}
    }
    return Rows(
        ids=frame("ids"),
        period=np.concatenate([piece.period for piece in pieces]),
        numbers=frame("numbers"),
        unreadable={role: pd.concat(texts) for role, texts in unreadable.items()},
        labels=frame("labels"),
        extra=frame("extra"),
        places=np.concatenate(places) if places else None,
        broken={start + row: why for start, piece in placed for row, why in piece.broken.items()},
        events=Events(*map(np.concatenate, columns)) if timed else None,
        files=union_categoricals(files) if files else None,
        summands=summands,
        keys=None if first.keys is None else frame("keys"),
    )
