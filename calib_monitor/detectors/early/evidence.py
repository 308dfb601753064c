"""The early evidence, from cohorts that are read once each and settled by calendar period."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Self

import numpy as np

from calib_core.sequential.cohorts import CohortSums, Slice
from calib_core.sequential.early import CohortWarning
from calib_monitor.config import Monitor
from calib_monitor.detectors.early.cohorts import OpenCohort
from calib_monitor.detectors.early.development import Development
from calib_monitor.detectors.early.results import EarlyFinding, EarlyStep, Vintage
from calib_monitor.detectors.seasons import season_factor
from calib_monitor.findings import finding_of
from calib_monitor.numbers import finite
from calib_monitor.periods import Period


@dataclass
class Pending:
    """What the cohorts that have been read bring to one calendar period, by age."""

    slices: dict[int, Slice] = field(default_factory=dict)
    vintages: dict[int, Vintage] = field(default_factory=dict)
    actual: float = 0.0
    expected: float = 0.0
    #: The days on which its events became known.
    days: set[date] = field(default_factory=set)


@dataclass(frozen=True)
class EarlyAlarm:
    step: EarlyStep
    #: When a monitor could have raised it, which is not before its pattern was learned.
    period: str
    finding: EarlyFinding | None


@dataclass
class EarlyEvidence:
    monitor: Monitor
    development: Development
    warning: CohortWarning
    pending: dict[Period, Pending] = field(default_factory=lambda: defaultdict(Pending))
    #: Of the last calendar period that was settled, oldest first.
    vintages: tuple[Vintage, ...] = ()
    #: Set by the period that crosses the threshold.
    alarm: EarlyAlarm | None = None

    @classmethod
    def of(cls, monitor: Monitor, development: Development, state: str | None = None) -> Self:
        if state:
            return cls(monitor, development, CohortWarning.from_json(state))
        settings = monitor.process_settings(monitor.period)
        return cls(monitor, development, CohortWarning.under(settings, development.envelope))

    @property
    def upcoming(self) -> Period:
        """The first calendar period that has not been settled."""
        return self.development.first_cohort(self.monitor).shifted(self.warning.periods)

    @property
    def approximate(self) -> bool:
        return self.warning.approximate or self.development.learned_in is not None

    @property
    def oldest_open(self) -> Period:
        """In the upcoming calendar period."""
        oldest = self.upcoming.shifted(1 - self.monitor.calendar.ages)
        return max(oldest, self.development.first_cohort(self.monitor))

    def summed(self, cohort: OpenCohort) -> CohortSums:
        """A cohort that was read whole, for the ages that it still has before it."""
        age = max(self.upcoming.number - cohort.period.number, 0)
        with np.errstate(all="ignore"):
            return self.warning.summed(cohort.sample, range(age, self.monitor.calendar.ages))

    def add(self, cohort: OpenCohort, sums: CohortSums, through: Period) -> None:
        """Cut the cohort into its ages in the calendar periods that are still to be settled."""
        prepared = self.warning.cohort(sums, cohort.eventful)
        envelope = self.development.envelope
        shares = np.array([envelope.pattern, envelope.low, envelope.high]) * sums.expected
        last = min(through, cohort.period.shifted(len(envelope) - 1))
        for period in max(self.upcoming, cohort.period).through(last):
            age, pending = period.number - cohort.period.number, self.pending[period]
            events, before = cohort.events(cohort.age == age), cohort.events(cohort.age < age)
            season = season_factor(self.development.seasons, period)
            with np.errstate(all="ignore"):
                part = pending.slices[age] = prepared.at(age, events, before, season)
            so_far = float(events.sum() + before.sum())
            pending.vintages[age] = Vintage(
                cohort.period.label, age, so_far, *shares[:, age].tolist()
            )
            pending.actual += float(part.events.sum())
            pending.expected += float(part.at_risk[2].sum() * envelope.increments[age])
            pending.days.update(np.unique(cohort.known_on[cohort.age == age]).tolist())

    def settle(self, *, skip: bool = False) -> EarlyStep:
        """Count the upcoming calendar period, or place no bet on it."""
        period, warning, alarmed = self.upcoming, self.warning, self.warning.alarmed
        pending = self.pending.pop(period, Pending())
        ages = warning.settle({} if skip else pending.slices, period.label)
        shares, parts = self.development.envelope.increments, pending.slices
        step = EarlyStep(
            period.label,
            float(sum(parts[age].events.sum() for age in ages)),
            float(sum(parts[age].at_risk[2].sum() * shares[age] for age in ages)),
            finite(warning.log_e),
        )
        self.vintages = tuple(pending.vintages[age] for age in sorted(pending.vintages)[::-1])
        if warning.alarmed and not alarmed:
            found = finding_of(warning.diagnosis())
            finding = EarlyFinding(**asdict(found), scope=str(warning.scope)) if found else None
            raised_in = max(period.label, self.development.learned_in or "")
            self.alarm = EarlyAlarm(step, raised_in, finding)
        return step
