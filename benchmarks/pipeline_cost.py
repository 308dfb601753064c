"""What a run costs, from the source to the store, without the audit.

python -m benchmarks.pipeline_cost [read] [new] [memory] [periods]
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.measuring import print_table, seconds
from calib_monitor.config import load_config
from calib_monitor.run import run_monitor
from tests.servers import MariaServer, PostgresServer, engine_for, running

MILLION = 1_000_000
COLUMNS = "id BIGINT, day DATE, frequency DOUBLE PRECISION, years DOUBLE PRECISION, claims INTEGER"
JOIN = (
    "SELECT id, day, frequency, years, coalesce(n, 0) AS claims, region FROM policies "
    "LEFT JOIN (SELECT policy, count(*) AS n FROM claims GROUP BY policy) AS c ON policy = id"
)


def motor_book(days, first_id=0):
    """One calibrated policy for each of these days."""
    rng, rows = np.random.default_rng(first_id), len(days)
    frequency, years = 0.02 + 0.23 * rng.beta(1.5, 5, rows), rng.uniform(0.1, 1, rows)
    columns = {
        "id": first_id + np.arange(rows),
        "day": days.astype(str),
        "frequency": frequency,
        "years": years,
        "claims": rng.poisson(frequency * years),
        "region": rng.choice(["north", "east", "south", "west"], rows),
    }
    return pd.DataFrame(columns)


def monthly(months, rows):
    for month in range(months):
        first = (np.datetime64("2020-01") + month).astype("datetime64[D]")
        yield motor_book(first + np.random.default_rng(month).integers(0, 28, rows), month * rows)


def load(url, frames):
    engine = engine_for(url)
    with engine.execution_options(isolation_level="SERIALIZABLE").begin() as connection:
        run = connection.exec_driver_sql
        run(f"CREATE TABLE policies ({COLUMNS}, region VARCHAR(9))")
        marks = ", ".join(["?" if engine.name == "sqlite" else "%s"] * 6)
        for frame in frames:
            if engine.name == "postgresql":
                with connection.connection.cursor().copy("COPY policies FROM STDIN CSV") as copy:
                    copy.write(frame.to_csv(header=False, index=False))
            else:
                rows = list(zip(*(frame[name].tolist() for name in frame), strict=True))
                run(f"INSERT INTO policies VALUES ({marks})", rows)
        run("CREATE TABLE claims AS SELECT id AS policy FROM policies WHERE claims > 0")
        run("INSERT INTO claims SELECT id FROM policies WHERE claims > 1")
        run("ANALYZE TABLE policies, claims" if engine.name == "mariadb" else "ANALYZE")
    return url


def configure(folder, url, *, period="month", joined=False, segments=("region",)):
    """A config in a folder of its own, so that its store is new."""
    columns = {"id": "id", "time": "day", "prediction": "frequency", "exposure": "years"}
    monitor = {
        "source": {"url": url, "table": "policies"},
        "columns": columns if joined else columns | {"outcome": "claims"},
        "outcomes": {"table": "claims", "key": "policy", "aggregate": "count"} if joined else None,
        "family": "poisson",
        "period": period,
        "segments": list(segments),
        "audit": False,
    }
    path = Path(tempfile.mkdtemp(dir=folder)) / "calibwatch.yaml"
    path.write_text(yaml.safe_dump({"monitors": {"motor": monitor}}))
    return path


def count(path, periods):
    outcome = run_monitor(load_config(path), "motor")
    if outcome.periods != periods:
        raise SystemExit(f"{outcome.periods} periods were counted, not {periods}: {outcome}")


def warm_up(folder):
    """Pay the fixed start-up: imports and compiled kernels."""
    url = load(f"sqlite:///{tempfile.mkdtemp(dir=folder)}/small.db", monthly(2, 5000))
    count(configure(folder, url), 2)


def read_cost(folder):
    warm_up(folder)
    headers = ["Source", "Outcomes", "read_sql, s", "One period, s", "Ratio (target 2)"]
    print_table(headers, _read_rows(folder))


def _read_rows(folder):
    url = load(f"sqlite:///{folder}/million.db", monthly(1, MILLION))
    yield from _compared("SQLite", folder, url, engine_for(url))
    with closing(sqlite3.connect(folder / "million.db")) as bare:
        yield from _compared("SQLite, read_sql on bare sqlite3", folder, url, bare)
    for name, kind in (("PostgreSQL", PostgresServer), ("MariaDB", MariaServer)):
        if kind.program:
            with running(kind) as server:
                url = load(server.fresh_database(), monthly(1, MILLION))
                yield from _compared(name, folder, url, engine_for(url))


def new_period_cost(folder):
    """The second month of two, once the first has been counted."""
    warm_up(folder)
    with running(PostgresServer) as server:
        url = load(server.fresh_database(), monthly(2, MILLION))
        rows = [_second_month(folder, url, joined=joined) for joined in (False, True)]
    print_table(["Outcomes", "read_sql, s", "The new period, s", "Ratio (target 0.5)"], rows)


def _second_month(folder, url, *, joined):
    paths = [configure(folder, url, joined=joined) for _ in range(2)]
    for path in paths:
        run_monitor(load_config(path), "motor", datetime(2020, 2, 2, tzinfo=UTC))
    query = f"{JOIN if joined else 'SELECT * FROM policies'} WHERE day >= '2020-02-01'"
    reading = partial(pd.read_sql, query, engine_for(url))
    return "joined" if joined else "same table", *_in_turns(reading, lambda: count(paths.pop(), 1))


def _in_turns(first, second):
    """The better of two times for each, taken in turns so that both meet the same load."""
    times = [[seconds(work, 1) for work in (first, second)] for _ in range(2)]
    base, other = np.min(times, axis=0)
    return f"{base:.2f}", f"{other:.2f}", f"{other / base:.2f}"


def _compared(name, folder, url, connection):
    def run(joined):
        count(configure(folder, url, joined=joined), 1)

    for place, query in (("same table", "SELECT * FROM policies"), ("joined", JOIN)):
        reading = partial(pd.read_sql, query, connection)
        yield name, place, *_in_turns(reading, partial(run, query is JOIN))


def _peak_megabytes():
    # Unlike ru_maxrss, this does not start at the peak of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def _backfill(folder, url, periods):
    warm_up(folder)
    start = _peak_megabytes()
    count(configure(folder, url), periods)
    return start, _peak_megabytes()


def memory_cost(folder):
    peaks = []
    for periods in (1, 10):
        url = load(f"sqlite:///{folder}/{periods}.db", monthly(periods, MILLION))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peaks.append(fresh.submit(_backfill, folder, url, periods).result())
    sizes = {
        "Whole process": [peak for _, peak in peaks],
        "Above the start-up": [peak - start for start, peak in peaks],
    }
    print_table(
        ["Peak memory", "1 period of a million, MiB", "10 periods, MiB", "Ratio (target 1.5)"],
        (
            [name, f"{one:.0f}", f"{ten:.0f}", f"{ten / one:.2f}"]
            for name, (one, ten) in sizes.items()
        ),
    )


def periods_cost(folder):
    days = np.datetime64("2020-01-01") + np.arange(1000).repeat(200)
    books = {1: np.full_like(days, days[0]), 1000: days}
    urls = {n: load(f"sqlite:///{folder}/{n}-days.db", [motor_book(d)]) for n, d in books.items()}

    def command(path, periods):
        settings = os.environ | {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_API_URL": ""}
        program = Path(sys.executable).with_name("calibwatch")
        subprocess.run([program, "run", "-c", path], env=settings, check=True, capture_output=True)
        with closing(sqlite3.connect(path.with_name("calibwatch.db"))) as store:
            if store.execute("SELECT count(*) FROM periods").fetchone() != (periods,):
                raise SystemExit(f"the command did not count {periods} periods")

    def row(name, run, **changes):
        def backfill(periods):
            run(configure(folder, urls[periods], period="day", **changes), periods)

        return name, *_in_turns(partial(backfill, 1), partial(backfill, 1000))

    warm_up(folder)
    rows = [
        row("calibwatch run (target 4)", command),
        row("Its steps, without the start-up", count),
        row("The same without segments", count, segments=()),
    ]
    headers = ["Measured", "1 period of 200,000, s", "1,000 periods of 200, s", "Ratio"]
    print_table(headers, rows)


PARTS = {"read": read_cost, "new": new_period_cost, "memory": memory_cost, "periods": periods_cost}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
