"""One look at a source. Its rows count only if they are those that its survey showed."""

import gc
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from time import sleep
from typing import TypeVar

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.errors import OperationalError, SourceChangedError, TransientError
from calib_monitor.numbers import format_total
from calib_monitor.periods import Period
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.quality.inspection import Inspection
from calib_monitor.quality.screen import Screen
from calib_monitor.sources import open_source
from calib_monitor.sources.base import Rows, Source, Survey, Totals

T = TypeVar("T")
#: Small periods share a query, a validation and a transaction, up to this many rows.
BATCH_ROWS = 250_000
#: Seconds before each further look at a source that was changing.
PAUSES = (1, 3, 6)
#: A period that has lost more than this share since an earlier look is taken to be reloading.
LOST_SHARE = 0.01

log = logging.getLogger("calibwatch")


@dataclass
class Look:
    #: Called when the source is first needed.
    open: Callable[[], Source]
    monitor: Monitor
    as_of: datetime
    #: Each period's totals when a look first saw them.
    earlier: dict[Period, Totals] = field(default_factory=dict)
    #: Of the survey that reaches furthest back.
    surveyed: Mapping[Period, Totals] | None = None
    _since: Period | None = None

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
            present = survey.totals.get(period, Totals())
            if (since is None or period >= since) and _has_shrunk(then, present):
                require_match(period, then, present)
        self.earlier |= {**survey.totals, **self.earlier}
        self.surveyed, self._since = survey.totals, since
        return survey

    def totals(self, since: Period | None) -> Mapping[Period, Totals]:
        """A survey reads the whole table, so the last one serves where it reaches that far."""
        if self.surveyed is None or (self._since and (since is None or since < self._since)):
            return self.survey(since).totals
        return {p: sums for p, sums in self.surveyed.items() if since is None or p >= since}

    def inspect(self, batch: Sequence[Period]) -> tuple[Rows, list[tuple[Inspection, Totals]]]:
        """The rows of these periods, and for each period the gate's findings and its totals."""
        totals = self.totals(batch[0])
        if totals[batch[0]].rows > BATCH_ROWS:
            gc.collect()  # Great Expectations leaves parts of the last period in reference cycles.
        rows = self.source.read(batch)
        read = rows.totals(len(batch))
        for period, own in zip(batch, read, strict=True):
            require_match(period, totals[period], own)
        return rows, list(zip(inspect_periods(rows, batch, self.monitor), read, strict=True))

    def inspections(self, periods: Sequence[Period]) -> Iterator[tuple[Period, Inspection, Totals]]:
        """Each period in turn, with one batch in memory at a time."""
        for batch in batches(periods, self.totals(periods[0]) if periods else {}):
            for period, found in zip(batch, self.inspect(batch)[1], strict=True):
                yield period, *found

    def counted_again(
        self, counted: Mapping[Period, Totals]
    ) -> Iterator[tuple[Period, Inspection]]:
        """The store holds no rows, so they are read again, and pass the gate again."""
        present = [period for period in self.totals(min(counted)) if period <= max(counted)]
        screen = Screen(self.monitor, self.monitor.quality.max_bad_share)
        for period, inspection, totals in self.inspections(present):
            if period not in counted or inspection.sample is None:
                continue
            # Unchanged, it has passed or was accepted.
            if not counted[period].differences(totals) or not screen.hold(inspection):
                yield period, inspection


def looking(monitor: Monitor, folder: Path, as_of: datetime, work: Callable[[Look], T]) -> T:
    """Do the work on the monitor's source, and afresh if that changes meanwhile."""
    earlier: dict[Period, Totals] = {}
    for pause in (0, *PAUSES):
        sleep(pause)
        try:
            with ExitStack() as stack:
                opening = partial(stack.enter_context, open_source(monitor, folder))
                return work(Look(opening, monitor, as_of, earlier))
        except TransientError as error:
            if not (isinstance(error, SourceChangedError) or monitor.source.file):
                raise
            log.info("%s", cause := str(error))
    # Not transient: a new try would forget what the source had, and count it half loaded.
    raise OperationalError(
        f"{cause}. It had not settled after {len(PAUSES) + 1} looks, so those rows were not "
        "counted; run again once its load has finished"
    )


def require_match(period: Period, before: Totals, after: Totals) -> None:
    if changes := differences(before, after):
        raise SourceChangedError(f"the source changed while {period} was read ({changes})")


def differences(before: Totals, after: Totals) -> str:
    words = {"rows": "rows", "outcome": "outcomes", "prediction": "predictions", "volume": "volume"}
    parts = []
    for key in before.differences(after):
        old, new = (format_total(getattr(totals, key)) for totals in (before, after))
        parts.append(f"{words[key]} {old} → {new}" if old != new else f"{words[key]} slightly")
    return ", ".join(parts)


def _has_shrunk(then: Totals, present: Totals) -> bool:
    pairs = (then.rows, present.rows), (abs(then.outcome), abs(present.outcome))
    return any(after < (1 - LOST_SHARE) * before for before, after in pairs)


def batches(periods: Sequence[Period], totals: Mapping[Period, Totals]) -> Iterator[list[Period]]:
    batch: list[Period] = []
    rows = 0
    for period in periods:
        if batch and rows + totals[period].rows > BATCH_ROWS:
            yield batch
            batch, rows = [], 0
        if totals[period].rows > limits.PERIOD_ROWS:
            raise InputError(
                f"{period} has {totals[period].rows:,} rows, above the limit of "
                f"{limits.PERIOD_ROWS:,}; choose a shorter period"
            )
        batch.append(period)
        rows += totals[period].rows
    if batch:
        yield batch
