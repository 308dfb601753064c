"""What each monitor costs in a run of 10 and of 100, through the real flow and a real server."""

import logging
import tempfile
import time
from datetime import date
from pathlib import Path

from prefect.testing.utilities import prefect_test_harness

from benchmarks.measuring import print_table
from flows.monitoring import watch
from tests.pipeline import Book, policies

MONTHS, ROWS = 25, 2000
#: The days of a backfill with its audit, of a run with one new period, and of one with none.
DAYS = date(2022, 1, 2), date(2022, 2, 2), date(2022, 2, 3)


def seconds_each(folder, monitors):
    book = Book(folder).configure(audit=True).load(policies(range(MONTHS), rows=ROWS))
    book.others = {f"monitor-{number}": dict(book.monitor) for number in range(monitors - 1)}
    book.configure()
    times = []
    for day in DAYS:
        start = time.perf_counter()
        watch(str(book.path), None, day)
        times.append((time.perf_counter() - start) / monitors)
    assert len(book.stored("periods")) == MONTHS * monitors
    return times, (folder / "calibwatch.db").stat().st_size / monitors


def main():
    logging.disable(logging.INFO)
    with tempfile.TemporaryDirectory() as folder, prefect_test_harness(server_startup_timeout=180):
        seconds_each(Path(folder) / "warm", 1)
        found = {count: seconds_each(Path(folder) / str(count), count) for count in (10, 100)}
    rows = [
        [count, *(f"{value:.3f}" for value in times), f"{size / 1000:.0f}"]
        for count, (times, size) in found.items()
    ]
    ratios = [f"{many / few:.2f}" for few, many in zip(found[10][0], found[100][0], strict=True)]
    headers = ["Monitors", "Backfill and audit (s)", "One new period (s)", "Nothing new (s)"]
    print(f"For each monitor, with {ROWS:,} rows a month:\n")
    print_table([*headers, "Store (kB)"], [*rows, ["100 / 10", *ratios, ""]])


if __name__ == "__main__":
    main()
