import math
import os
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from calib_core import InputError
from calib_monitor.notices import State
from calib_monitor.queries.alerts import AlertFilter, count_alerts, find_alert, list_alerts
from calib_monitor.queries.schedule import next_due
from calib_monitor.queries.status import RECENT_PERIODS, overview, recent_evidence
from calib_monitor.store import open_store
from calib_monitor.store.epochs import NotFoundError, find_epoch, list_periods
from calib_monitor.store.schema import periods
from tests.stored import FINDING, MORNING, Filler, write_config

CALM = [0.0, -0.2]
#: How to bring about each state.
HISTORIES = {
    State.DRIFT: lambda one: one.drifted(state="acknowledged"),
    State.EARLY: lambda one: one.epoch(CALM).warned(),
    State.SEGMENT: lambda one: one.epoch(CALM).level("north", alarmed=True).alert("segment"),
    State.POCKET: lambda one: one.epoch(CALM).alert("pocket"),
    State.AUDIT: lambda one: one.epoch(CALM).alert("audit"),
    State.FAILED: lambda one: one.epoch(CALM).run().run("failed", message="no such table"),
    State.HELD: lambda one: one.epoch(CALM).hold(),
    State.OVERDUE: lambda one: one.epoch(CALM).run(),
    State.REVISED: lambda one: one.epoch(CALM).alert("revision"),
    State.WAITING: lambda one: one.epoch(CALM).alert("stale"),
    State.RESOLVED: lambda one: one.drifted(state="resolved"),
    State.NO_EVIDENCE: lambda one: one.epoch(CALM).hold(decision="accepted").run("failed").run(),
    State.RETIRED: lambda one: one.epoch(CALM, role="retired"),
}


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path, {"motor": {"schedule": "0 6 * * *"}, "home": {}})


@pytest.fixture
def connection(config):
    with open_store(config) as store, store.writing() as connection:
        yield connection


@pytest.fixture
def motor(connection, config):
    return Filler(connection, config, "motor")


def test_every_state_is_recognised_and_the_worst_comes_first(tmp_path, connection):
    own = {state: {"schedule": "0 6 * * *"} if state is State.OVERDUE else {} for state in State}
    config = write_config(tmp_path, {state.value: own[state] for state in State})
    for state in reversed(State):
        HISTORIES[state](Filler(connection, config, state.value))
    standings = overview(connection, config)
    assert [(one.name, one.state) for one in standings] == [(state, state) for state in State]
    assert all(len(one.conditions) == 1 and one.conditions[0].advice for one in standings)


def test_a_monitor_shows_all_that_holds_of_it(connection, config, motor):
    motor.drifted().hold().run()
    standing = overview(connection, config)[0]
    assert [one.state for one in standing.conditions] == [State.DRIFT, State.HELD, State.OVERDUE]
    assert standing.summary == f"Drift found in 2015-03. {FINDING.sentence}"
    assert (standing.periods, standing.last_period, standing.log_e) == (3, "2015-03", 4.0)
    assert (standing.rows, standing.actual, standing.expected) == (3000, 330, 300)


@pytest.mark.parametrize(
    ("last", "start", "words"),
    [
        (0.0, "2015-04", "The finding stands, though the evidence is now 1."),
        (5.0, "2015-04", f"A later drift now stands out more. {FINDING.sentence}"),
        (5.0, "2015-03", FINDING.sentence),
    ],
)
def test_a_later_diagnosis_is_not_passed_off_as_the_alerts(
    connection, config, motor, last, start, words
):
    diagnosis = asdict(replace(FINDING, start=start))
    motor.epoch([0, 1, 4, last], alarm_period="2015-03", diagnosis=diagnosis).alert("drift")
    assert overview(connection, config)[0].summary == f"Drift found in 2015-03. {words}"


def test_totals_of_both_signs_give_no_ratio(connection, config, motor):
    motor.epoch([0, 0, 0])
    assert overview(connection, config, ["motor"])[0].ratio == pytest.approx(1.1)
    connection.execute(update(periods).filter_by(position=1).values(expected=-199))
    assert overview(connection, config, ["motor"])[0].ratio is None


def test_a_resolved_segment_alarm_is_not_called_no_evidence(connection, config, motor):
    motor.epoch(CALM).level("north", alarmed=True).alert("segment", state="resolved")
    assert overview(connection, config, ["motor"])[0].state is State.RESOLVED


@pytest.mark.parametrize(
    ("log_es", "state"), [((0, 9), State.RESOLVED), ((9, 0), State.NO_EVIDENCE)]
)
def test_nor_is_a_latest_audit_that_rejects(connection, config, motor, log_es, state):
    motor.epoch(CALM).audit("2015-01", log_es[0]).audit("2015-02", log_es[1])
    assert overview(connection, config, ["motor"])[0].state is state


def test_only_the_current_epoch_and_its_own_settings_count(connection, config, motor):
    motor.epoch([5.0], ended_at=MORNING, alarm_period="2015-01").hold()
    motor.epoch(CALM, number=2, settings=motor.settings | {"alpha": 0.01})
    (standing,) = overview(connection, config, ["motor"])
    assert (standing.state, standing.epoch, standing.periods) == (State.NO_EVIDENCE, 2, 2)
    assert standing.log_threshold == pytest.approx(math.log(100))
    assert recent_evidence(connection, overview(connection, config)) == {"motor": CALM}
    assert [one.log_e for one in list_periods(connection, find_epoch(connection, "motor", 1))] == [
        5
    ]
    with pytest.raises(NotFoundError, match="no epoch 3; its latest is 2"):
        find_epoch(connection, "motor", 3)


def test_small_curves_keep_the_latest_periods(connection, config, motor):
    motor.epoch([float(position) for position in range(100)])
    assert recent_evidence(connection, overview(connection, config))["motor"] == list(
        range(100 - RECENT_PERIODS, 100)
    )


def test_reading_creates_no_store_and_shows_monitors_that_never_ran(config):
    with open_store(config, create=False) as store, store.reading() as connection:
        assert [one.state for one in overview(connection, config)] == [State.WAITING] * 2
    assert list(config.folder.iterdir()) == [config.path]


@pytest.mark.parametrize(("late", "overdue"), [(-60, False), (60, False), (62, True)])
def test_a_run_is_overdue_only_after_its_grace(connection, config, motor, late, overdue):
    motor.epoch(CALM).run()
    due = MORNING + timedelta(days=1)
    (standing,) = overview(connection, config, ["motor"], at=due + timedelta(minutes=late))
    assert (standing.due_at, standing.overdue) == (due, overdue)


def test_a_monitor_that_never_ran_is_due_since_its_config_was_written(connection, config):
    assert not any(one.overdue for one in overview(connection, config))
    os.utime(config.path, (MORNING.timestamp(),) * 2)
    assert {one.name: one.overdue for one in overview(connection, config)} == {
        "motor": True,
        "home": False,
    }


def test_the_schedule_follows_its_zone_across_a_clock_change():
    saturday = datetime(2025, 3, 29, 5, 1, tzinfo=UTC)
    assert next_due("0 6 * * *", "Europe/Paris", saturday).at == datetime(
        2025, 3, 30, 4, tzinfo=UTC
    )


@pytest.mark.parametrize(
    ("cron", "minutes"), [("* * * * *", 5), ("0 * * * *", 30), ("0 6 1 * *", 60)]
)
def test_the_grace_suits_the_schedule(cron, minutes):
    due = next_due(cron, "UTC", MORNING)
    assert due.missed_after - due.at == timedelta(minutes=minutes)


@pytest.mark.parametrize(
    ("sendings", "delivered"),
    [
        ([], False),
        ([{"state": "sent"}], True),
        ([{"state": "dropped"}], False),
        ([{"state": "sent"}, {"state": "pending", "channel": "chat"}], False),
        ([{"state": "sent"}, {"state": "pending", "occasion": "reminder"}], True),
    ],
)
def test_delivered_means_every_channel_got_the_raising(connection, motor, sendings, delivered):
    motor.alert("drift", sendings)
    (alert,) = list_alerts(connection)
    assert (alert.delivered, len(alert.deliveries)) == (delivered, len(sendings))


def test_alerts_are_filtered_ordered_and_paged(connection, config, motor):
    motor.alert("drift", state="acknowledged").alert("stale", state="resolved").alert("audit")
    Filler(connection, config, "home").alert("drift")
    unresolved = AlertFilter(state="unresolved")

    def ids(*wanted, **page):
        return [alert.id for alert in list_alerts(connection, *wanted, **page)]

    assert ids() == [4, 3, 1, 2]
    assert ids(unresolved, limit=2, offset=1) == [3, 1]
    assert ids(replace(unresolved, monitor="motor", kind="drift")) == [1]
    assert count_alerts(connection, unresolved) == 3
    with pytest.raises(NotFoundError, match="there is no alert"):
        find_alert(connection, 10**30)
    with pytest.raises(InputError, match="did you mean 'drift'"):
        AlertFilter(kind="drfit")
