"""When events became known, against a count made in Python from the same rows."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta, timezone
from functools import partialmethod
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from calib_monitor.errors import ConfigError
from calib_monitor.periods import Period
from calib_monitor.sources import open_source, sql, sql_events
from calib_monitor.sources.database import Database
from tests.developing import developing
from tests.pipeline import FIRST

ZONE = "Asia/Kathmandu"
SINCE = Period(date(2024, 2, 1), "month")
OFFSETS = [timezone(timedelta(hours=hours)) for hours in (0, -12, 14)]

#: For each kind of time column, how it holds a moment, and a value that is no time.
FORMS = {
    "DATE": (lambda moment: local(moment).date(), date(9999, 12, 31)),
    "INTEGER": (lambda moment: int(f"{local(moment):%Y%m%d}"), 20240231),
    "VARCHAR(40)": (lambda m: m.astimezone(OFFSETS[m.minute % 3]).isoformat(), "2024-02-30"),
    "TIMESTAMPTZ": (lambda moment: moment, datetime(1900, 1, 1, tzinfo=UTC)),
}


def local(moment):
    return moment.astimezone(ZoneInfo(ZONE))


def moments(rng, size):
    """Near the turns of months, where a zone decides the period."""
    months, minutes = rng.integers(1, 7, size), rng.integers(-1200, 1200, size)
    return [
        datetime(2024, month, 1, tzinfo=UTC) + timedelta(minutes=int(shift))
        for month, shift in zip(months, minutes, strict=True)
    ]


def month_of(day):
    return day and Period.containing(day, "month")


def or_none(value):
    return None if isinstance(value, float) and np.isnan(value) else value


def assert_events(warehouse, monkeypatch, expected, since=None, **settings):
    """`expected` has an id, its day, the day known and the count for each entry."""
    monkeypatch.setattr(sql_events, "BRANCHES", 3)
    with warehouse.open(timezone=ZONE, **settings) as source:
        periods = list(source.survey(None).totals)
        for size, chosen in ((10**9, periods), (1, periods[-1:])):
            monkeypatch.setattr(sql, "ARROW_ROWS", size)
            plain, due = source.read(chosen), [e for e in expected if month_of(e[1]) in chosen]
            whole, eventful = source.read(chosen, events=True), source.read_eventful(chosen)
            for rows in (whole, eventful):
                events = rows.events
                columns = rows.ids["id"][events.row], events.row_day, events.known_on, events.count
                found = zip(*(map(or_none, column.tolist()) for column in columns), strict=True)
                assert Counter(found) == Counter(due)
                spoiled = {entry[0] for entry in due if entry[3] is None}
                assert rows.numbers.outcome.sum() == sum(e[3] for e in due if e[0] not in spoiled)
            assert plain.events is None
            assert sorted(whole.ids["id"]) == sorted(plain.ids["id"])
            quiet = plain.ids["id"][plain.numbers.outcome == 0]
            assert (
                "value" in settings.get("outcomes", {}) or not eventful.ids["id"].isin(quiet).any()
            )
        triangle = Counter()
        for _, day, known, count in expected:
            if count and (not since or day >= since.start):
                triangle[month_of(day), month_of(known)] += count
        assert source.triangle(since) == dict(triangle)


@pytest.fixture(params=FORMS)
def form(request, warehouse):
    if request.param == "TIMESTAMPTZ" and warehouse.kind not in ("postgresql", "duckdb"):
        return "DATETIME" if warehouse.mysql else "TIMESTAMP", naive, FORMS["DATE"][1]
    return request.param, *FORMS[request.param]


def naive(moment):
    return local(moment).replace(tzinfo=None)


def test_events_in_their_own_table(warehouse, monkeypatch, form):
    kind, spell, junk = form
    rng = np.random.default_rng(1)
    # The last id is there twice, and one row has no time.
    policies = list(enumerate(moments(rng, 30)))
    policies.append(policies[-1])
    warehouse.scored([(i, spell(m), 0.1, None) for i, m in policies] + [(30, junk, 1, 0)], t=kind)
    keys, paid = rng.integers(0, 33, 60).tolist(), rng.integers(-1, 4, 60).tolist()
    claims = list(zip(keys, moments(rng, 60), paid, strict=True))
    claims += [claims[0], (29, claims[1][1], 2), (3, None, 1), (4, "junk", 2), (5, None, None)]
    stored = [(i, junk if m == "junk" else m and spell(m), paid) for i, m, paid in claims]
    warehouse.create("claims", {"policy": "INTEGER", "seen": kind, "paid": "INTEGER"}, stored)
    expected = {"count": [], "sum": [], "any": []}
    for id, moment in policies:
        day = local(moment).date()
        own = [
            (local(m).date() if isinstance(m, datetime) else None, paid)
            for key, m, paid in claims
            if key == id
        ]
        expected["count"] += [(id, day, known, 1) for known, _ in own]
        expected["sum"] += [(id, day, known, paid) for known, paid in own if paid != 0]
        if days := [known for known, _ in own]:
            expected["any"].append((id, day, min(days) if all(days) else None, 1))
    for aggregate, entries in expected.items():
        outcomes = {"table": "claims", "key": "policy", "time": "seen", "aggregate": aggregate}
        outcomes |= {"value": "paid"} if aggregate == "sum" else {}
        assert_events(warehouse, monkeypatch, entries, SINCE, outcomes=outcomes)


def test_events_beside_their_rows(warehouse, monkeypatch, form):
    kind, spell, junk = form
    rng = np.random.default_rng(2)
    outcomes = [1, 2, None, *rng.integers(0, 3, 37).tolist()]
    rows = list(zip(range(40), moments(rng, 40), moments(rng, 40), outcomes, strict=True))
    stored = [(i, spell(t), 0.1, y, [junk, None][i] if i < 2 else spell(k)) for i, t, k, y in rows]
    warehouse.scored(stored, t=kind, seen=kind)
    entries = [(i, local(t).date(), None if i < 2 else local(k).date(), y) for i, t, k, y in rows]
    timed = {"outcome_time": "seen"}
    assert_events(warehouse, monkeypatch, [e for e in entries if e[3]], columns=timed)
    twos = [(*entry[:3], 1) for entry in entries if entry[3] == 2]
    assert_events(warehouse, monkeypatch, twos, SINCE, columns=timed, event="2", family="bernoulli")


@pytest.mark.parametrize("aggregate", ["count", "any"])
def test_no_events_yet(warehouse, monkeypatch, aggregate):
    warehouse.scored([(1, "2024-03-05", 0.1, 0)])
    warehouse.create("claims", {"policy": "INTEGER", "seen": "DATE"}, [])
    outcomes = {"table": "claims", "key": "policy", "time": "seen", "aggregate": aggregate}
    assert_events(warehouse, monkeypatch, [], outcomes=outcomes)
    with pytest.raises(ConfigError, match=r"(?i)outcomes\.time: .* did you mean 'seen'"):
        warehouse.read(outcomes=outcomes | {"time": "sen"})


def test_event_names_the_labels_that_count(warehouse):
    labels = ["Défaut", " DÉFAUT ", "Defaut", "it's off", "Paid", "Paid", "", "  ", None]
    rows = [(i, "2024-03-05", 0.1, label) for i, label in enumerate(labels)]
    warehouse.scored([*rows, (99, None, 0.1, "Undated")], y="VARCHAR(20)")
    survey, found = warehouse.read(event=["défaut", "It's off"], family="bernoulli")
    np.testing.assert_array_equal(found.outcome, [1, 1, 0, 1, 0, 0, *[np.nan] * 3])
    assert [(t.rows, t.outcome, t.volume) for t in survey.totals.values()] == [(9, 3, 9)]
    assert survey.outcome_labels == Counter(label.strip() for label in labels[:6])


@pytest.mark.parametrize("charset", ["utf8", "latin1"])
@pytest.mark.parametrize("warehouse", ["mariadb", "mysql"], indirect=True)
def test_labels_need_no_particular_character_set(warehouse, charset):
    rows = [(i, "2024-03-05", 0.1, y, "2024-04-01") for i, y in enumerate(["Défaut", "Defaut"])]
    warehouse.scored(rows, y="VARCHAR(20)", seen="DATE")
    warehouse.url += f"?charset={charset}"
    told = {"event": "défaut", "family": "bernoulli", "columns": {"outcome_time": "seen"}}
    assert list(warehouse.read(**told)[1].outcome) == [1, 0]
    with warehouse.open(**told) as source:
        assert list(source.read_eventful(list(source.survey(None).totals)).ids["id"]) == [0]


def test_only_the_commonest_labels_are_listed(warehouse):
    codes = [*range(60), 59, 59]
    warehouse.scored([(i, "2024-03-05", 0.1, y) for i, y in enumerate(codes)], y="NUMERIC(5, 2)")
    survey, found = warehouse.read(event="59", family="bernoulli")
    assert (len(survey.outcome_labels), survey.outcome_labels["59"]) == (50, 3)
    assert found.outcome.sum() == 3
    assert warehouse.read()[0].outcome_labels == {}


@pytest.mark.parametrize("aggregate", ["count", "sum", "any"])
def test_sqlite_never_scans_the_outcomes_for_each_row(book, monkeypatch, aggregate):
    book.load(developing(book, 3).assign(paid=1), "claims")
    book.sql("create index by_day on policies (day)")
    book.monitor["outcomes"] |= {"aggregate": aggregate}
    book.monitor["outcomes"] |= {"value": "paid"} if aggregate == "sum" else {}
    steps = []

    def explaining(database, statement, *more, fetch):
        text = statement.compile(database.engine, compile_kwargs={"literal_binds": True})
        plan = database.use(lambda link: link.exec_driver_sql(f"EXPLAIN QUERY PLAN {text}").all())
        steps.extend(step[-1] for step in plan if "joined" in step[-1])
        return fetch(database, statement, *more)

    for name in ("stream", "rows"):
        explained = partialmethod(explaining, fetch=getattr(Database, name))
        monkeypatch.setattr(Database, name, explained)
    with open_source(book.configure().config.monitor("motor"), book.folder) as source:
        periods = list(source.survey(FIRST).totals)
        source.triangle(FIRST)
        source.read(periods, events=True)
        source.read_eventful(periods)
    assert sum(step.startswith("SEARCH") for step in steps) == 5
    assert not [step for step in steps if step.startswith("SCAN")]
