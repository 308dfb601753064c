"""Time and peak memory of `calibwatch run` on three large months, with two segments and the audit.

python -m benchmarks.large_book [ROWS_A_MONTH] [parquet] [duckdb]

It is compared with a book a tenth the size, after taking off the time of a run on next to no rows.
The memory is that of all the run's processes together, Prefect's temporary server among them.
"""

import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import duckdb
import psutil
import yaml

from benchmarks.measuring import print_table

MONTHS = 3
#: The same accounts each month, with a chance of default within it that is right.
ACCOUNTS = """
SELECT account, month, pd, (uniform(account, month) < pd)::INTEGER AS defaulted, region, product
FROM (
    SELECT account, (DATE '2024-01-01' + to_months(number::INTEGER))::DATE AS month,
        0.001 * exp(4 * uniform(account, number)) AS pd,
        'region ' || hash(account, 'region') % 12 AS region,
        ['card', 'mortgage', 'overdraft', 'car loan'][1 + (account % 4)] AS product
    FROM (SELECT range // {rows} AS number, range % {rows} AS account FROM range({rows} * {months}))
)
"""
UNIFORM = "CREATE TEMP MACRO uniform(a, b) AS hash(hash(a) // 2 + hash(b) // 2) / 2 ** 64"


def write_book(folder, kind, rows):
    """Returns the path of its config."""
    folder.mkdir()
    accounts = ACCOUNTS.format(rows=f"{rows}::BIGINT", months=MONTHS)
    with duckdb.connect(folder / "bank.duckdb") as connection:
        connection.execute(f"SET enable_progress_bar = false; {UNIFORM}")
        if kind == "parquet":
            connection.sql(accounts).write_parquet(str(folder / "accounts.parquet"))
            source = {"file": "accounts.parquet"}
        else:
            connection.execute(f"CREATE TABLE accounts AS {accounts}")
            source = {"url": "duckdb:///bank.duckdb", "table": "accounts"}
    monitor = {
        "source": source,
        "columns": {"id": "account", "time": "month", "prediction": "pd", "outcome": "defaulted"},
        "family": "bernoulli",
        "period": "month",
        "segments": ["region", "product"],
    }
    (path := folder / "calibwatch.yaml").write_text(yaml.safe_dump({"monitors": {"pd": monitor}}))
    return path


def measure(path, rows):
    """Seconds, and peak gigabytes."""
    settings = os.environ | {
        "PREFECT_HOME": str(path.parents[1] / "prefect"),
        "PREFECT_API_URL": "",
    }
    command = [Path(sys.executable).with_name("calibwatch"), "run", "-c", path]
    start, peak = time.perf_counter(), 0
    with path.with_name("run.log").open("w") as log:
        run = psutil.Popen(command, env=settings, stdout=log, stderr=log)
        while run.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(x.memory_info().rss for x in (run, *run.children(True))))
            time.sleep(0.05)
    seconds = time.perf_counter() - start
    with closing(sqlite3.connect(path.with_name("calibwatch.db"))) as store:
        for table in ("periods", "audits"):
            if store.execute(f"SELECT sum(rows) FROM {table}").fetchone() != (MONTHS * rows,):
                raise SystemExit(f"not all rows are in {table}:\n{Path(log.name).read_text()}")
    return seconds, peak / 1e9


def compared(kind, rows):
    found = []
    with tempfile.TemporaryDirectory() as folder:
        # The first run also sets up Prefect's database, and compiles the kernels.
        for number, size in enumerate((1000, 1000, rows // 10, rows)):
            found.append(measure(write_book(Path(folder, str(number)), kind, size), size))
    (start, _), *runs = found[1:]
    small, large = (
        (seconds - start) / size for (seconds, _), size in zip(runs, (0.1, 1), strict=True)
    )
    figures = (start, *runs[0], *runs[1], large / small)
    return kind, *(f"{figure:.2f}" for figure in figures)


def main(rows=30_000_000, *kinds):
    headers = ["Source", "Start-up, s", "A tenth, s", "GB", "All, s", "GB (target 2)"]
    lines = (compared(kind, int(rows)) for kind in kinds or ("parquet", "duckdb"))
    print_table([*headers, "Time a row (target 1.3)"], lines)


if __name__ == "__main__":
    main(*sys.argv[1:])
