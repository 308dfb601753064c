"""The early warning's calendar periods for amounts, each with the claims that settled in it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np

from calib_core.arrays import Bools
from calib_core.errors import NotDefinedError
from calib_monitor.config import Monitor
from calib_monitor.detectors.early.baseline import FEWEST_CLAIMS, REFERENCE_CLAIMS
from calib_monitor.detectors.early.claims import Claims
from calib_monitor.detectors.early.detector import CalendarTurn, Early
from calib_monitor.detectors.early.inflation import SettlementEvidence, reference_end
from calib_monitor.feeds.base import Batch
from calib_monitor.feeds.calendar import CalendarPeriods
from calib_monitor.feeds.early import EarlyFeed
from calib_monitor.periods import Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.decisions import Held, Seen
from calib_monitor.quality.holds import is_partial
from calib_monitor.quality.recording import payments_hold
from calib_monitor.quality.screen import RECENT_PERIODS
from calib_monitor.totals import Totals


def early_feed(monitor: Monitor) -> type[EarlyFeed]:
    return SettledPeriods if monitor.settles else CalendarPeriods


class SettledPeriods(EarlyFeed):
    @property
    def since(self) -> Period | None:
        """After a reset, the earlier cohorts are another model's and give no reference."""
        return None if self.first == self.monitor.first_period else self.first

    @cached_property
    def claims(self) -> Claims:
        return Claims.read(self.look, self.since, self.through)

    def _develop(self, early: Early) -> bool:
        self.waiting = (
            f"It waits for its reference: {FEWEST_CLAIMS} claims that settled before `start`, or "
            f"else the first whole years in which {REFERENCE_CLAIMS:,} did."
        )
        if min(self.look.totals(self.since), default=self.through.shifted(1)) > self.through:
            return False
        if first := reference_end(self.claims, None if self.since else self.first, self.through):
            try:
                early.evidence = SettlementEvidence.after(self.claims, first)
            except NotDefinedError as error:
                self.waiting = f"It waits for another `start`: {error}."
        return early.evidence is not None

    def _known(self) -> Iterator[tuple[Period, float]]:
        cells = self.look.source.triangle(self.since).items()
        return iter(sorted((known, cost) for (_, known), cost in cells if known))

    def _replay(self) -> Iterator[Batch]:
        assert self.early is not None
        evidence = self.early.evidence
        assert isinstance(evidence, SettlementEvidence)
        claims, batch, self.waiting = self.claims, Batch(passed=date.max), None
        settled, tested = claims.settled(evidence.development.clock), claims.tested
        for period in evidence.upcoming.through(self.through):
            lines = claims.between(period, period)
            if waiting := self._unloaded(period, int(lines.sum())):
                self._wait(Held(period, waiting, Seen(Totals())), batch, passes=True)
                break
            # The reference must be as sound as what is compared with it.
            judged = lines if evidence.warning.periods else claims.between(None, period)
            held, skip = self.judge(period, self._holds(judged), Seen(claims.totals(judged)))
            if held:
                message = f"It waits for the claims settled by {period}. {held.hold.message}"
                self._wait(
                    replace(held, hold=replace(held.hold, message=message)), batch, passes=False
                )
                break
            evidence.pending = settled.take(lines & tested)
            self.count(CalendarTurn(period, self.events[period], skip))
            batch.counted.append(period)
        yield batch

    def _holds(self, lines: Bools) -> Iterator[Hold]:
        if self._repeated_claim:
            yield payments_hold(self._repeated_claim)
        yield from self.claims.holds(lines)

    @cached_property
    def _repeated_claim(self) -> str | None:
        return self.look.source.survey(self.through).repeated_claim

    def _unloaded(self, period: Period, settled: int) -> Hold | None:
        """Claims of a later period show that a load ran."""
        if self.claims.between(period.shifted(1), self.through).any():
            return None
        earlier = period.shifted(-RECENT_PERIODS).through(period.shifted(-1))
        recent = [int(np.sum(self.claims.between(each, each))) for each in earlier]
        if settled and not is_partial(settled, [count for count in recent if count]):
            return None
        return Hold(
            Cause.NOT_LOADED,
            f"It waits for the claims settled in {period}, which may not all be loaded: there are "
            f"{settled:,}. The period counts once it has filled up, or a later one has claims.",
        )
