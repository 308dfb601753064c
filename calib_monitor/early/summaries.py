"""What is kept of an open cohort, so that later runs read only its rows that have events."""

from dataclasses import dataclass
from typing import Self

from calib_core.sequential.cohorts import CohortSums
from calib_core.sequential.state import dump, load
from calib_monitor.early.cohorts import OpenCohort
from calib_monitor.sources.base import BadRow, Totals, row_name
from calib_monitor.sources.cells import as_text
from calib_monitor.text import early as text

#: Overlapping windows show only beside the rows without events. So a cohort is read whole until
#: it has so many events that they would have shown.
TELLING_EVENTS = 100
MOST_SET_ASIDE = 1000


@dataclass(frozen=True, eq=False)
class Summary:
    """A cohort as it was when all of its rows last passed the quality gate."""

    totals: Totals
    set_aside: tuple[BadRow, ...]
    sums: CohortSums

    def describes(self, totals: Totals) -> bool:
        return set(self.totals.differences(totals)) <= {"outcome"}

    def fits(self, eventful: OpenCohort) -> bool:
        """Whether the rows that have events now are kept or set aside just as they were then."""
        inspection, expected = eventful.inspection, set()
        if self.set_aside:
            ids = inspection.ids[inspection.positions == eventful.position]
            names = {row_name(map(as_text, key)) for key in ids.itertuples(index=False)}
            expected = {
                row
                for row in self.set_aside
                if row.id in names or row.reason.endswith(text.LEFT_OUT)
            }
        return (
            set(inspection.set_aside) == expected
            and not inspection.impossible_ids
            and self.sums.could_hold(eventful.sample)
        )

    def to_json(self) -> str:
        return dump("Summary", self)

    @classmethod
    def from_json(cls, saved: str) -> Self:
        return load("Summary", saved, cls)


def can_be_summed_up(cohort: OpenCohort, *, may_overlap: bool) -> bool:
    inspection = cohort.inspection
    return (
        inspection.unique
        and len(inspection.set_aside) <= MOST_SET_ASIDE
        and (not may_overlap or cohort.count.sum() >= TELLING_EVENTS)
    )
