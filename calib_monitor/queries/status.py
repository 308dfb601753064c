"""Where every monitor stands."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime

from sqlalchemy import (
    Connection,
    select,
    true,
)

from calib_monitor.config import Config, Monitor
from calib_monitor.detectors.early.results import EarlyStatus
from calib_monitor.detectors.estimates import Estimate
from calib_monitor.findings import Finding
from calib_monitor.notices import State, Topic
from calib_monitor.numbers import log_threshold
from calib_monitor.periods import now
from calib_monitor.queries.alerts import Alert
from calib_monitor.queries.conditions import Condition, Facts, conditions_of, own_state
from calib_monitor.queries.facts import CURRENT, Known, facts_now
from calib_monitor.queries.lights import Light, light_of, open_estimates
from calib_monitor.queries.past import facts_at
from calib_monitor.queries.runs import Run
from calib_monitor.queries.schedule import Due, next_due
from calib_monitor.store.members import members_of
from calib_monitor.store.schema import (
    epochs,
    monitors,
    periods,
)

#: How many periods the overview's small curves show.
RECENT_PERIODS = 60


@dataclass(frozen=True)
class VersionStatus:
    version: str
    #: What its own test has found, whether or not it is still live.
    state: State
    live: bool
    epoch: int
    #: Of the first and the last period in which it has rows, open ones included.
    first_day: date | None
    last_day: date | None
    periods: int
    rows: int
    actual: float
    expected: float
    log_e: float


@dataclass(frozen=True)
class Status:
    """One monitor now. Totals and evidence are those of its live epoch, or of the worst one."""

    name: str
    #: The worst of `conditions`, and its sentence.
    state: State
    summary: str
    conditions: tuple[Condition, ...]
    family: str
    alpha: float
    epoch: int | None
    periods: int
    last_period: str | None
    rows: int
    actual: float
    expected: float
    #: Actual / expected. None where expected totals of both signs would make it mislead.
    ratio: float | None
    #: Bounds on the true ratio, which hold at all times; see `Step`.
    ae_low: float | None
    ae_high: float | None
    ae_approximate: bool | None
    tolerance: float
    #: The title of an unresolved alert that a challenger is better.
    challenger: str | None
    log_e: float
    log_threshold: float
    alarm_period: str | None
    diagnosis: Finding | None
    held_period: str | None
    #: Open or acknowledged.
    open_alerts: int
    last_run_at: datetime | None
    due_at: datetime | None
    overdue: bool
    #: None where the epoch has no early warning.
    early: EarlyStatus | None = None
    group: str | None = None
    version: str | None = None
    #: The live ones first.
    versions: tuple[VersionStatus, ...] = ()
    light: Light = Light.GREY
    light_reason: str = ""
    #: Of the unresolved findings on live models.
    estimates: tuple[Estimate, ...] = ()

    @property
    def needs_attention(self) -> bool:
        return self.state.tone in ("alarm", "warning") or self.open_alerts > 0

    @property
    def has_finding(self) -> bool:
        """Something speaks against the model itself, and not only against its data or runs."""
        return self.state.tone == "alarm" or self.holds(State.RESOLVED)

    @property
    def labels(self) -> list[str]:
        """Of the states that hold, each once."""
        earlier = {State.RETIRED: "A finding on an earlier model"}
        others = (
            earlier.get(x.state, x.state.label)
            for x in self.conditions[1:]
            if x.state is not self.state
        )
        return list(dict.fromkeys([self.state.label, *others]))

    def holds(self, state: State) -> bool:
        return any(condition.state is state for condition in self.conditions)


def overview(
    connection: Connection,
    config: Config,
    names: Sequence[str] | None = None,
    *,
    at: datetime | None = None,
    epoch: int | None = None,
) -> list[Status]:
    """The config's monitors, or those named, worst first. Those that never ran are included.

    A group stands for its members. `epoch` shows a monitor by that one, if it is still open.
    """
    chosen = members_of(connection, config, names)
    among = monitors.c.name.in_(chosen) if names else true()
    return _statuses(config, facts_now(connection, chosen, among), at or now(), epoch)


def overview_at(
    connection: Connection, config: Config, alerts: Mapping[str, Sequence[Alert]], moment: datetime
) -> list[Status]:
    """As the record stood at an earlier moment, for the monitors whose alerts are given."""
    known = {name: facts_at(connection, name, own, moment) for name, own in alerts.items()}
    return _statuses(config, known, moment)


def _statuses(
    config: Config, known: Mapping[str, Known], at: datetime, epoch: int | None = None
) -> list[Status]:
    configured_at = _written_at(config) or at
    statuses = []
    for name, (facts, unresolved) in known.items():
        facts.sort(key=lambda one: _precedence(one, epoch))
        due = _due(config.monitor(name), facts[0].run, configured_at)
        statuses.append(_status(config, name, facts, unresolved, due, at))
    return sorted(statuses, key=urgency)


def recent_evidence(connection: Connection, shown: Sequence[Status]) -> dict[str, list[float]]:
    """By monitor, the log evidence after each of its latest periods, oldest first."""
    names = {status.name: status.epoch for status in shown}
    query = (
        select(monitors.c.name, epochs.c.number, periods.c.log_e)
        .join_from(monitors, epochs, CURRENT)
        .join(periods)
        .where(periods.c.position > epochs.c.periods - RECENT_PERIODS, monitors.c.name.in_(names))
        .order_by(periods.c.epoch_id, periods.c.position)
    )
    curves: dict[str, list[float]] = {}
    for name, number, log_e in connection.execute(query):
        if number == names[name]:
            curves.setdefault(name, []).append(log_e)
    return curves


def _written_at(config: Config) -> datetime | None:
    with suppress(OSError):
        return datetime.fromtimestamp(config.path.stat().st_mtime, UTC)
    return None


def _due(monitor: Monitor, run: Run | None, configured_at: datetime) -> Due | None:
    """A monitor that never ran has been due since its config was written."""
    if monitor.schedule is None:
        return None
    if run is None:
        return next_due(monitor.schedule, monitor.timezone, configured_at)
    took = run.finished_at - run.started_at
    return next_due(monitor.schedule, monitor.timezone, run.finished_at, took)


def _precedence(facts: Facts, wanted: int | None) -> tuple[object, ...]:
    if (epoch := facts.epoch) is None:
        return ()
    state = own_state(facts)
    worse = state.rank if facts.live and state.tone == "alarm" else len(State)
    return epoch.number != wanted, worse, epoch.precedence


def _versions(known: Sequence[Facts]) -> Iterator[VersionStatus]:
    for facts in known:
        if (epoch := facts.epoch) and epoch.version and not epoch.ended_at:
            sums, who = facts.sums, (epoch.version, own_state(facts), facts.live, epoch.number)
            totals = int(sums.rows), sums.actual, sums.expected
            yield VersionStatus(
                *who, epoch.seen_from, epoch.seen_to, epoch.periods, *totals, sums.log_e
            )


def _status(
    config: Config,
    name: str,
    known: Sequence[Facts],
    unresolved: int,
    due: Due | None,
    at: datetime,
) -> Status:
    monitor, facts = config.monitor(name), known[0]
    epoch, sums = facts.epoch, facts.sums
    settings = epoch.settings if epoch else dict(monitor)
    missed = due if due and at > due.missed_after else None
    conditions = conditions_of(name, facts, known[1:], missed.at if missed else None)
    light, reason = light_of(known, conditions, monitor.materiality)
    return Status(
        name=name,
        state=conditions[0].state,
        summary=conditions[0].sentence,
        conditions=conditions,
        family=settings["family"],
        alpha=settings["alpha"],
        epoch=epoch.number if epoch else None,
        periods=epoch.periods if epoch else 0,
        last_period=sums.period,
        rows=int(sums.rows),
        actual=sums.actual,
        expected=sums.expected,
        ratio=sums.actual / sums.expected if sums.least_expected >= 0 < sums.expected else None,
        challenger=next((a.title for a in facts.alerts if a.kind == "challenger"), None),
        ae_low=sums.ae_low,
        ae_high=sums.ae_high,
        ae_approximate=sums.ae_approximate,
        tolerance=settings["tolerance"],
        log_e=sums.log_e,
        log_threshold=log_threshold(settings["alpha"]),
        alarm_period=epoch.alarm_period if epoch else None,
        diagnosis=epoch.diagnosis if epoch else None,
        held_period=next(
            (x.period for one in known for x in one.holds if x.topic is Topic.MAIN), None
        ),
        open_alerts=unresolved,
        last_run_at=facts.run.finished_at if facts.run else None,
        due_at=due.at if due else None,
        overdue=missed is not None,
        early=facts.early,
        group=config.group_of(name),
        version=epoch.version if epoch else None,
        versions=tuple(_versions(known)),
        light=light,
        light_reason=reason,
        estimates=tuple(x for one in known if one.live for x in open_estimates(one)),
    )


def urgency(status: Status) -> tuple[int, bool, float, str]:
    nearness = status.log_e - status.log_threshold
    return status.state.rank, not status.open_alerts, -nearness, status.name
