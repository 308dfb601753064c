from contextlib import closing, contextmanager
from importlib.util import find_spec
from unittest import mock

import pandas as pd
import pytest
from sqlalchemy import NullPool, column, create_engine, make_url, table

from calib_monitor.config import Monitor
from calib_monitor.files.spreadsheet import write_workbook
from calib_monitor.sources import file_chunks, open_source, sql
from tests.servers import engine_for, require


def as_frame(rows, periods):
    frame = rows.ids.join([rows.numbers, rows.labels])
    frame["period"] = [periods[position].label for position in rows.period]
    for role, texts in rows.unreadable.items():
        frame[f"unreadable {role}"] = texts
    return frame.sort_values(list(frame), ignore_index=True)


class Warehouse:
    """A real database, and monitors of its table `scored`."""

    def __init__(self, url, folder):
        self.url, self.folder = url, folder
        self.kind = make_url(url).get_backend_name()
        self.mysql = self.kind in ("mariadb", "mysql")
        # Firebird's dialect cannot commit by itself.
        firebird = self.kind == "firebird"
        self.engine = create_engine(url, poolclass=NullPool) if firebird else engine_for(url)

    def quote(self, name):
        mark = "`" if self.mysql else '"'
        return mark + name.replace(mark, 2 * mark) + mark

    def sql(self, statement):
        if self.kind == "firebird" and not statement.startswith("SELECT"):
            # Its driver fails to count the rows of a CREATE, which SQLAlchemy would ask for.
            with closing(self.engine.raw_connection()) as connection:
                connection.cursor().execute(statement)
                return connection.commit()
        with self.engine.begin() as connection:
            percent = "format" in self.engine.dialect.paramstyle
            escaped = statement.replace("%", "%%") if percent else statement
            result = connection.exec_driver_sql(escaped)
            return result.all() if result.returns_rows else None

    def create(self, name, types, rows):
        if self.kind == "firebird":
            types = {c: "VARCHAR(99)" if kind == "TEXT" else kind for c, kind in types.items()}
        self.sql(f"CREATE TABLE {name} ({', '.join(f'{c} {kind}' for c, kind in types.items())})")
        if self.kind == "firebird":
            with self.engine.begin() as connection:
                marks = ", ".join("?" * len(types))
                for row in rows:
                    connection.exec_driver_sql(f"INSERT INTO {name} VALUES ({marks})", tuple(row))
        elif rows:
            with self.engine.connect() as connection:
                records = [dict(zip(types, row, strict=True)) for row in rows]
                insert = table(name, *map(column, types)).insert().values(records)
                connection.execute(insert)

    def scored(self, rows, **types):
        usual = {"id": "INTEGER", "t": "DATE", "p": "DOUBLE PRECISION", "y": "INTEGER"}
        self.create("scored", usual | types, rows)

    def monitor(self, source=None, columns=None, **settings):
        roles = {"id": "id", "time": "t", "prediction": "p"}
        roles |= {} if "outcomes" in settings else {"outcome": "y"}
        return Monitor.model_validate(
            {
                "source": {"url": self.url} | (source or {"table": "scored"}),
                "columns": roles | (columns or {}),
                "family": "poisson",
                "period": "month",
            }
            | settings
        )

    @contextmanager
    def open(self, **settings):
        with open_source(self.monitor(**settings), self.folder) as source:
            yield source

    def read(self, **settings):
        """The survey, and all rows as one frame in the order of their ids."""
        with self.open(**settings) as source:
            survey = source.survey(None)
            periods = list(survey.totals)
            frame = as_frame(source.read(periods), periods)
            with mock.patch.object(sql, "ARROW_ROWS", 1):
                by_arrow = as_frame(source.read(periods), periods)
            for period, totals in survey.totals.items():
                assert source.read([period]).totals(1) == [totals]
        pd.testing.assert_frame_equal(by_arrow, frame, check_exact=True, check_dtype=False)
        return survey, frame


class Files(Warehouse):
    """The same tables as files of one kind."""

    mysql = False

    def __init__(self, kind, folder):
        self.kind, self.folder, self.url = kind, folder, None

    def path(self, name):
        return self.folder / (name if self.kind == "folder" else f"{name}.{self.kind}")

    def create(self, name, types, rows):
        frame, path = pd.DataFrame(rows, columns=list(types), dtype=object), self.path(name)
        if self.kind == "parquet":
            frame.to_parquet(path)
        elif self.kind == "xlsx":
            write_workbook({name: frame}, path)
        elif self.kind == "csv":
            frame.to_csv(path, index=False)
        else:
            path.mkdir()
            frame[::2].to_csv(path / "a.csv", index=False)
            frame[1::2].to_parquet(path / "b.parquet", index=False)

    def monitor(self, source=None, columns=None, **settings):
        if outcomes := settings.get("outcomes"):
            settings["outcomes"] = outcomes | {"table": None, "file": self.path(outcomes["table"])}
        return super().monitor({"file": self.path("scored"), "decimal": "."}, columns, **settings)


#: DuckDB opens its file anew for each statement, which is slow.
DUCKDB = pytest.param("duckdb", marks=pytest.mark.slow)
DATABASES = ["sqlite", "postgres", "mariadb", "mysql", DUCKDB, "firebird"]
FILES = ["csv", "parquet", "xlsx", "folder"]


def _made(request, tmp_path):
    if request.param in FILES:
        return Files(request.param, tmp_path)
    if request.param == "sqlite":
        return Warehouse(f"sqlite:///{tmp_path}/ware house%23.db", tmp_path)
    if request.param == "duckdb":
        require(find_spec("duckdb_sqlalchemy"), "the duckdb extra")
        return Warehouse(f"duckdb:///{tmp_path}/ware house.duckdb", tmp_path)
    return Warehouse(request.getfixturevalue(request.param), tmp_path)


@pytest.fixture(params=DATABASES)
def warehouse(request, tmp_path):
    return _made(request, tmp_path)


@pytest.fixture(params=DATABASES + FILES)
def anywhere(request, tmp_path, monkeypatch):
    """Each kind of source in turn."""
    monkeypatch.setattr(file_chunks, "CHUNK_BYTES", 1)
    return _made(request, tmp_path)
