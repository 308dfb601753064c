"""Reading open cohorts, whole or by their events alone, as the source's counts showed them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby

import pandas as pd

from calib_core.blocks import Blocks, InMemory
from calib_monitor.detectors.early.cohorts import OpenCohort, open_cohorts
from calib_monitor.detectors.early.summaries import Summary
from calib_monitor.periods import Period
from calib_monitor.quality.look import Look
from calib_monitor.sources.base import joint_triangle
from calib_monitor.sources.batches import batches, event_batches
from calib_monitor.sources.blocks import read_batch
from calib_monitor.sources.changes import require_all_events, require_match
from calib_monitor.sources.file_rows import divide
from calib_monitor.sources.rows import Rows
from calib_monitor.totals import Totals, Triangle

#: Cohorts that are read together. One that comes with a summary has only its rows with events.
_Read = Iterator[tuple[OpenCohort, Totals, Summary | None]]


class CohortReader:
    """Events after `through` keep arriving, and count for nothing yet, so they may differ."""

    def __init__(
        self, look: Look, since: Period, through: Period, summaries: Mapping[Period, Summary]
    ) -> None:
        self.look, self.through, self.summaries = look, through, summaries
        self.triangle = look.source.triangle(since)
        require_all_events(look.source, look.surveyed or {}, self.triangle, since)

    def batches(self, cohorts: list[Period]) -> Iterator[_Read]:
        totals = self.look.totals(cohorts[0]) if cohorts else {}

        def is_summed_up(period: Period) -> bool:
            return period in self.summaries and self.summaries[period].describes(totals[period])

        for summed_up, group in groupby(cohorts, is_summed_up):
            run = list(group)
            if summed_up:
                sizes = {p: Totals(int(min(totals[p].rows, abs(totals[p].outcome)))) for p in run}
                yield from map(self._eventful, event_batches(run, sizes))
            else:
                yield from map(self._whole, batches(run, totals))

    def _whole(self, batch: list[Period]) -> _Read:
        surveyed = self.look.totals(batch[0])
        read = read_batch(self.look.source, batch, surveyed, "events")
        for period, own in zip(batch, read.totals, strict=True):
            require_match(period, replace(surveyed[period], outcome=own.outcome), own)
        for cohort in self._cohorts(read.blocks, batch):
            yield cohort, read.totals[cohort.position], None

    def _eventful(self, batch: list[Period]) -> _Read:
        """Whatever a summary does not explain is judged on all of the cohort's rows."""
        for cohort in self._cohorts(InMemory(self.look.source.read_eventful(batch)), batch):
            summary = self.summaries[cohort.period]
            if summary.fits(cohort) and not cohort.loses_events:
                yield cohort, summary.totals, summary
            else:
                yield from self._whole([cohort.period])

    def _triangle(self, batch: list[Period], rows: Rows) -> Triangle:
        events = rows.events
        assert events is not None
        periods, known = divide(events.known_on, self.look.monitor.calendar)
        cells = pd.Series(events.count).groupby([rows.period[events.row], known]).sum()
        return {
            (batch[cohort], periods[at] if at >= 0 else None): count
            for (cohort, at), count in zip(cells.index, cells.tolist(), strict=True)
        }

    def _cohorts(self, rows: Blocks[Rows], batch: list[Period]) -> Iterator[OpenCohort]:
        read, wanted = joint_triangle(rows.map(partial(self._triangle, batch))), set(batch)
        for cell in read.keys() | {cell for cell in self.triangle if cell[0] in wanted}:
            if (cell[1] or self.through) <= self.through:
                then, present = (Totals(1, outcome=x.get(cell, 0.0)) for x in (self.triangle, read))
                require_match(cell[0], then, present)
        return open_cohorts(self.look, rows, batch, self.through)
