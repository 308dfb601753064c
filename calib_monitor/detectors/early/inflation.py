"""The early evidence for amounts and loss rates, from claims as they settle."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.sequential.settlements import Settled, SettlementWarning
from calib_monitor.config import Monitor
from calib_monitor.detectors.early.baseline import FEWEST_CLAIMS, REFERENCE_CLAIMS, Baseline
from calib_monitor.detectors.early.claims import Claims
from calib_monitor.detectors.early.evidence import EarlyAlarm
from calib_monitor.detectors.early.results import EarlyFinding, EarlyStep, Vintage
from calib_monitor.numbers import finite
from calib_monitor.periods import PERIODS_A_YEAR, Period


@dataclass
class SettlementEvidence:
    monitor: Monitor
    development: Baseline
    warning: SettlementWarning
    #: The claims of the upcoming calendar period.
    pending: Settled | None = None
    #: Set by the period that crosses the threshold.
    alarm: EarlyAlarm | None = None
    vintages: tuple[Vintage, ...] = ()
    approximate: bool = True

    @classmethod
    def after(cls, claims: Claims, first: Period) -> Self:
        """With the claims that settled before this calendar period as its reference."""
        monitor, lines = claims.monitor, claims.tested & claims.between(None, first.shifted(-1))
        assert monitor.early is not None
        clock = monitor.early.clock or claims.likely_clock
        earlier = claims.settled(clock).take(lines)
        warning = SettlementWarning.under(monitor.process_settings(monitor.period), earlier)
        oldest = monitor.calendar.period_of(claims.frame["settled_on"][lines].min().date())
        level = float(earlier.outcome.sum() / earlier.prediction.sum())
        baseline = Baseline(
            first.start.isoformat(),
            clock,
            [oldest.label, first.shifted(-1).label],
            len(earlier),
            warning.whole_level if clock == "operational" else level,
            warning.tolerance,
        )
        return cls(monitor, baseline, warning)

    @property
    def upcoming(self) -> Period:
        """The first calendar period that has not been counted."""
        return self.development.first_period(self.monitor).shifted(self.warning.periods)

    def settle(self, *, skip: bool = False) -> EarlyStep:
        """Count the upcoming calendar period, or place no bet on it."""
        label, warning, alarmed = self.upcoming.label, self.warning, self.warning.alarmed
        assert self.pending is not None
        totals = warning.update(self.pending.take(np.full(len(self.pending), not skip)), label)
        step = EarlyStep(label, *totals, finite(warning.log_e))
        if warning.alarmed and not alarmed:
            self.alarm = EarlyAlarm(step, label, self._finding())
        return step

    def _finding(self) -> EarlyFinding | None:
        if (found := self.warning.diagnosis()) is None:
            return None
        change = found.actual / found.expected - 1
        sentence = (
            f"Estimate: the claims settled since {found.start} have cost {abs(change):.0%} "
            f"{'more' if change > 0 else 'less'} than like claims of the reference, for the same "
            "predictions."
        )
        totals = (found.actual, found.expected, found.low, found.high)
        return EarlyFinding(found.direction, found.start, *totals, sentence, "settled")


def reference_end(claims: Claims, start: Period | None, due: Period) -> Period | None:
    """The first calendar period to test. None while too few claims had settled by `due`'s end."""
    tested = claims.tested

    def before(period: Period) -> int:
        return int(np.count_nonzero(tested & claims.between(None, period.shifted(-1))))

    if start and start.shifted(-1) > due:
        return None
    if start and before(start) >= FEWEST_CLAIMS:
        return start
    if not (days := claims.frame["settled_on"][tested].dropna()).size:
        return None
    end = claims.monitor.calendar.period_of(days.min().date())
    while (end := end.shifted(PERIODS_A_YEAR[end.kind])).shifted(-1) <= due:
        if before(end) >= REFERENCE_CLAIMS:
            return end
    return None
