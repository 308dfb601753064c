"""Every statement, compiled for the databases that no test can start, and held to their rules."""

import re
from datetime import date, timedelta
from itertools import product
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from calib_monitor.config import Monitor
from calib_monitor.periods import Period
from calib_monitor.sources import relations, sql
from calib_monitor.sources.dialects import Kind, dialect_for
from calib_monitor.sources.time_column import time_slots

MARCH = Period(date(2024, 3, 1), "month")
DAYS = [date(2020, 1, 1) + timedelta(days) for days in range(300)]
#: How each database's driver describes a column of each kind.
CODES = {
    "mssql": ["<class 'decimal.Decimal'>", "<class 'str'>", "<class 'bool'>", date, str],
    "oracle": [f"<DbType DB_TYPE_{name}>" for name in ("NUMBER", "VARCHAR", "BOOLEAN", "DATE")]
    + ["<DbType DB_TYPE_TIMESTAMP_TZ>"],
    "snowflake": [0, 2, 13, 3, 7],
}
NAMES = ["NUMBER", "TEXT", "BOOLEAN", "LOCAL_TIME", "INSTANT"]
MODULES = {"snowflake": "snowflake.sqlalchemy"}


class Compiler:
    """Stands for a database. It has many unreadable times, and a period for each of many days."""

    def __init__(self, backend):
        self.backend, self.dialect, self.sent = backend, dialect_for(backend), []
        name = MODULES.get(backend, f"sqlalchemy.dialects.{backend}")
        self.server = pytest.importorskip(name).dialect(paramstyle="named")
        if backend == "mssql":
            # What it learns on connecting to SQL Server 2017.
            self.server.server_version_info = (14,)
            self.server._setup_version_attributes()
        self.engine = SimpleNamespace(dialect=self.server)
        self.description = list(zip(NAMES, CODES[backend], strict=True))

    def execute(self, statement):
        compiled = statement.compile(
            dialect=self.server, compile_kwargs={"render_postcompile": True}
        )
        self.sent.append(str(compiled))
        return Result(self.description)

    def use(self, work, *_):
        return work(self)

    def stream(self, statement, consume):
        self.execute(statement)
        return consume(iter(()))

    def rows(self, statement):
        self.execute(statement)
        if "DISTINCT" in self.sent[-1]:
            return [(day,) for day in DAYS]
        if re.match(r"SELECT \S+ AS c0, count\(\*\) AS c1 \n", self.sent[-1]):
            return [(f"junk {i}", 1) for i in range(1001)]
        return []


class Result:
    def __init__(self, description):
        self.cursor = SimpleNamespace(description=description)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def close(self):
        pass


def monitors():
    base = {
        "source": {"url": "x://", "schema": "risk", "table": "scored"},
        "family": "poisson",
        "period": "day",
    }
    times = ["instant", "number", "text"]
    every = product(["local_time"], ["count", "sum", "any", "own", "label"])
    for time, aggregate in [*every, *product(times, ["sum", "own"])]:
        columns = {"id": "number", "time": time, "prediction": "text"}
        if aggregate in ("own", "label"):
            columns |= {"outcome": "boolean", "outcome_time": time}
            more = {"event": "true", "family": "bernoulli"} if aggregate == "label" else {}
        else:
            outcomes = {"query": "SELECT * FROM claims", "key": "text", "time": time}
            value = {"value": "number"} if aggregate == "sum" else {}
            more = {"outcomes": outcomes | {"aggregate": aggregate} | value}
        yield time, Monitor.model_validate(base | {"columns": columns, "segments": "text"} | more)


def statements_of(backend, patch):
    patch.setattr(relations.Relation, "first_kind", lambda _, column: Kind[column.name])
    database = Compiler(backend)
    for time, monitor in monitors():
        source = sql.SqlSource(database, monitor)
        # The made-up slots are days, and elsewhere they are left unread.
        for slots in (source._slots, source._statements.known):
            patch.setattr(slots, "_read", lambda slot: slot if isinstance(slot, date) else None)
        source.survey(MARCH)
        source.read([MARCH], events=True)
        source.read_eventful([MARCH])
        if time == "local_time":
            source.triangle(MARCH)
    return database.sent


@pytest.mark.parametrize(
    ("code", "bound"), [("TIMESTAMP", sa.TIMESTAMP), ("DATETIME", sa.Date), ("DATE", sa.Date)]
)
def test_bigquery_is_sent_times_that_it_coerces_to_the_columns_type(code, bound):
    dialect, table = dialect_for("bigquery"), sa.table("scored", sa.column("t"))
    empty = SimpleNamespace(dialect=dialect, rows=lambda _: [])
    relation = relations.Relation(empty, "scored", table, {"t": dialect.kind(code)})
    slots = time_slots(relation, "t", "columns.time", next(monitors())[1].calendar)
    day = MARCH.start
    conditions = slots.between(day, MARCH.end), slots.from_about(day), slots.undated_before(day)
    for expression in (slots.sql, *conditions):
        times = [b for b in expression.compile().binds.values() if isinstance(b.value, date)]
        assert {type(time.type) for time in times} == {bound}


def depth(text, opening, closing):
    level = most = 0
    for word in re.findall(rf"{opening}|{closing}", text):
        level += 1 if re.fullmatch(opening, word) else -1
        most = max(most, level)
    return most


FUNCTIONS = {
    "mssql": "TRY_CAST datediff_big NVARCHAR",
    "oracle": "REGEXP_LIKE trunc sys_extract_utc round TO_DATE VARCHAR2 CHAR",
    "snowflake": "date_part substr length ltrim rtrim REGEXP_LIKE DECIMAL",
}
STANDARD = "CAST NUMERIC NUMBER abs coalesce count dense_rank floor lower min sum trim"


@pytest.mark.parametrize("backend", CODES)
def test_statements_keep_to_the_manual(backend, monkeypatch):
    sent = statements_of(backend, monkeypatch)
    called = {name for text in sent for name in re.findall(r"(\w+)\(", text)}
    assert called <= {*STANDARD.split(), *FUNCTIONS[backend].split()}
    assert any('source."NUMBER"' in text or "source.[NUMBER]" in text for text in sent)
    lists = [values.count(",") + 1 for t in sent for values in re.findall(r" IN \(([^()]*)\)", t)]
    assert max(lists) == 1000
    for text in sent:
        # Neither a position nor an expression is grouped by, and no subquery is ordered.
        for columns in re.findall(r"GROUP BY ([^)]*)", text):
            assert re.fullmatch(r"(anon_\d+\.c\d+(, )?)+", columns)
        assert not re.search(r"(?<!OVER \()ORDER BY [^()]*\)", text)
        if backend != "snowflake":
            assert not re.search(r"\b(LIMIT|true|false)\b(?!')", text)
        if backend == "oracle":
            assert not re.search(r"AS (source|outcomes|joined|anon_\d+)\b|''", text)
        if backend == "mssql":
            assert "AS DATETIME" not in text
            assert len(re.findall(r":\w+_\d+", text)) < 2100
            assert depth(text, r"\bCASE\b", r"\bEND\b") <= 10
