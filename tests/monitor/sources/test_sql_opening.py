import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from calib_core.errors import CalibwatchError
from calib_monitor.errors import ConfigError, OperationalError, TransientError
from calib_monitor.sources.dialects import embedded
from tests.servers import PASSWORD

ROW = (1, "2024-03-05", 0.1, 0)
sqlite = pytest.mark.parametrize("warehouse", ["sqlite"], indirect=True)
servers = pytest.mark.parametrize("warehouse", ["postgres", "mariadb", "mysql"], indirect=True)
COUNTED = {"table": "scored", "key": "id", "aggregate": "count"}
IN_SET = {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "ids"}}

MISTAKES = [
    ({"source": {"table": "scord"}}, "source.table: .* 'scord'; did you mean 'scored'"),
    ({"source": {"table": "scored", "schema": "nope"}}, "source.schema: there is no schema 'nope'"),
    ({"source": {"table": "nope.scored"}}, "source.table: there is no schema 'nope'"),
    ({"source": {"query": "SELECT * FORM scored"}}, "source.query: .*(syntax|Token unknown)"),
    ({"source": {"query": "SELECT * FROM nope"}}, "source.query: .*nope"),
    ({"source": {"query": "SELECT id FROM scored"}}, "columns.time: the query has no column 't'"),
    ({"columns": {"id": "idd"}}, "columns.id: scored has no column 'idd'; did you mean 'id'"),
    ({"columns": {"prediction": "pp"}}, "columns.prediction: .* did you mean 'p'"),
    ({"segments": "region"}, "segments: .* choose from id, t, p, y"),
    ({"outcomes": COUNTED | {"table": "claims"}}, "outcomes.table: there is no table"),
    ({"outcomes": COUNTED | {"key": "ids"}}, "outcomes.key: .* did you mean 'id'"),
    ({"outcomes": COUNTED | {"aggregate": "sum", "value": "x"}}, "outcomes.value: .* no column"),
    ({"quality": {"expectations": IN_SET}}, "quality.expectations: .* did you mean 'id'"),
]


def refusal(warehouse, **settings):
    with pytest.raises(CalibwatchError) as caught, warehouse.open(**settings):
        pass
    assert PASSWORD not in str(caught.value)
    return caught


def test_a_mistake_names_its_key(warehouse):
    warehouse.scored([ROW])
    for settings, message in MISTAKES:
        caught = refusal(warehouse, **settings)
        assert caught.type is ConfigError
        caught.match(f"(?i){message}" if warehouse.kind == "firebird" else message)


@servers
def test_a_column_of_the_wrong_type_is_a_mistake(warehouse):
    warehouse.scored([(*ROW, None)], clock="TIME")
    refusal(warehouse, columns={"time": "clock"}).match("columns.time: it must be a date")
    refusal(warehouse, columns={"prediction": "t"}).match("columns.prediction: t is not of a num")


def test_odd_names_are_quoted(warehouse):
    names = ["select", 'a "b" `c`', "100%s :x ? $1", "Prime; --é"]
    view = warehouse.quote("My 'view'.%")
    columns = (
        f"{c} AS {warehouse.quote(name)}"
        for c, name in zip(["id", "t", "p", "y"], names, strict=True)
    )
    warehouse.scored([ROW])
    warehouse.sql(f"CREATE VIEW {view} AS SELECT {', '.join(columns)} FROM scored")
    roles = dict(zip(["id", "time", "prediction", "outcome"], names, strict=True))
    _, rows = warehouse.read(source={"table": "My 'view'.%"}, columns=roles)
    assert list(rows.prediction) == [0.1]


def test_letter_case_does_not_matter(warehouse):
    warehouse.scored([ROW])
    assert len(warehouse.read(source={"table": "SCORED"}, columns={"time": "T"})[1]) == 1


@pytest.mark.parametrize(
    "warehouse", ["sqlite", "postgres", "mariadb", "mysql", "duckdb"], indirect=True
)
def test_schemas(warehouse):
    warehouse.scored([ROW])
    schema = "main"
    if warehouse.kind != "sqlite":
        schema = f"Risk {Path(warehouse.engine.url.database).stem}"
        warehouse.sql(f"CREATE SCHEMA {warehouse.quote(schema)}")
    warehouse.sql(f"CREATE TABLE {warehouse.quote(schema)}.book AS SELECT * FROM scored")
    for source in ({"table": f"{schema}.book"}, {"table": "book", "schema": schema}):
        assert len(warehouse.read(source=source)[1]) == 1


@pytest.mark.parametrize("warehouse", ["mariadb", "mysql"], indirect=True)
def test_a_url_needs_no_database_where_the_table_names_one(warehouse):
    warehouse.scored([ROW])
    warehouse.url, _, name = warehouse.url.rpartition("/")
    for table in ("scored", "SCORED"):
        assert len(warehouse.read(source={"table": f"{name}.{table}"})[1]) == 1
    refusal(warehouse, source={"table": f"{name}.scord"}).match("did you mean 'scored'")
    refusal(warehouse).match("source.table: .*No database selected")


@pytest.mark.parametrize("warehouse", ["postgres", "duckdb"], indirect=True)
def test_a_table_is_found_without_the_catalog(warehouse, monkeypatch):
    warehouse.scored([ROW])
    monkeypatch.delattr("sqlalchemy.inspect")
    schema = "main" if warehouse.kind == "duckdb" else "public"
    for table in ("scored", f"{schema}.scored"):
        assert len(warehouse.read(source={"table": table})[1]) == 1


@pytest.mark.parametrize("ending", ["", ";\n", " -- why", "; -- that's all\n", " ORDER BY id"])
def test_a_query_is_taken_as_written(warehouse, ending):
    warehouse.scored([(*ROW, "5%s :x ? $1;"), (*ROW, "other")], g="VARCHAR(20)")
    query = "WITH c AS (SELECT * FROM scored) SELECT * FROM c WHERE g LIKE '5%s :x ? $1;'" + ending
    assert len(warehouse.read(source={"query": query})[1]) == 1


def test_a_query_that_changes_rows_is_refused(warehouse):
    warehouse.scored([ROW])
    assert (
        refusal(warehouse, source={"query": "DELETE FROM scored RETURNING *"}).type is ConfigError
    )
    assert len(warehouse.sql("SELECT * FROM scored")) == 1


@pytest.mark.parametrize("warehouse", ["postgres", "mariadb"], indirect=True)
def test_transactions_are_read_only(warehouse):
    warehouse.scored([ROW])
    warehouse.sql("CREATE SEQUENCE ids")
    following = "nextval('ids')" if warehouse.kind == "postgresql" else "nextval(ids)"
    query = f"SELECT {following} AS id, t, p, y FROM scored"
    with pytest.raises(CalibwatchError, match=r"(?i)read.only"):
        warehouse.read(source={"query": query})
    assert warehouse.sql(f"SELECT {following}") == [(1,)]


@sqlite
def test_a_missing_file_is_not_created(warehouse):
    (warehouse.folder / "policies.db").write_text("id,time\n" * 100)
    warehouse.url = "sqlite:///polices.db"
    refusal(warehouse).match("source.url: there is no database at .* did you mean 'policies.db'")
    assert [path.name for path in warehouse.folder.iterdir()] == ["policies.db"]
    warehouse.url = "sqlite:///policies.db"
    refusal(warehouse).match("source.url: file is not a database")


@sqlite
def test_a_lock_may_pass_and_none_is_kept(warehouse, monkeypatch):
    monkeypatch.setattr(embedded, "LOCK_SECONDS", 0)
    warehouse.scored([ROW])
    writer = sqlite3.connect(warehouse.engine.url.database, timeout=0)
    with warehouse.open() as source, closing(writer):
        source.read(list(source.survey(None).totals))
        writer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(TransientError, match="locked"):
            source.survey(None)


@servers
def test_a_wrong_url_is_told_without_its_password(warehouse):
    url = warehouse.url
    for wrong, kind in {
        url.replace(PASSWORD, f"{PASSWORD}x"): OperationalError,
        f"{url}_nope": ConfigError,
        f"{url}?nope=1": ConfigError,
    }.items():
        warehouse.url = wrong
        caught = refusal(warehouse)
        assert caught.type is kind
        caught.match("source.url")


@servers
def test_an_outage_may_pass(warehouse, request):
    server = request.getfixturevalue(f"{request.node.callspec.params['warehouse']}_server")
    warehouse.scored([ROW])
    with warehouse.open() as source:
        periods = list(source.survey(None).totals)
        server.stop()
        assert refusal(warehouse).type is TransientError
        with pytest.raises(TransientError):
            source.read(periods)
        server.start()
        assert len(source.read(periods).period) == 1


@pytest.mark.parametrize("warehouse", ["postgres"], indirect=True)
def test_a_connection_lost_in_a_query_may_pass(warehouse):
    warehouse.scored([ROW])
    query = "SELECT * FROM scored WHERE y = 0 OR pg_terminate_backend(pg_backend_pid())"
    with warehouse.open(source={"query": query}) as source:
        periods = list(source.survey(None).totals)
        warehouse.sql("UPDATE scored SET y = 1")
        for step in (lambda: source.survey(None), lambda: source.read(periods)):
            with pytest.raises(TransientError):
                step()


def test_a_table_dropped_after_opening_will_not_pass(warehouse):
    warehouse.scored([ROW])
    with warehouse.open() as source:
        periods = list(source.survey(None).totals)
        warehouse.sql("DROP TABLE scored")
        with pytest.raises(OperationalError, match=r"scored|SCORED") as caught:
            source.read(periods)
    assert caught.type is OperationalError
