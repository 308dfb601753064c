"""The early warning with no store: what `validate` shows of it, and its replay for `check`."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from calib_core.errors import InputError
from calib_monitor.backtest.scored_file import Reading
from calib_monitor.config import Columns, EarlyConfig, Model, Monitor, Quality, SourceConfig
from calib_monitor.early import development
from calib_monitor.early.development import Development, YearFit
from calib_monitor.early.evidence import EarlyAlarm, EarlyEvidence
from calib_monitor.early.replay import Replay, events_by_period, last_due
from calib_monitor.evidence.findings import EarlyStep, Vintage
from calib_monitor.periods import Period
from calib_monitor.sources import open_source
from calib_monitor.sources.base import Source, Totals, Triangle
from calib_monitor.text import early as text

#: Up to this share of the events may come after the maturity without a remark.
LATE_SHARE = 0.01


@dataclass(frozen=True)
class EarlyTrial:
    #: None while there is too little to learn from.
    development: Development | None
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


def try_early(
    source: Source,
    monitor: Monitor,
    totals: Mapping[Period, Totals],
    first: Period,
    as_of: datetime,
    *,
    replayed: bool = True,
) -> EarlyTrial:
    """What a first run would find, from the cohort `first` on."""
    through, ages, triangle = last_due(monitor, as_of), monitor.calendar.ages, source.triangle(None)
    cohorts = development.by_age(triangle, monitor)
    closed = development.closed_by(cohorts, through)
    if (found := development.develop(monitor, cohorts, first, through)) is None:
        needed = development.events_needed(cohorts, first, through)
        return EarlyTrial(None, waiting=text.too_few(development.total(closed), needed))
    years = development.yearly_fit(closed, found.envelope)
    cautions = [
        *_of_times(triangle, closed, monitor, through),
        *_of_calendar(closed, monitor, found),
    ]
    if outside := [fit for fit in years if fit.outside]:
        odds = max(fit.odds for fit in outside)
        cautions.append(text.outside([fit.year for fit in outside], odds))
    evidence = EarlyEvidence.of(monitor, found)
    events = events_by_period(triangle, found.first_cohort(monitor), ages)
    batches = list(Replay(source, lambda _: totals, evidence, through, events)) if replayed else []
    wait = batches[-1].wait if batches else None
    return EarlyTrial(
        found,
        years,
        tuple(cautions),
        tuple(step for batch in batches for step in batch.steps.values()),
        evidence.vintages,
        evidence.alarm,
        evidence.approximate,
        wait.message if wait else None,
        bool(wait and wait.held),
    )


def _of_times(
    triangle: Triangle, closed: development.Ages, monitor: Monitor, through: Period
) -> list[str]:
    untimed = late = 0.0
    for (cohort, known), events in triangle.items():
        if known is None or known < cohort:
            untimed += events * (cohort <= through)
        elif cohort in closed and cohort.shifted(len(closed[cohort])) <= known <= through:
            late += events / monitor.null.overlap
    share = late / max(late + development.total(closed), 1)
    cautions = [text.untimed_events(untimed, str(monitor.outcome_time))] if untimed else []
    return cautions + [text.late_events(share)] * (share > LATE_SHARE)


def _of_calendar(closed: development.Ages, monitor: Monitor, found: Development) -> list[str]:
    if (swings := development.calendar_swings(closed)) is None:
        return []
    cautions = [text.calendar_seasons(swings.seasons)] * bool(swings.seasons and not found.seasons)
    if swings.shown and swings.low > 0 and not monitor.null.dependent:
        cautions.append(text.calendar_shock(swings.shock, swings.high))
    return cautions


def replay_file(path: Path, model: Model, reading: Reading, early: EarlyConfig) -> EarlyTrial:
    """The early warning of a monitor that had this file for its source."""
    roles = {"time": reading.time, "outcome_time": reading.outcome_time, **reading.roles}
    monitor = Monitor.model_construct(
        **dict(model),
        source=SourceConfig.model_construct(file=path, **dict(reading.format)),
        columns=Columns.model_validate({"id": reading.ids, **roles}),
        period=reading.period,
        maturity=reading.calendar.maturity,
        timezone=reading.timezone,
        quality=Quality(max_bad_share=reading.max_bad_share),
        early=early,
    )
    try:
        monitor.check_early()
    except ValueError as error:
        raise InputError(f"--outcome-time: {error}") from None
    with open_source(monitor, path.parent) as source:
        first = min(totals := source.survey(None).totals)
        # A file that ends long ago is followed only as far as it goes.
        known = (known for _, known in source.triangle(None) if known)
        end = monitor.calendar.midnight(max(known, default=first).end)
        return try_early(source, monitor, totals, first, min(reading.moment, end))
