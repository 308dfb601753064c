"""What a group costs against one monitor over the same rows, and a pack against one report.

Run it with: python -m benchmarks.inventory [ROWS]
"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import print_table, seconds
from benchmarks.overview_cost import filled
from calib_app.report import write_monitor_report, write_pack
from calib_monitor.queries.pack import read_pack
from calib_monitor.run.record import run_monitors
from calib_monitor.store import open_store
from tests.pipeline import Book, after, policies


def new_period(folder, rows, members):
    """The CPU time of counting a second month, and the rows that all members have counted."""
    book, frame = Book(folder), policies(range(2), rows=rows)
    book.load(frame.assign(portfolio=frame.index % max(members, 1)))
    config = book.configure(each="portfolio" if members else []).config
    run_monitors(config, "motor", after(1))
    taken = seconds(lambda: run_monitors(config, "motor", after(2)), 1, time.process_time)
    return taken, sum(book.column("periods", "rows"))


def pack_against_report(folder, monitors):
    """The ratio of their CPU times, and the pack's size in MB."""
    config, path = filled(folder, monitors), folder / "pack.html"

    def pack():
        with open_store(config) as store, store.reading() as connection:
            write_pack(read_pack(connection, config), path)

    def report():
        write_monitor_report(config, "monitor-0", folder / "report.html")

    slow, quick = (seconds(work, 3, time.process_time) for work in (pack, report))
    return slow / quick, path.stat().st_size / 1e6


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with tempfile.TemporaryDirectory() as name:
        ratio, megabytes = pack_against_report(Path(name), 100)
        print(f"A pack of 100 takes {ratio:.1f} times one report, and {megabytes:.2f} MB.\n")
        times = {n: new_period(Path(name) / str(n), size, n)[0] for n in (0, 20, 1000)}
    lines = [(n or "none", f"{x:.1f}", f"{x / times[0]:.2f}") for n, x in times.items()]
    print_table(["Members", "CPU, s", "Against one monitor"], lines)
