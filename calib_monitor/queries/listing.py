"""All monitors in the overview's order, without working out the status of those that are calm."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, and_, exists, func, or_, select

from calib_monitor.config import Config
from calib_monitor.notices import State
from calib_monitor.numbers import log_threshold
from calib_monitor.queries.schedule import LEAST_GRACE, last_due
from calib_monitor.queries.status import overview, urgency
from calib_monitor.store.members import members_of
from calib_monitor.store.records import Query
from calib_monitor.store.schema import alerts, epochs, holds, monitors, periods, revisions, runs
from calib_monitor.versions import Role

#: Once resolved, an alert of these kinds has no bearing on a monitor's state.
_PASSING = ("failure", "stale", "revision")


@dataclass(frozen=True)
class Entry:
    """What it takes to count, find and order a monitor."""

    name: str
    family: str
    states: tuple[State, ...]
    needs_attention: bool
    has_evidence: bool
    last_run_at: datetime | None
    urgency: tuple[int, bool, float, str]


def listing(connection: Connection, config: Config, at: datetime) -> list[Entry]:
    """The config's monitors, worst first."""
    settings = {name: config.monitor(name) for name in members_of(connection, config)}
    schedules = {(m.schedule, m.timezone) for m in settings.values() if m.schedule}
    due = {(cron, zone): last_due(cron, zone, at - LEAST_GRACE) for cron, zone in schedules}
    entries, calm = {}, State.NO_EVIDENCE
    for name, family, alpha, log_e, ran_at in connection.execute(_calm()):
        if monitor := settings.get(name):
            latest = due[monitor.schedule, monitor.timezone] if monitor.schedule else None
            if latest is None or ran_at >= latest:
                order = calm.rank, True, log_threshold(alpha) - log_e, name
                entries[name] = Entry(name, family, (calm,), False, True, ran_at, order)
    others = [name for name in settings if name not in entries]
    for one in overview(connection, config, others, at=at) if others else ():
        entries[one.name] = Entry(
            one.name,
            one.family,
            tuple(dict.fromkeys(condition.state for condition in one.conditions)),
            one.needs_attention,
            one.periods > 0,
            one.last_run_at,
            urgency(one),
        )
    ranked, worst = sorted(entries.values(), key=lambda entry: entry.urgency), dict[str, int]()
    # A group stands where its worst member would.
    places = [
        worst.setdefault(config.group_of(x.name) or x.name, at) for at, x in enumerate(ranked)
    ]
    return [ranked[at] for at in sorted(range(len(ranked)), key=places.__getitem__)]


def _calm() -> Query:
    """The monitors that have evidence, whose last run worked, and against which nothing speaks."""
    beside = epochs.alias()
    latest = select(func.max(runs.c.id)).group_by(runs.c.monitor_id)
    telling = or_(
        alerts.c.state != "resolved",
        and_(alerts.c.epoch_id == epochs.c.id, alerts.c.kind.not_in(_PASSING)),
    )
    last = and_(periods.c.epoch_id == epochs.c.id, periods.c.position == epochs.c.periods)
    return (
        select(
            monitors.c.name,
            epochs.c.settings["family"].as_string(),
            epochs.c.settings["alpha"].as_float(),
            periods.c.log_e,
            runs.c.finished_at,
        )
        .select_from(monitors.join(runs).join(epochs).join(periods, last))
        .where(
            epochs.c.ended_at.is_(None),
            epochs.c.role == Role.LEAD,
            ~exists().where(
                beside.c.monitor_id == monitors.c.id,
                beside.c.id != epochs.c.id,
                beside.c.ended_at.is_(None),
            ),
            epochs.c.alarm_period.is_(None),
            epochs.c.stale_period.is_(None),
            ~exists().where(revisions.c.epoch_id == epochs.c.id),
            runs.c.id.in_(latest),
            runs.c.outcome == "ok",
            ~exists().where(alerts.c.monitor_id == monitors.c.id, telling),
            ~exists().where(holds.c.epoch_id == epochs.c.id, holds.c.decision.is_(None)),
        )
    )
