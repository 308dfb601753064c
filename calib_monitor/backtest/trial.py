"""A dry run of one monitor: its source through the gate, with nothing stored."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import exc

from calib_core.errors import InputError
from calib_monitor.alerts.channels import channels_for
from calib_monitor.backtest.early import EarlyTrial, try_early
from calib_monitor.backtest.history import History, Suggestions
from calib_monitor.config import Config, Monitor
from calib_monitor.errors import OperationalError
from calib_monitor.evidence.batches import inspections
from calib_monitor.evidence.screen import Screen, limit_levels
from calib_monitor.evidence.seasons import season_factor
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.planning.plan import is_too_slow
from calib_monitor.planning.volumes import of_monitor
from calib_monitor.quality import Hold, Inspection, outcome_labels
from calib_monitor.quality.expectations import load_expectations
from calib_monitor.secrets import describe
from calib_monitor.sources import Source, open_source
from calib_monitor.sources.base import BadRow, Totals
from calib_monitor.store import store_url
from calib_monitor.store.connection import server_engine
from calib_monitor.text.assumptions import CAUSES

EXAMPLES = 10
#: Beyond the fewest that are needed, this many years before the start are read.
HISTORY_YEARS = 3


@dataclass(frozen=True)
class TriedPeriod:
    period: str
    #: As read, bad rows included.
    rows: int
    actual: float
    expected: float
    set_aside: int
    without_claims: int
    without_exposure: int
    #: The first of the rows set aside.
    examples: tuple[BadRow, ...]
    hints: tuple[str, ...]
    hold: Hold | None


@dataclass(frozen=True)
class Trial:
    monitor: str
    channels: tuple[str, ...]
    #: The closed periods that were tried, oldest first.
    periods: tuple[TriedPeriod, ...]
    #: The periods that have rows but have not closed, and when the first of them will.
    open_periods: tuple[str, ...]
    next_close: datetime | None
    #: Rows without a valid time, the first of them, and whether they would hold the monitor.
    undated: int
    undated_examples: tuple[BadRow, ...]
    undated_hold: bool
    suggestions: Suggestions
    #: Likely mix-ups in rows that are otherwise sound.
    hints: tuple[str, ...]
    #: What was assumed or left out in reading.
    notes: tuple[str, ...]
    early: EarlyTrial | None = None
    #: It would likely miss a large drift for two years.
    too_slow: bool = False

    @property
    def held(self) -> bool:
        early = bool(self.early and self.early.held)
        return early or self.undated_hold or any(period.hold for period in self.periods)


def try_store(config: Config) -> None:
    """Check the store's URL, and that its server lets us in. Opening it would migrate it."""
    url = store_url(config)
    if url.get_backend_name() != "sqlite":
        engine = server_engine(url)
        try:
            engine.connect().close()
        except exc.SQLAlchemyError as error:
            raise OperationalError(f"store: {describe(error)}") from None
        finally:
            engine.dispose()


def try_monitor(config: Config, name: str, as_of: datetime, last: int | None = None) -> Trial:
    """What a first run would find in the closed periods, or in the `last` few of them."""
    monitor, channels = config.monitor(name), channels_for(config, name)
    calendar = monitor.calendar
    with open_source(monitor, config.folder) as source:
        if monitor.quality.expectations:
            load_expectations(monitor.quality.expectations)
        survey = source.survey(monitor.first_period)
        tried = try_periods(source, monitor, survey.totals, as_of, last)
        early, start = None, monitor.first_period or min(survey.totals, default=None)
        if monitor.early and start:
            early = try_early(source, monitor, survey.totals, start, as_of, replayed=last is None)
        too_slow = False
        with suppress(InputError):  # Without rows or a dispersion, there is nothing to simulate.
            too_slow = is_too_slow(of_monitor(source, monitor, survey.totals, as_of))
    last_closed = calendar.last_closed(as_of)
    waiting = [period for period in survey.totals if period > last_closed]
    rows = survey.undated + sum(totals.rows for totals in survey.totals.values())
    return Trial(
        monitor=name,
        channels=tuple(channel.name for channel in channels),
        periods=tried.periods,
        open_periods=tuple(period.label for period in waiting),
        next_close=calendar.closes_at(waiting[0]).astimezone(calendar.zone) if waiting else None,
        undated=survey.undated,
        undated_examples=survey.undated_rows[:EXAMPLES],
        undated_hold=survey.undated > monitor.quality.max_bad_share * rows,
        suggestions=tried.suggestions,
        hints=tried.hints,
        notes=(*survey.notes, *outcome_labels.remarks(monitor.event, survey.outcome_labels)),
        early=early,
        too_slow=too_slow,
    )


@dataclass(frozen=True)
class TriedPeriods:
    periods: tuple[TriedPeriod, ...]
    suggestions: Suggestions
    hints: tuple[str, ...]


def try_periods(
    source: Source,
    monitor: Monitor,
    totals: Mapping[Period, Totals],
    as_of: datetime,
    last: int | None,
) -> TriedPeriods:
    """The closed periods through the gate, and the settings that their history calls for."""
    calendar, first = monitor.calendar, monitor.first_period
    last_closed, today = calendar.last_closed(as_of), calendar.period_at(as_of)
    closed = [period for period in totals if period <= last_closed]
    chosen = closed[-last:] if last else closed
    sizes = [totals[period].rows for period in closed[: len(closed) - len(chosen)]]
    screen, history = Screen.of_source(monitor, totals, sizes, today), History(monitor)
    periods = tuple(_tried(inspections(source, monitor, chosen, totals), screen, history))
    suggestions = Suggestions()
    # Estimates from rows that break an assumption would mislead.
    if not any(period.hold and period.hold.cause in CAUSES for period in periods):
        earlier = first and _before_start(source, monitor, min(first, last_closed.shifted(1)), last)
        suggestions = (earlier or history).suggestions(tested=not earlier)
    return TriedPeriods(
        periods, suggestions, history.hints(has_volume=bool(monitor.columns.exposure))
    )


def _before_start(
    source: Source, monitor: Monitor, end: Period, last: int | None
) -> History | None:
    """The periods before `end`, which are never tested, if they are enough to estimate from."""
    year = PERIODS_A_YEAR[monitor.period]
    enough = max(2 * year, 8, 3 * monitor.null.overlap)
    totals = source.survey(end.shifted(-min(HISTORY_YEARS * year + enough, last or 10**6))).totals
    periods, history = [period for period in totals if period < end], History(monitor)
    if len(periods) < enough:
        return None
    screen = Screen(monitor, monitor.quality.max_bad_share)
    for period, inspection in inspections(source, monitor, periods, totals):
        if inspection.sample and not screen.hold(inspection):
            history.add(period, inspection.sample)
    return history if len(history) >= enough else None


def _tried(
    inspections: Iterable[tuple[Period, Inspection]], screen: Screen, history: History
) -> Iterator[TriedPeriod]:
    levels: dict[str, set[str]] = {}
    causes = set()
    for period, inspection in inspections:
        limit_levels(levels, inspection.labels, "segments")
        sample, hold = inspection.sample, screen.hold(inspection, period)
        if sample and not hold:
            history.add(period, sample)
        # One setting cures every period, so its first is enough to name.
        if (failed := screen.failed_assumption(inspection, period)) and failed.cause not in causes:
            hold = hold or failed
            causes.add(hold.cause)
        yield TriedPeriod(
            period=period.label,
            rows=inspection.rows,
            actual=sample.actual if sample else 0.0,
            expected=sample.expected * season_factor(screen.model.seasons, period)
            if sample
            else 0.0,
            set_aside=len(inspection.set_aside),
            without_claims=inspection.without_claims,
            without_exposure=inspection.without_exposure,
            examples=inspection.set_aside[:EXAMPLES],
            hints=inspection.hints,
            hold=hold,
        )
        screen.admit(inspection)
