"""The levels of the segment columns, and which of them stand out from a drift of the whole book."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from sqlalchemy import Connection

from calib_monitor.findings import MOST_NAMED, Finding, as_finding, finding_of
from calib_monitor.numbers import counted, finite, format_ratio, listing
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.records import record
from calib_monitor.store.schema import segments

if TYPE_CHECKING:
    from calib_core import Level

#: A level is worth naming once its bets have tripled their money.
INVOLVED_LOG_E = 1.1
#: Where all levels move with the book, any of them is blamed with chance at most 1 in this many.
_ODDS_AGAINST_BLAME = 10


@dataclass(frozen=True)
class SegmentLevel:
    """One level of a segment column, over the whole epoch."""

    segment: str
    level: str | None
    rows: int
    actual: float
    expected: float
    log_e: float
    log_threshold: float
    alarmed: bool
    diagnosis: Finding | None
    #: As in `Level`. Both are None in an older store, until its next period.
    expected_at_book: float | None = None
    log_e_beyond_book: float | None = None

    @classmethod
    def of(cls, found: "Level") -> Self:
        totals = found.rows, found.actual, found.expected
        evidence = finite(found.log_e), found.log_threshold, found.alarmed
        beside = (
            finding_of(found.diagnosis),
            found.expected_at_book,
            finite(found.log_e_beyond_book),
        )
        return cls(found.column, found.level, *totals, *evidence, *beside)

    @property
    def name(self) -> str:
        if self.level is None:
            return f"{self.segment} is missing"
        return f"{self.segment} = {self.level}"


def list_levels(connection: Connection, epoch: Epoch | None) -> tuple[SegmentLevel, ...]:
    """By column, and within it as they were stored: by band, or else by label."""
    rows = connection.execute(of_epoch(segments, epoch).order_by(segments.c.id)).mappings()
    levels = (record(SegmentLevel, row, diagnosis=as_finding(row["diagnosis"])) for row in rows)
    return tuple(sorted(levels, key=lambda one: one.segment))


def causes(levels: Sequence[SegmentLevel]) -> list[SegmentLevel]:
    """The levels that are off, and clearly by more than the book in the same periods."""
    needed = math.log(_ODDS_AGAINST_BLAME * max(len(levels), 1))
    found = [
        level
        for level in levels
        if level.log_e >= INVOLVED_LOG_E and (level.log_e_beyond_book or 0) >= needed
    ]
    return sorted(found, key=lambda level: -level.log_e)


def segments_sentence(levels: Sequence[SegmentLevel]) -> str:
    """What the levels add to a drift of the whole book."""
    if not levels or levels[0].log_e_beyond_book is None:
        return ""
    own = causes(levels)
    named = [
        f"{level.name} (A/E {format_ratio(level.actual, level.expected)}, against the book's "
        f"{format_ratio(level.expected_at_book or 0, level.expected)} in the same periods)"
        for level in own
    ]
    words = "No segment is clearly off by more than the whole book."
    if named:
        words = f"Off by more than the whole book: {listing(named, MOST_NAMED)}."
    if along := sum(level.alarmed and level not in own for level in levels):
        words += f" The drift also shows in {counted(along, 'segment')}, in step with the book."
    return words


def widest_miss(levels: Sequence[SegmentLevel]) -> float:
    """The distance of actual / expected from 1 that fills a bar."""
    misses = [abs(level.actual / level.expected - 1) for level in levels if level.expected > 0]
    return min(max([0.25, *misses]), 1.0)
