"""The levels of the segment columns, and which of them stand out from a drift of the whole book."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection

from calib_core import Level
from calib_monitor.findings import MOST_NAMED, Finding, as_finding, finding_of
from calib_monitor.numbers import finite, format_ratio, listing
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.records import record
from calib_monitor.store.schema import segments

#: A level is worth naming once its bets have tripled their money.
INVOLVED_LOG_E = 1.1
#: About what a mixture of bets loses against the best of them.
_COST_OF_MIXING = 3.0
_STANDARD_ERRORS = 2.0
#: A level's actual / expected must be this many times as far from 1 as the book's.
_FURTHER = 1.15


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

    @classmethod
    def of(cls, found: Level) -> Self:
        totals = found.rows, found.actual, found.expected
        evidence = finite(found.log_e), found.log_threshold, found.alarmed
        return cls(found.column, found.level, *totals, *evidence, finding_of(found.diagnosis))

    @property
    def name(self) -> str:
        if self.level is None:
            return f"{self.segment} is missing"
        return f"{self.segment} = {self.level}"


def list_levels(connection: Connection, epoch: Epoch | None) -> tuple[SegmentLevel, ...]:
    """By column, and within it by label."""
    rows = connection.execute(of_epoch(segments, epoch)).mappings()
    levels = (record(SegmentLevel, row, diagnosis=as_finding(row["diagnosis"])) for row in rows)
    return tuple(sorted(levels, key=lambda one: (one.segment, one.level is None, one.level or "")))


def causes(levels: Sequence[SegmentLevel], log_e: float) -> list[SegmentLevel]:
    """The levels that are clearly off by more than the book, whose evidence is `log_e`.

    This is a description, with no guarantee.
    A level with a share s of a drift that all have alike gets about √s times the book's z-score,
    give or take √(1 - s). The z-scores come from the evidence, which knows when the drift began.
    """
    books: dict[str, tuple[float, float]] = {}
    for level in levels:
        actual, expected = books.get(level.segment, (0.0, 0.0))
        books[level.segment] = actual + level.actual, expected + level.expected

    def stands_out(level: SegmentLevel) -> bool:
        actual, expected = books[level.segment]
        if level.expected <= 0 or expected <= 0:
            return level.actual > level.expected
        share = min(level.expected / expected, 1.0)
        further = abs(level.actual / level.expected - 1) > _FURTHER * abs(actual / expected - 1)
        excess = _z_score(level.log_e) - math.sqrt(share) * _z_score(log_e)
        return further and excess > _STANDARD_ERRORS * math.sqrt(1 - share)

    found = [level for level in levels if level.log_e >= INVOLVED_LOG_E and stands_out(level)]
    return sorted(found, key=lambda level: -level.log_e)


def _z_score(log_e: float) -> float:
    return math.sqrt(2 * max(log_e + _COST_OF_MIXING, 0))


def segments_sentence(levels: Sequence[SegmentLevel], log_e: float) -> str:
    """The levels that are off by more than the book, whose evidence is `log_e`."""
    named = [
        f"{level.name} (A/E {format_ratio(level.actual, level.expected)})"
        for level in causes(levels, log_e)
    ]
    if named:
        column = [level for level in levels if level.segment == levels[0].segment]
        book = format_ratio(sum(x.actual for x in column), sum(x.expected for x in column))
        found = listing(named, MOST_NAMED)
        return f"Off by more than the whole book (A/E {book} over all periods): {found}."
    return "No segment is clearly off by more than the whole book." if levels else ""


def widest_miss(levels: Sequence[SegmentLevel]) -> float:
    """The distance of actual / expected from 1 that fills a bar."""
    misses = [abs(level.actual / level.expected - 1) for level in levels if level.expected > 0]
    return min(max([0.25, *misses]), 1.0)
