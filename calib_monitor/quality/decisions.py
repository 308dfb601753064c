"""What was held, and whether a person's decision on it still stands."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from calib_monitor.notices import Topic
from calib_monitor.periods import Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.totals import BadRow, Totals


@dataclass(frozen=True)
class Seen:
    """The data that a hold is about."""

    totals: Totals
    #: Digests of the ids of its bad rows, and of its rows that are bad only for an event.
    bad_rows: str | None = None
    bad_events: str | None = None

    @classmethod
    def of(
        cls, totals: Totals, set_aside: Iterable[BadRow], bad_events: Collection[BadRow] = ()
    ) -> Self:
        others = (row for row in set_aside if row not in bad_events)
        return cls(totals, _digest(others), _digest(bad_events) if bad_events else None)


@dataclass(frozen=True)
class Held:
    period: Period
    hold: Hold
    seen: Seen


@dataclass(frozen=True)
class Decision:
    """It stands in any epoch and in both feeds, but only for the data that was decided on."""

    period: Period
    cause: Cause
    #: None for one on an open cohort, from a release that kept nothing of its data.
    seen: Seen | None
    topic: Topic
    skip: bool

    def fits(self, seen: Seen, topic: Topic) -> bool:
        if self.seen is None:
            return topic is self.topic
        changed = set(self.seen.totals.differences(seen.totals))
        if self.topic is Topic.EARLY and seen.totals.rows:
            changed.discard("outcome")  # An open cohort gains events as it ages.
        same_rows = self.seen.bad_rows in (None, seen.bad_rows)
        return not changed and same_rows and seen.bad_events in (None, self.seen.bad_events)


class Verdict(NamedTuple):
    held: Held | None = None
    skip: bool = False


def judge(
    period: Period, found: Iterable[Hold], seen: Seen, topic: Topic, decisions: Sequence[Decision]
) -> Verdict:
    """The first hold that nobody has decided on. `decisions` are oldest first."""
    standing = {
        one.cause: one for one in decisions if one.period == period and one.fits(seen, topic)
    }
    # A closed period that was left out stays out, whatever the gate now says of it.
    if any(one.skip and one.topic is topic is Topic.MAIN for one in standing.values()):
        return Verdict(skip=True)
    for hold in found:
        if hold.cause not in standing:
            return Verdict(Held(period, hold, seen))
        if standing[hold.cause].skip:
            return Verdict(skip=True)
    return Verdict()


def _digest(rows: Iterable[BadRow]) -> str:
    return hashlib.sha256(ascii(sorted(row.id for row in rows)).encode()).hexdigest()
