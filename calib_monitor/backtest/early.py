"""The early warning with no store: what `validate` shows of it, and its replay for `check`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from calib_monitor.config import Monitor
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.detectors.early import development
from calib_monitor.detectors.early.baseline import Baseline
from calib_monitor.detectors.early.development import Development, YearFit
from calib_monitor.detectors.early.evidence import EarlyAlarm
from calib_monitor.detectors.early.results import (
    EarlyStep,
    Vintage,
    caveats,
    finding_sentence,
    index_sentence,
    standing,
)
from calib_monitor.feeds.settled import early_feed
from calib_monitor.numbers import counted, listing, span
from calib_monitor.periods import Period
from calib_monitor.quality.look import Look
from calib_monitor.sources.base import Source
from calib_monitor.totals import Triangle

#: Up to this share of the events may come after the maturity without a remark.
LATE_SHARE = 0.01


@dataclass(frozen=True)
class EarlyTrial:
    #: None while there is too little to learn from.
    development: Development | Baseline | None
    years: tuple[YearFit, ...] = ()
    #: What could raise a false warning.
    cautions: tuple[str, ...] = ()
    history: tuple[EarlyStep, ...] = ()
    vintages: tuple[Vintage, ...] = ()
    alarm: EarlyAlarm | None = None
    approximate: bool = False
    #: What the next calendar period waits for, and whether somebody would have to look.
    waiting: str | None = None
    held: bool = False

    def lines(self, alpha: float) -> list[str]:
        history, alarm = self.history, self.alarm
        if not (history and self.development):
            return [standing(0, None, 0, alpha, self.waiting)]
        event = f"an early warning in {alarm.period}" if alarm else "no early warning"
        other_cause, rests_on = caveats(self.development, approximate=self.approximate)
        settles = isinstance(self.development, Baseline)
        basis = "claims as they settled" if settles else "events as they became known"
        lines = [
            f"From the {basis} ({span(history[0].period, history[-1].period)}),"
            f" a monitor would have raised {event}. That is a separate test, with its own chance α "
            "of a false warning.",
            *([finding_sentence(alarm.finding), other_cause] if alarm else []),
            str(self.development),
            index_sentence(history, self.development),
            rests_on,
            *self.cautions,
            self.waiting or "",
        ]
        return list(filter(None, lines))


def try_early(look: Look, *, replayed: bool = True) -> EarlyTrial:
    """What a first run would find."""
    feed = early_feed(look.monitor)(look)
    batches = list(islice(feed.batches(), None if replayed else 1))
    if not (feed.early and (evidence := feed.early.evidence)):
        return EarlyTrial(None, waiting=feed.waiting)
    found = evidence.development
    years, cautions = (
        _fit(look, found, feed.through) if isinstance(found, Development) else ((), [])
    )
    return EarlyTrial(
        found,
        years,
        tuple(cautions),
        tuple(feed.early.steps.values()),
        evidence.vintages,
        evidence.alarm,
        evidence.approximate,
        feed.waiting,
        bool(batches[-1].held),
    )


def _fit(look: Look, found: Development, through: Period) -> tuple[tuple[YearFit, ...], list[str]]:
    """How well the closed cohorts keep to the pattern, and what could raise a false warning."""
    monitor, triangle = look.monitor, look.source.triangle(None)
    closed = development.closed_by(development.by_age(triangle, monitor), through)
    years = development.yearly_fit(closed, found.envelope)
    cautions = [
        *_of_times(triangle, closed, monitor, through),
        *_of_calendar(closed, monitor, found),
    ]
    if outside := [fit for fit in years if fit.outside]:
        cautions.append(
            f"The events of the cohorts of {listing([str(fit.year) for fit in outside], 5)} became "
            "known faster or slower than the margin allows, so such a year could raise a false "
            f"warning. A margin of {max(fit.odds for fit in outside) - 1:.2g} or more covers them."
        )
    return years, cautions


def replay_file(source: Source, monitor: FileMonitor) -> EarlyTrial:
    """A file that ends long ago is followed only as far as it goes."""
    known = (known for _, known in source.triangle(None) if known)
    end = monitor.calendar.midnight(max(known, default=min(source.survey(None).totals)).end)
    return try_early(Look(lambda: source, monitor, min(monitor.moment, end)))


def _of_times(
    triangle: Triangle, closed: development.Ages, monitor: Monitor, through: Period
) -> Iterator[str]:
    untimed = late = 0.0
    for (cohort, known), events in triangle.items():
        if known is None or known < cohort:
            untimed += events * (cohort <= through)
        elif cohort in closed and cohort.shifted(len(closed[cohort])) <= known <= through:
            late += events / monitor.null.overlap
    if untimed:
        some = counted(round(untimed), "event")
        yield f"{some} have no {monitor.outcome_time}, or one before their row's period."
    if (share := late / max(late + development.total(closed), 1)) > LATE_SHARE:
        yield (
            f"{100 * share:.2g}% of the closed periods' events became known after the maturity, so "
            "the early warning would miss them and find the predictions too high. "
            "Lengthen the maturity."
        )


def _of_calendar(closed: development.Ages, monitor: Monitor, found: Development) -> Iterator[str]:
    swings = development.calendar_swings(closed)
    if swings and swings.seasons and not found.seasons:
        yield (
            "More events become known at some times of year than at others, which would raise "
            f"false warnings. Add to early: `seasons: {list(swings.seasons)}`"
        )
    if swings and swings.shown and swings.low > 0 and not monitor.null.dependent:
        yield (
            f"Calendar periods swing by about {100 * swings.shock:.2g}% more than chance explains, "
            f"which would raise false warnings. Allow for it with `shock: {swings.high:.2g}`."
        )
