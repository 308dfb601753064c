"""What every feed is: it judges periods in their order, and gives those that pass to detectors."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar, TypeVar

from sqlalchemy import Connection

from calib_monitor.detectors.base import Detector
from calib_monitor.detectors.registry import start_detectors
from calib_monitor.notices import AllClear, Notice, Topic
from calib_monitor.numbers import span
from calib_monitor.periods import Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.decisions import Decision, Held, Seen, Verdict, judge
from calib_monitor.quality.look import Look
from calib_monitor.sources.changes import differences
from calib_monitor.store.epochs import Epoch
from calib_monitor.store.quality import standing_decisions
from calib_monitor.totals import BadRow, Totals

MOST_REVISIONS_NAMED = 6

Wanted = TypeVar("Wanted", bound=Detector[Any])
#: For each period, its totals as they were counted and as they are now.
Compared = Mapping[Period, tuple[Totals, Totals]]


@dataclass
class Batch:
    """What a feed has done since it last yielded. A run commits it in one transaction."""

    counted: list[Period] = field(default_factory=list)
    #: Of the counted periods, where they are closed.
    rows: int = 0
    #: It has added to the evidence, though it has counted no period.
    moved: bool = False
    set_aside: dict[Period, Sequence[BadRow]] = field(default_factory=dict)
    #: Periods that leave nothing to test. They are recorded, so as not to pass for a revision.
    passed_over: list[Held] = field(default_factory=list)
    #: No period that begins before this day is held, but for `held`.
    passed: date = date.min
    held: Held | None = None
    compared: Compared = field(default_factory=dict)


class Feed(ABC):
    #: As its detectors name it.
    name: ClassVar[str]
    topic: ClassVar[Topic] = Topic.MAIN

    def __init__(self, look: Look) -> None:
        self.look, self.monitor = look, look.monitor
        self.detectors = start_detectors(look, self.name)
        #: Earlier rows are not its epoch's.
        self.first = self.monitor.first_period
        self.decisions: Sequence[Decision] = ()
        #: What it has to say of the data since the last commit.
        self.notices: list[Notice | AllClear] = []
        #: An alert that its counted periods have changed is unresolved.
        self.revised = False

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        """Go on from where the epoch stands."""
        self.first, self.decisions = (
            epoch.first_period(self.monitor),
            standing_decisions(connection, epoch),
        )
        for detector in self.detectors:
            detector.resume(connection, epoch)

    @abstractmethod
    def batches(self) -> Iterator[Batch]:
        """Count what is due, up to the first period that must wait."""

    def save(self, connection: Connection, epoch: Epoch) -> None:
        for detector in self.detectors:
            detector.save(connection, epoch)

    def count(self, turn: Any) -> None:
        for detector in self.detectors:
            detector.update(turn)

    def finish(self) -> None:
        for detector in self.detectors:
            detector.finish()

    def judge(self, period: Period, found: Iterable[Hold], seen: Seen) -> Verdict:
        return judge(period, self.doubts(period, found), seen, self.topic, self.decisions)

    def doubts(self, period: Period, found: Iterable[Hold]) -> Iterator[Hold]:
        return (
            x for x in found if x.cause is not Cause.PARTIAL or self.look.may_be_loading(period)
        )

    def take_notices(self) -> list[Notice | AllClear]:
        found, self.notices = self.notices, []
        for detector in self.detectors:
            found, detector.notices = [*found, *detector.notices], []
        return found

    def find(self, kind: type[Wanted]) -> Wanted | None:
        return next((one for one in self.detectors if isinstance(one, kind)), None)

    def hold_notice(self, held: Held) -> Notice:
        period, cause = held.period.label, held.hold.cause
        lines = [
            held.hold.message,
            "This period and those after it add no evidence until it is released.",
        ]
        return Notice(
            "quality",
            f"{period} {cause}",
            period,
            f"{period} is held",
            lines,
            cause=cause,
            replaces=True,
        )

    def revision_notice(self, changes: Compared) -> Notice:
        periods = sorted(changes)
        lines = [f"{period}: {differences(*changes[period])}." for period in periods]
        if (more := len(lines) - MOST_REVISIONS_NAMED) > 0:
            lines[MOST_REVISIONS_NAMED:] = [f"And {more} more, up to {periods[-1]}."]
        title = f"the source has changed for {span(periods[0].label, periods[-1].label)}"
        return Notice("revision", "", periods[0].label, title, lines, topic=self.topic)
