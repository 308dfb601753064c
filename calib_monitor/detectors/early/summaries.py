"""What is kept of an open cohort, so that later runs read only its rows that have events."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection, delete

from calib_core.large import whole
from calib_core.sequential.cohorts import CohortSums
from calib_core.sequential.state import dump, load
from calib_monitor.config import Monitor
from calib_monitor.detectors.early.cohorts import OpenCohort
from calib_monitor.detectors.early.development import Development
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Inspection
from calib_monitor.sources.base import row_name
from calib_monitor.sources.cells import as_text
from calib_monitor.store.epochs import Epoch, insert_rows, of_epoch
from calib_monitor.store.schema import open_cohorts
from calib_monitor.totals import BadRow, Totals

#: Overlapping windows show only beside the rows without events. So a cohort is read whole until
#: it has so many events that they would have shown.
TELLING_EVENTS = 100
MOST_SET_ASIDE = 1000


@dataclass(frozen=True, eq=False)
class Summary:
    """A cohort as it was when all of its rows last passed the quality gate."""

    totals: Totals
    set_aside: tuple[BadRow, ...]
    bad_events: tuple[BadRow, ...]
    sums: CohortSums

    def describes(self, totals: Totals) -> bool:
        return set(self.totals.differences(totals)) <= {"outcome"}

    def fits(self, eventful: OpenCohort) -> bool:
        """Whether the rows that have events now are kept or set aside just as they were then."""
        inspection, expected = eventful.inspection, set()
        assert isinstance(inspection, Inspection)
        if self.set_aside:
            ids = inspection.ids[inspection.positions == eventful.position]
            names = {row_name(map(as_text, key)) for key in ids.itertuples(index=False)}
            expected = {*self.bad_events, *(row for row in self.set_aside if row.id in names)}
        return (
            set(inspection.set_aside) == expected
            and not inspection.impossible_ids
            and self.sums.could_hold(whole(eventful.sample))
        )


def can_be_summed_up(cohort: OpenCohort, *, may_overlap: bool) -> bool:
    inspection = cohort.inspection
    return (
        inspection.unique
        and not (inspection.netted or inspection.in_default)
        and inspection.bad <= MOST_SET_ASIDE
        and (not may_overlap or cohort.count.sum() >= TELLING_EVENTS)
    )


def load_summaries(connection: Connection, epoch: Epoch, made_under: str) -> dict[Period, Summary]:
    rows = connection.execute(of_epoch(open_cohorts, epoch).filter_by(basis=made_under))
    return {epoch.period(row.start): load("Summary", row.summary, Summary) for row in rows}


def keep_summaries(
    connection: Connection,
    epoch: Epoch,
    made_under: str,
    new: Mapping[Period, Summary],
    oldest: Period,
) -> None:
    """Those from before the `oldest` open cohort go."""
    start = open_cohorts.c.start
    outdated = (start < oldest.start) | start.in_([period.start for period in new])
    connection.execute(delete(open_cohorts).filter_by(epoch_id=epoch.id).where(outdated))
    rows = [
        {"start": p.start, "basis": made_under, "summary": dump("Summary", x)}
        for p, x in new.items()
    ]
    insert_rows(connection, open_cohorts, epoch, rows)


def summary_basis(monitor: Monitor, development: Development) -> str:
    """A digest of all that a summary depends on, other than the rows."""
    return hashlib.sha256(f"{monitor.model_dump_json()} {development!r}".encode()).hexdigest()
