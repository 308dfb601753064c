"""What each monitor costs in a run of 10 and of 100, through the real flow and a real server."""

import logging
import os
import tempfile
import time
from datetime import date
from functools import partial
from pathlib import Path

import psutil
from prefect.testing.utilities import prefect_test_harness

from benchmarks.measuring import print_table, seconds
from flows.monitoring import watch
from tests.pipeline import Book, policies

MONTHS, ROWS = 26, 2000
#: The days of the runs. Of several, the quickest counts.
RUNS = {
    "Backfill and audit": [date(2022, 1, 2)],
    "One new period": [date(2022, 2, 2), date(2022, 3, 2)],
    "Nothing new": [date(2022, 3, day) for day in (3, 4, 5)],
}


def let_the_server_finish():
    """It records a run's tasks well after the run, which would be charged to the next one."""

    def worked():
        return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())

    before = -1.0
    while worked() - before > 0.3:
        before = worked()
        time.sleep(3)


def seconds_each(folder, monitors):
    book = Book(folder).configure(audit=True).load(policies(range(MONTHS), rows=ROWS))
    book.others = {f"monitor-{number}": dict(book.monitor) for number in range(monitors - 1)}
    book.configure()

    def timed(day):
        let_the_server_finish()
        return seconds(partial(watch, str(book.path), None, day), 1) / monitors

    times = [min(map(timed, days)) for days in RUNS.values()]
    assert len(book.stored("periods")) == MONTHS * monitors
    return times, (folder / "calibwatch.db").stat().st_size / monitors


def main():
    logging.disable(logging.INFO)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with tempfile.TemporaryDirectory() as folder, prefect_test_harness(server_startup_timeout=180):
        seconds_each(Path(folder) / "warm", 1)
        found = {count: seconds_each(Path(folder) / str(count), count) for count in (10, 100)}
    rows = [
        [count, *(f"{value:.3f}" for value in times), f"{size / 1000:.0f}"]
        for count, (times, size) in found.items()
    ]
    ratios = [f"{many / few:.2f}" for few, many in zip(found[10][0], found[100][0], strict=True)]
    print(f"For each monitor, with {ROWS:,} rows a month:\n")
    headers = ["Monitors", *(f"{name}, s" for name in RUNS), "Store, kB"]
    print_table(headers, [*rows, ["100 / 10", *ratios, ""]])


if __name__ == "__main__":
    main()
