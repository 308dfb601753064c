"""A source with its config, and ways to run it and to see what was stored."""

import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
import yaml
from sqlalchemy import select
from typer.testing import CliRunner

from calib_monitor.config import load_config
from calib_monitor.periods import Period
from calib_monitor.store import open_store, schema

FIRST = Period(date(2020, 1, 1), "month")


def policies(months, *, rows=400, factor=1.0):
    """Poisson claims for some months after 2020-01. A month's draws depend on its number alone."""
    frames = []
    for month in months:
        rng = np.random.default_rng(month)
        frequency = rng.uniform(0.1, 0.5, rows).round(4)
        years = rng.uniform(0.5, 1, rows).round(2)
        frame = {
            "id": [f"{month}-{row}" for row in range(rows)],
            "day": [f"{FIRST.shifted(month)}-{1 + row % 28:02}" for row in range(rows)],
            "frequency": frequency,
            "years": years,
            "region": np.resize(["north", "south"], rows),
            "claims": rng.poisson(frequency * years * factor),
        }
        frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True)


def after(months):
    """A moment at which that many months have closed."""
    return datetime.combine(FIRST.shifted(months).start, datetime.min.time(), UTC).replace(day=2)


class Book:
    """One monitor, "motor", of the table `policies` in a SQLite file."""

    def __init__(self, folder, store=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.path = folder, folder / "calibwatch.yaml"
        self.top = {"store": store} if store else {}
        self.monitor = {
            "source": {"url": "sqlite:///source.db", "table": "policies"},
            "columns": {
                "id": "id",
                "time": "day",
                "prediction": "frequency",
                "outcome": "claims",
                "exposure": "years",
            },
            "family": "poisson",
            "period": "month",
            "audit": False,
        }
        self.others = {}
        self.configure()

    def configure(self, top=None, **monitor):
        self.top |= top or {}
        self.monitor |= monitor
        document = self.top | {"monitors": {"motor": self.monitor} | self.others}
        self.path.write_text(yaml.safe_dump(document, sort_keys=False))
        return self

    @property
    def config(self):
        return load_config(self.path)

    def load(self, frame, table="policies"):
        with closing(sqlite3.connect(self.folder / "source.db")) as connection:
            frame.to_sql(table, connection, index=False, if_exists="append")
        return self

    def sql(self, statement, file="source.db"):
        with closing(sqlite3.connect(self.folder / file)) as connection, connection:
            connection.execute(statement)

    def run(self, months):
        """The monitor's steps and the delivery, without Prefect."""
        from calib_monitor.alerts.outbox import deliver
        from calib_monitor.run import run_monitor

        outcome = run_monitor(self.config, "motor", after(months))
        deliver(self.config, ["motor"])
        return outcome

    def stored(self, table, **where):
        query = select(getattr(schema, table)).filter_by(**where).order_by("id")
        with open_store(self.config, create=False) as store, store.reading() as connection:
            return connection.execute(query).all()

    def status(self, name="motor"):
        from calib_monitor.queries.status import overview

        with open_store(self.config, create=False) as store, store.reading() as connection:
            return overview(connection, self.config, [name])[0]

    def column(self, table, name, **where):
        return [getattr(row, name) for row in self.stored(table, **where)]

    def everything(self):
        return {table: self.stored(table) for table in schema.metadata.tables}

    def findings(self):
        """What was found, less the ids and times, which may differ between equal runs."""
        return {
            "periods": [
                (row.period, row.rows, row.log_e, row.log_e_ehl) for row in self.stored("periods")
            ],
            "segments": [(row.level, row.log_e) for row in self.stored("segments")],
            "set_aside": [(row.period, row.row_id) for row in self.stored("set_aside")],
            "audits": [(row.period, row.log_e) for row in self.stored("audits")],
            "alerts": [(a.kind, a.subject, a.state, a.body) for a in self.stored("alerts")],
        }


@pytest.fixture
def book(tmp_path):
    return Book(tmp_path / "book")


@pytest.fixture(params=["sqlite", "postgres"])
def any_book(request, tmp_path):
    """A book on each kind of store."""
    store = request.getfixturevalue("postgres") if request.param == "postgres" else None
    return Book(tmp_path / "book", store)


@pytest.fixture
def cli():
    """Runs a command in this process."""
    from calib_app.cli import app

    return lambda *arguments, **options: CliRunner().invoke(
        app, [str(argument) for argument in arguments], **options
    )


@pytest.fixture(scope="session")
def prefect_server():
    """A real Prefect server for flows in this process. Gives its URL, for other processes."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=300):
        yield get_current_settings().api.url
