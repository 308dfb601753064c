"""This checkout's speed against another's, such as the last release's, taken in turns.

python -m benchmarks.release_speed OTHER_CHECKOUT [sources] [commands]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measuring import print_table
from benchmarks.pipeline_cost import MILLION, configure, load, monthly
from tests.pipeline import Book, policies
from tests.servers import MariaServer, PostgresServer, running

HERE = Path(__file__).parents[1]
#: Run in a checkout, which then comes first on the path. The first read pays for the imports.
READ = """
import sys, time
from calib_monitor.config import load_config
from calib_monitor.sources import open_source
config = load_config(sys.argv[1])
for _ in range(3):
    start = time.process_time()
    with open_source(config.monitor("motor"), config.folder) as source:
        source.read(list(source.survey(None).totals))
    print(time.process_time() - start)
"""


def _server_seconds():
    """The CPU time of the servers that this process has started."""
    return sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True))


def _read_seconds(checkout, path):
    before = _server_seconds()
    output = subprocess.check_output([sys.executable, "-c", READ, path], cwd=checkout)
    return min(map(float, output.split()[1:])) + (_server_seconds() - before) / 3


def _source_rows(name, url, other, folder):
    load(url, monthly(1, MILLION // 4))
    for joined in (False, True):
        path = configure(folder, url, joined=joined)
        theirs, ours = (_read_seconds(checkout, path) for checkout in (other, HERE))
        place = "joined" if joined else "same table"
        yield name, place, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}"


def sources(other, folder):
    rows = [*_source_rows("SQLite", f"sqlite:///{folder}/book.db", other, folder)]
    for name, kind in (("PostgreSQL", PostgresServer), ("MariaDB", MariaServer)):
        with running(kind) as server:
            rows += _source_rows(name, server.fresh_database(), other, folder)
    print_table(["Source", "Outcomes", "Other, CPU s", "This, CPU s", "Ratio"], rows)


def _command_seconds(checkout, home, *arguments):
    """On the clock, and of CPU with all that it starts."""

    def used():
        return np.array(
            [time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])]
        )

    variables = {"PREFECT_HOME": str(home), "PREFECT_API_URL": "", "PYTHONPATH": str(checkout)}
    variables["PYTHONDONTWRITEBYTECODE"] = ""  # An installed copy has its bytecode.
    command = [sys.executable, "-m", "calib_app", *map(str, arguments)]
    before = used()
    done = subprocess.run(command, cwd=checkout, env=os.environ | variables, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    return used() - before


def commands(other, folder):
    rows, clean, dirty = policies(range(10), rows=3400), folder / "clean.csv", folder / "dirty.csv"
    rows.to_csv(clean, index=False)
    rows.assign(years=rows.years.mask(rows.index < 5, -1)).to_csv(dirty, index=False)
    books = {at: Book(folder / str(n)).load(rows) for n, at in enumerate((other, HERE))}
    flags = ["--family=poisson", "--prediction=frequency", "--outcome=claims", "--exposure=years"]
    work = {
        "`run` with nothing new": lambda at: ("run", "-c", books[at].configure(audit=True).path),
        "`status`": lambda at: ("status", "-c", books[at].path),
        "`check` of 34,000 rows": lambda _: ("check", clean, *flags),
        "The same with five bad rows": lambda _: ("check", dirty, *flags),
    }
    table = []
    for name, words in work.items():
        # The first turn makes the stores, and fills the caches.
        turns = [
            [_command_seconds(at, folder / "prefect", *words(at)) for at in books] for _ in range(6)
        ]
        theirs, ours = np.min(turns[1:], axis=0)
        table.append([name, *(f"{x:.2f}" for x in np.ravel([theirs, ours, ours / theirs], "F"))])
    headers = ["Other, s", "This, s", "Ratio", "Other, CPU s", "This, CPU s", "Ratio"]
    print_table(["Command", *headers], table)


PARTS = {"sources": sources, "commands": commands}

if __name__ == "__main__":
    for part in sys.argv[2:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(sys.argv[1]).resolve(), Path(scratch))
