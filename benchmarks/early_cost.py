"""What one new calendar period of the early warning costs, with cohorts of 100,000 rows."""

import shutil
import sqlite3
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import print_table, seconds
from benchmarks.pipeline_cost import _peak_megabytes, load, monthly, warm_up
from tests.pipeline import Book
from tests.servers import PostgresServer, engine_for, running

ROWS = 100_000


def filled(url, ages):
    """Claims become known evenly over the ages. A row's `reported` stands for all of its own."""
    rng, frames = np.random.default_rng(0), list(monthly(ages, ROWS))
    load(url, frames)
    claims = pd.concat(rows.loc[rows.index.repeat(rows.claims)] for rows in frames)
    days = claims.day.to_numpy("datetime64[D]")
    month = days.astype("datetime64[M]") + rng.integers(0, ages, len(days))
    known = np.maximum(month.astype("datetime64[D]") + rng.integers(0, 28, len(days)), days)
    engine = engine_for(url).execution_options(isolation_level="SERIALIZABLE")
    with engine.begin() as connection:
        lines = pd.DataFrame({"policy": claims.id.to_numpy(), "reported": known.tolist()})
        lines.to_sql("claims", connection, index=False, if_exists="replace")
        for statement in (
            "CREATE TABLE flat AS SELECT policies.*, reported FROM policies LEFT JOIN (SELECT "
            "policy, min(reported) AS reported FROM claims GROUP BY policy) AS c ON policy = id",
            "CREATE INDEX policies_by_day ON policies (day)",
            "CREATE INDEX flat_by_day ON flat (day)",
            "ANALYZE",
        ):
            connection.exec_driver_sql(statement)
    return url


def prepared(folder, url, ages, *, joined, early=True):
    """A book that has counted all but the last of as many calendar periods as it has ages."""
    book = Book(Path(tempfile.mkdtemp(dir=folder)))
    if joined:
        book.monitor["columns"].pop("outcome")
        outcomes = {"table": "claims", "key": "policy", "aggregate": "count", "time": "reported"}
        book.monitor["outcomes"] = outcomes
    else:
        book.monitor["columns"]["outcome_time"] = "reported"
    book.configure(
        source={"url": url, "table": "policies" if joined else "flat"},
        maturity=f"{ages} months",
        early=early and {"pattern": [*(np.arange(1, ages + 1) / ages).tolist(), 1]},
    ).run(ages - 1)
    shutil.copy(book.folder / "calibwatch.db", book.folder / "before.db")
    return book


def new_period(book, ages):
    shutil.copy(book.folder / "before.db", book.folder / "calibwatch.db")
    book.run(ages)
    if book.monitor["early"] and len(book.stored("early_periods")) != ages:
        raise SystemExit("the new period was not counted")


def peak(book, ages):
    warm_up(book.folder)
    new_period(book, ages)
    return _peak_megabytes()


def line(folder, url, ages, joined):
    books = [prepared(folder, url, ages, joined=joined, early=early) for early in (True, False)]
    query = "SELECT id, day, frequency, years, claims, region FROM policies"
    read, bare = seconds(lambda: pd.read_sql(query, engine_for(url))), ""
    whole, without = (seconds(lambda book=book: new_period(book, ages)) for book in books)
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
            bare = f"{(whole - without) / seconds(lambda: pd.read_sql(query, connection)):.2f}"
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        memory = fresh.submit(peak, books[0], ages).result()
    setting = [url.partition(":")[0], "Their own table" if joined else "The same table", ages]
    shares = [f"{(whole - without) / read:.2f}", bare, f"{whole / read:.2f}"]
    return [*setting, f"{read:.1f}", *shares, f"{memory:.0f}"]


def lines(folder, server):
    for ages, url in (
        (4, f"sqlite:///{folder}/small.db"),
        (16, f"sqlite:///{folder}/large.db"),
        (16, server.fresh_database()),
    ):
        filled(url, ages)
        for joined in (True, False)[: 1 + (ages == 16)]:
            yield line(folder, url, ages, joined)


if __name__ == "__main__":
    headers = ["Source", "Claims", "Open cohorts", "read_sql, s", "The period"]
    headers += ["Against bare sqlite3", "The whole run", "Peak, MiB"]
    with tempfile.TemporaryDirectory() as scratch, running(PostgresServer) as postgres:
        print_table(headers, lines(Path(scratch), postgres))
