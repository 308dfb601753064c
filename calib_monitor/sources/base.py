"""What every source provides."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

import numpy as np
import pandas as pd

from calib_core.arrays import Floats
from calib_monitor.periods import Period
from calib_monitor.sources.rows import Key, Rows
from calib_monitor.totals import BadRow, Totals, Triangle

UNDATED_ROWS = 1000
OUTCOME_LABELS = 50
T = TypeVar("T")
#: What is read: rows, rows with their events, or only those rows that may have events.
Mode = Literal["rows", "events", "eventful"]


def label_of(text: str) -> str:
    """An outcome's label as it is listed. A program writes the code 2 as 2.0 beside a blank."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text.strip())


def plain(label: str) -> str:
    """An outcome's label as it is compared. Some databases can keep true only as 1."""
    word = label_of(label).casefold()
    return {"true": "1", "false": "0"}.get(word, word)


def event_outcomes(labels: "pd.Series[str]", event: Sequence[str]) -> Floats:
    """1 for the labels that `event` names, 0 for the others, and NaN for a missing one."""
    codes, distinct = pd.factorize(labels)
    wanted = set(map(plain, event))
    return np.array([*(plain(label) in wanted for label in distinct), np.nan], float)[codes]


def undated_reason(column: str, text: str | None, example: str = "2024-03-05") -> str:
    if text := (text or "").strip():
        return f"{column} is {text[:40]!r}; it must be a date such as {example}"
    return f"{column} is missing"


def row_name(ids: Iterable[str | None]) -> str:
    """What a row is called, given the text of its id columns."""
    return ", ".join(part or "?" for part in ids) or "?"


@dataclass(frozen=True)
class Survey:
    """What a source holds, without its rows."""

    #: Every period that has rows, open ones too, oldest first.
    totals: Mapping[Period, Totals]
    #: How many rows have a missing or unreadable time, and so belong to no period.
    undated: int = 0
    #: Those rows, or the first `UNDATED_ROWS` by id.
    undated_rows: tuple[BadRow, ...] = ()
    #: Where `event` is set: the rows of each label in these periods, for the commonest
    #: `OUTCOME_LABELS`. Labels are trimmed, and a blank is none.
    outcome_labels: Mapping[str, int] = field(default_factory=dict)
    #: What was assumed or left out in reading.
    notes: tuple[str, ...] = ()
    #: A column of the outcomes that shows lines, each taken for a claim, to be payments of one.
    repeated_claim: str | None = None

    @classmethod
    def of_all(cls, parts: Collection["Survey"]) -> "Survey":
        if len(parts) == 1:
            return next(iter(parts))
        sums = defaultdict(list)
        for part in parts:
            for period, totals in part.totals.items():
                sums[period].append(totals)
        labels = sum((Counter(part.outcome_labels) for part in parts), Counter[str]())
        undated = sorted((row for part in parts for row in part.undated_rows), key=lambda x: x.id)
        return cls(
            {period: Totals.of_all(sums[period]) for period in sorted(sums)},
            sum(part.undated for part in parts),
            tuple(undated[:UNDATED_ROWS]),
            dict(labels.most_common(OUTCOME_LABELS)),
            next((part.notes for part in parts), ()),
            next((part.repeated_claim for part in parts), None),
        )


def joint_triangle(parts: Iterable[Triangle]) -> Triangle:
    cells: dict[tuple[Period, Period | None], float] = defaultdict(float)
    for part in parts:
        for cell, events in part.items():
            cells[cell] += events
    return dict(cells)


class Source(Protocol):
    """A monitor's scored rows with their outcomes. It is only ever read."""

    def survey(self, since: Period | None) -> Survey:
        """The totals of each period from `since` on."""

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        """The rows of these periods, which ascend and leave out only empty ones between them.

        With `events`, also when their outcomes became known, if the monitor names such a time.
        Leaving out those whose count is NaN, they add up to the `triangle`.
        """

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        """The same with any `events`, but rows that have no event may be left out."""

    def stream(self, period: Period, mode: Mode, consume: Callable[[Iterator[Rows]], T]) -> T:
        """What `consume` makes of one period's rows, given a block at most at a time.

        Each piece is as `read` would give it, but for `surveyed`. `consume` may be begun again.
        """

    def triangle(self, since: Period | None) -> Triangle:
        """The events of the rows from `since` on, counted without fetching the rows."""


class WholeSource(Source, Protocol):
    """A database or files, with the rows of every member and version."""

    def surveys(self, since: Period | None) -> Mapping[Key, Survey]: ...

    def triangles(self, since: Period | None) -> Mapping[Key, Triangle]: ...
