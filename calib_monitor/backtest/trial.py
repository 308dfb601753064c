"""A dry run of one monitor: its source through the gate, with nothing stored."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import exc

from calib_core.errors import InputError
from calib_monitor.alerts.channels import channels_for
from calib_monitor.backtest.early import EarlyTrial, try_early
from calib_monitor.backtest.history import History, Suggestions
from calib_monitor.config import Config
from calib_monitor.detectors.seasons import season_factor
from calib_monitor.errors import OperationalError
from calib_monitor.feeds.closed import ClosedPeriods
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.planning.plan import is_too_slow
from calib_monitor.planning.volumes import of_monitor
from calib_monitor.quality import outcome_labels
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.expectations import load_expectations
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.look import Look, steadily
from calib_monitor.quality.recording import zeros_explain
from calib_monitor.quality.screen import Screen, as_key
from calib_monitor.secrets import describe
from calib_monitor.sources.parts import Selection, Sources, version_totals
from calib_monitor.store import store_url
from calib_monitor.store.connection import server_engine
from calib_monitor.store.members import member_value
from calib_monitor.totals import BadRow
from calib_monitor.versions import Role, version_roles

EXAMPLES = 10
#: Beyond the fewest that are needed, this many years before the start are read.
HISTORY_YEARS = 3
#: In a larger group, no member's time to an alert is simulated.
MOST_PLANNED = 20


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
    netted: int = 0
    in_default: int = 0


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
    #: The titles of the alerts that its closed periods would raise.
    findings: tuple[str, ...] = ()
    version: str | None = None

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


def try_monitors(
    config: Config, name: str, as_of: datetime, last: int | None = None
) -> list[Trial]:
    """What a first run would find in each member and version, or in their `last` few periods."""
    entry, group = config.monitor(name), config.group_of(name) or name
    channels_for(config, name)

    def work(sources: Sources) -> list[Trial]:
        found = sources.shared(entry).members if entry.split_by else {}
        members = [f"{group}/{value}" for value in sorted(found)] if entry.each else [name]
        if not (chosen := [member for member in members if name in (group, member)]):
            raise InputError(f"the source has no rows for {name}")
        unused = sorted(config.monitors[group].overrides.keys() - found.keys())
        notes = [f"overrides names {value!r}, which no row has." for value in unused]
        trials = []
        for member in chosen:
            monitor, value = config.monitor(member), member_value(config, member)
            channels = tuple(channel.name for channel in channels_for(config, member))
            rows = version_totals(sources, monitor, value) if monitor.columns.version else {}
            roles = version_roles(rows, monitor.calendar.period_at(as_of))
            for version in sorted(roles, key=lambda x: min(rows[x])) or [None]:
                look = Look.at(sources, monitor, Selection(value, version), as_of)
                look.retired = roles.get(version) is Role.RETIRED
                trial = _try(look, member, channels, last, planned=len(chosen) <= MOST_PLANNED)
                trials.append(replace(trial, version=version, notes=(*trial.notes, *notes)))
                notes = []
        return trials

    return steadily(entry, config.folder, work)


def _try(
    look: Look, name: str, channels: tuple[str, ...], last: int | None, *, planned: bool
) -> Trial:
    monitor, calendar = look.monitor, look.monitor.calendar
    feed, too_slow = TriedPeriods(look, last), False
    survey = feed.survey
    if monitor.quality.expectations:
        load_expectations(monitor.quality.expectations)
    feed.play()
    if planned and not (look.retired or monitor.settles):
        with suppress(InputError):  # Without rows or a dispersion, there is nothing to simulate.
            volumes = of_monitor(look.source, monitor, survey.totals, look.as_of, rough=True)
            too_slow = is_too_slow(volumes)
    waiting = [period for period in survey.totals if period > look.last_closed]
    return Trial(
        monitor=name,
        channels=channels,
        periods=tuple(feed.periods),
        open_periods=tuple(period.label for period in waiting),
        next_close=calendar.closes_at(waiting[0]).astimezone(calendar.zone) if waiting else None,
        undated=survey.undated,
        undated_examples=survey.undated_rows[:EXAMPLES],
        undated_hold=bool(ClosedPeriods.undated_hold(feed)),
        suggestions=feed.suggestions,
        hints=feed.hints,
        notes=(*survey.notes, *outcome_labels.remarks(monitor.event, survey.outcome_labels)),
        early=try_early(look, replayed=last is None) if monitor.early and survey.totals else None,
        too_slow=too_slow,
        findings=feed.findings,
    )


class TriedPeriods(ClosedPeriods):
    """It notes each hold and goes on, and learns the settings that the history calls for."""

    def __init__(self, look: Look, last: int | None) -> None:
        super().__init__(look)
        self.last, self.history = last, History(look.monitor)
        self.periods: list[TriedPeriod] = []
        self.suggestions = Suggestions()
        self._nil_expected = 0.0
        #: The first of each assumption that has failed.
        self.failed: dict[Cause, Hold] = {}

    def play(self) -> None:
        unread = self.due[: -self.last] if self.last else []
        self.screen.sizes += [self.survey.totals[period].rows for period in unread]
        self.due = self.due[len(unread) :]
        list(self.batches())
        # Estimates from rows that break an assumption would mislead.
        if not self.failed:
            end = self.first and min(self.first, self.look.last_closed.shifted(1))
            earlier = end and _before_start(self.look, end, self.last)
            self.suggestions = (earlier or self.history).suggestions(tested=not earlier)

    def undated_hold(self) -> None:
        return None

    def holds(self, period: Period, inspection: Checked) -> Iterator[Hold]:
        unfit = self.doubts(period, self.screen.unfit(inspection, period))
        sample, hold = inspection.sample, next(unfit, None)
        if sample and not hold:
            self.history.add(period, sample)
        failed = next(self.screen.failed_assumptions(inspection, period), None)
        if hold and hold.cause.is_assumption:
            failed, hold = hold, None
        # One setting cures every period, so its first is enough to name.
        if not hold and failed and failed.cause not in self.failed:
            hold = self.failed[failed.cause] = failed
        season = season_factor(self.monitor.seasons, period)
        tried = TriedPeriod(
            period=period.label,
            rows=inspection.rows,
            actual=sample.actual if sample else 0.0,
            expected=sample.expected * season if sample else 0.0,
            set_aside=inspection.bad,
            without_claims=inspection.without_claims,
            without_exposure=inspection.without_exposure,
            examples=inspection.set_aside[:EXAMPLES],
            hints=inspection.hints,
            netted=inspection.netted,
            in_default=inspection.in_default,
            hold=hold,
        )
        self.periods.append(tried)
        self._nil_expected += inspection.nil_expected * season
        return iter(())

    @property
    def hints(self) -> tuple[str, ...]:
        actual, expected = (
            sum(getattr(x, key) for x in self.periods) for key in ("actual", "expected")
        )
        nil = zeros_explain(actual, expected, self._nil_expected, as_key)
        hints = self.history.hints(has_volume=bool(self.monitor.columns.exposure))
        return (*hints, nil) if nil else hints

    @property
    def findings(self) -> tuple[str, ...]:
        """None is told while the rows or the settings are in doubt."""
        held = any(period.hold for period in self.periods)
        if held or self.last or self.hints or self.suggestions.settings:
            return ()
        return tuple(notice.title for one in self.detectors for notice in one.notices)


def _before_start(look: Look, end: Period, last: int | None) -> History | None:
    """The periods before `end`, which are never tested, if they are enough to estimate from."""
    monitor, year = look.monitor, PERIODS_A_YEAR[look.monitor.period]
    enough = max(2 * year, 8, 3 * monitor.null.overlap)
    totals = look.totals(end.shifted(-min(HISTORY_YEARS * year + enough, last or 10**6)))
    periods, history = [period for period in totals if period < end], History(monitor)
    if len(periods) < enough:
        return None
    screen = Screen(monitor, monitor.quality.max_bad_share)
    for period, inspection, _ in look.inspections(periods):
        if inspection.sample and not screen.hold(inspection):
            history.add(period, inspection.sample)
    return history if len(history) >= enough else None
