"""One look at a source. Its rows count only if they are those that its survey showed."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from time import sleep
from typing import Self, TypeVar

from calib_core.blocks import Blocks
from calib_monitor.config import Monitor
from calib_monitor.errors import OperationalError, SourceChangedError, TransientError
from calib_monitor.periods import Period
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.quality.holds import is_partial
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.large import inspect_blocks
from calib_monitor.quality.screen import RECENT_PERIODS, Screen
from calib_monitor.shelf import Shelved
from calib_monitor.sources.base import Source, Survey
from calib_monitor.sources.batches import batches
from calib_monitor.sources.blocks import read_batch
from calib_monitor.sources.changes import require_match, require_no_loss
from calib_monitor.sources.parts import Selection, Sources
from calib_monitor.sources.rows import Key, Rows
from calib_monitor.totals import Totals

T = TypeVar("T")
#: Seconds before each further look at a source that was changing.
PAUSES = (1, 3, 6)
#: Sends a large period's blocks to where they are to be worked on.
Spread = Callable[[Shelved[Rows]], Blocks[Rows]]

log = logging.getLogger("calibwatch")


@dataclass
class Look:
    #: Called when the source is first needed.
    open: Callable[[], Source]
    monitor: Monitor
    as_of: datetime
    #: Each period's totals when a look first saw them.
    earlier: dict[Period, Totals] = field(default_factory=dict)
    #: The same with the rows of the monitor's other versions, where it has any.
    open_whole: Callable[[], Source] | None = None
    #: Its rows have stopped coming, as is expected of them.
    retired: bool = False
    #: Of the survey that reaches furthest back.
    surveyed: Mapping[Period, Totals] | None = None
    spread: Spread | None = None
    _since: Period | None = None

    @classmethod
    def at(cls, sources: Sources, monitor: Monitor, selection: Selection, as_of: datetime) -> Self:
        own, whole = (
            partial(sources.select, monitor, x)
            for x in (selection, replace(selection, version=None))
        )
        return cls(own, monitor, as_of, open_whole=whole if selection.version else None)

    @cached_property
    def whole(self) -> Source:
        return self.open_whole() if self.open_whole else self.source

    def may_be_loading(self, period: Period) -> bool:
        """Whether few rows there could be half a load. A version's share may fall at any time."""
        if self.retired or not self.open_whole:
            return not self.retired
        totals = self.whole.survey(self.monitor.first_period).totals
        sizes = [sums.rows for known, sums in totals.items() if known <= self.today]
        newest = period == max(known for known in totals if known <= self.today)
        return newest and is_partial(sizes[-1], sizes[-RECENT_PERIODS - 1 : -1])

    @cached_property
    def source(self) -> Source:
        return self.open()

    @property
    def today(self) -> Period:
        return self.monitor.calendar.period_at(self.as_of)

    @property
    def last_closed(self) -> Period:
        return self.monitor.calendar.last_closed(self.as_of)

    def survey(self, since: Period | None) -> Survey:
        survey = self.source.survey(since)
        for period, then in self.earlier.items():
            if since is None or period >= since:
                require_no_loss(period, then, survey.totals.get(period, Totals()))
        self.earlier |= {**survey.totals, **self.earlier}
        self.surveyed, self._since = survey.totals, since
        return survey

    def totals(self, since: Period | None) -> Mapping[Period, Totals]:
        """A survey reads the whole table, so the last one serves where it reaches that far."""
        if self.surveyed is None or (self._since and (since is None or since < self._since)):
            return self.survey(since).totals
        return {p: sums for p, sums in self.surveyed.items() if since is None or p >= since}

    def inspect(self, batch: Sequence[Period]) -> tuple[Blocks[Rows], list[tuple[Checked, Totals]]]:
        """The rows of these periods, and for each period the gate's findings and its totals."""
        totals = self.totals(batch[0])
        read = read_batch(self.source, batch, totals)
        for period, own in zip(batch, read.totals, strict=True):
            require_match(period, totals[period], own)
        found = self.gate(read.blocks, batch, self.monitor)
        return read.blocks, list(zip(found, read.totals, strict=True))

    def gate(self, rows: Blocks[Rows], batch: Sequence[Period], monitor: Monitor) -> list[Checked]:
        if not isinstance(rows, Shelved):
            return [*inspect_periods(next(iter(rows)), batch, monitor)]
        return [inspect_blocks(self.spread(rows) if self.spread else rows, monitor)]

    def inspections(self, periods: Sequence[Period]) -> Iterator[tuple[Period, Checked, Totals]]:
        """Each period in turn, with one batch in memory at a time."""
        for batch in batches(periods, self.totals(periods[0]) if periods else {}):
            for period, found in zip(batch, self.inspect(batch)[1], strict=True):
                yield period, *found

    def counted_again(self, counted: Mapping[Period, Totals]) -> Iterator[tuple[Period, Checked]]:
        """The store holds no rows, so they are read again, and pass the gate again."""
        present = [period for period in self.totals(min(counted)) if period <= max(counted)]
        screen = Screen(self.monitor, self.monitor.quality.max_bad_share)
        for period, inspection, totals in self.inspections(present):
            if period not in counted or inspection.sample is None:
                continue
            # Unchanged, it has passed or was accepted.
            if not counted[period].differences(totals) or not screen.hold(inspection):
                yield period, inspection


def looking(
    monitor: Monitor,
    folder: Path,
    as_of: datetime,
    work: Callable[[Look], T],
    selection: Selection | None = None,
) -> T:
    """Do the work on the selected rows, and afresh if they change meanwhile."""
    earlier: dict[Period, Totals] = {}

    def look(sources: Sources) -> T:
        return work(
            replace(Look.at(sources, monitor, selection or Selection(), as_of), earlier=earlier)
        )

    return steadily(monitor, folder, look)


def steadily(monitor: Monitor, folder: Path, work: Callable[[Sources], T]) -> T:
    """Do the work with the monitor's source, and again with a new one while that is changing."""
    earlier: dict[int, dict[Key, Survey]] = {}
    for pause in (0, *PAUSES):
        sleep(pause)
        try:
            with Sources(folder, earlier) as sources:
                return work(sources)
        except TransientError as error:
            if not (isinstance(error, SourceChangedError) or monitor.source.file):
                raise
            log.info("%s", cause := str(error))
    # Not transient: a new try would forget what the source had, and count it half loaded.
    raise OperationalError(
        f"{cause}. It had not settled after {len(PAUSES) + 1} looks, so those rows were not "
        "counted; run again once its load has finished"
    )
